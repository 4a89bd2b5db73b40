"""From a model to a finite system dp/dt = Q p."""

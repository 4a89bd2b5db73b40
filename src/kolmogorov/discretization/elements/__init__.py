"""From a diffusion to a generator: the coordinates, the mesh, and the fluxes between its volumes."""

"""Random paths of a model."""

"""From a model to its generator."""

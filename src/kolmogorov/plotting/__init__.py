"""Pictures: arrays in, axes out. Nothing here knows a model."""

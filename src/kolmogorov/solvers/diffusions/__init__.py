"""The questions for a diffusion. Each solves on grids until two of them agree."""

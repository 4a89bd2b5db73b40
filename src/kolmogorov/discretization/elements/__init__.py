"""Spectral elements for the Fokker–Planck equation: from a diffusion to a generator on a grid.

| Step | Files |
|---|---|
| Map the region to a box, with boundary conditions | `region`, `barriers`, `boundary_conditions`, `domain` |
| Choose a first mesh | `requirements`, `mesh_1d`, `mesh_2d`, and the files that those import |
| Make the mesh see the coefficients | `breakpoints`, `features` |
| Assemble the generator | `axis`, `grid` |
| Estimate the error, and refine | `error_estimates`, `mesh` |
"""

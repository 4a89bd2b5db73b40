"""The questions for a diffusion. Each solves on grids until two of them agree."""

from kolmogorov.analysis.diffusions.long_run import quasi_stationary, stationary
from kolmogorov.analysis.diffusions.matrix import generator
from kolmogorov.analysis.diffusions.over_time import solve
from kolmogorov.analysis.diffusions.passage import first_passage

__all__ = ["first_passage", "generator", "quasi_stationary", "solve", "stationary"]

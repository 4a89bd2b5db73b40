"""Where a finite chain ends up, and when. All of it rests on the GTH elimination of `linalg.elimination`."""

from kolmogorov.longrun.quasi_stationary import Eigenmode, slowest_mode
from kolmogorov.longrun.stationary import Limit, limit_distribution

__all__ = ["Eigenmode", "Limit", "limit_distribution", "slowest_mode"]

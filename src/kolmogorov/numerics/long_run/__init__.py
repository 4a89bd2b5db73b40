"""Where a jump process ends up, and when. All of it rests on `numerics.elimination`."""

from kolmogorov.numerics.long_run.limit import Limit, limit_law
from kolmogorov.numerics.long_run.slowest import Mode, slowest_mode

__all__ = ["Limit", "Mode", "limit_law", "slowest_mode"]

"""The law over time of a jump process: dp/dt = Q p, or p -> P p in discrete time."""

from kolmogorov.integrators.choice import METHODS, advance
from kolmogorov.integrators.fixed import Propagation, propagate
from kolmogorov.integrators.run import Frame, RoundingError, Run, Space

__all__ = ["METHODS", "Frame", "Propagation", "RoundingError", "Run", "Space", "advance", "propagate"]

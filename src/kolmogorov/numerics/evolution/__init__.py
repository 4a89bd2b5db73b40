"""The law over time of a jump process: dp/dt = Q p, or p -> P p in discrete time."""

from kolmogorov.numerics.evolution.choice import METHODS, advance
from kolmogorov.numerics.evolution.fixed import Propagation, propagate
from kolmogorov.numerics.evolution.run import Frame, RoundingError, Run, Space

__all__ = ["METHODS", "Frame", "Propagation", "RoundingError", "Run", "Space", "advance", "propagate"]

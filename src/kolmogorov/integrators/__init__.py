"""Time integration of the master equation dp/dt = Q(t) p, or of p ← P p in discrete time.

`driver` keeps the state and the error budget, `selection` lists the methods and picks one for each step, and the other
files hold the methods. *Jumps* is their measure of a span of time: its length times the largest exit rate.
"""

from kolmogorov.integrators.driver import Driver, Integrator, RoundingError
from kolmogorov.integrators.interfaces import Discretization, Observer, Snapshot, State, Step
from kolmogorov.integrators.propagation import Propagation, propagate
from kolmogorov.integrators.selection import METHODS, advance

__all__ = [
    "METHODS",
    "Discretization",
    "Driver",
    "Integrator",
    "Observer",
    "Propagation",
    "RoundingError",
    "Snapshot",
    "State",
    "Step",
    "advance",
    "propagate",
]

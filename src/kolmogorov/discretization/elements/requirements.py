"""What a first mesh must provide for."""

import math
from typing import NamedTuple

from kolmogorov._util.arrays import Array


class StartSummary(NamedTuple):
    """The initial distribution, in the coordinates of the domain.

    Attributes
    ----------
    draws
        Points that stand for it, n × d.
    ranges
        The ends of all but a negligible part of it, d × 2.
    widths
        About its standard deviation along each coordinate; 0 if it is made of atoms.
    atoms
        For each coordinate, the places of its atoms, if they are few enough to be edges of elements.
    """

    draws: Array
    ranges: Array
    widths: Array
    atoms: list[list[float]]


class MeshRequirements(NamedTuple):
    """A question, as far as the mesh is concerned.

    Attributes
    ----------
    first, last
        The time from the start to the first and to the last output; both infinite in the long run.
    times, time_shares
        Times that stand for the coefficients, from the start on, and the share of the whole time of each.
    coarseness
        The width of an element, in standard deviations of the distribution.
    """

    start: StartSummary
    first: float
    last: float
    times: Array
    time_shares: Array
    tol: float
    coarseness: float

    @property
    def long_run(self) -> bool:
        return self.last == math.inf

"""What a first mesh must provide for."""

from typing import NamedTuple

from kolmogorov._util.arrays import Array


class MeshRequirements(NamedTuple):
    """A question, as far as the mesh is concerned. Places are in the coordinates of the layout.

    Attributes
    ----------
    first, last
        The time from the start to the first and to the last output; both infinite in the long run.
    samples, shares
        Times that stand for the coefficients, from the start on, and the share of the whole time of each.
    cloud
        Draws from the start, n × d.
    ranges, widths, pins
        For each coordinate: the ends of the start, its standard deviation, and the places of its atoms.
    coarseness
        The width of an element, in standard deviations of the law.
    unit
        For one variable, a length that is typical of the problem. The first mesh fills it in.
    """

    first: float
    last: float
    samples: Array
    shares: Array
    cloud: Array
    ranges: Array
    widths: Array
    pins: list[list[float]]
    tol: float
    coarseness: float
    unit: float = 1.0

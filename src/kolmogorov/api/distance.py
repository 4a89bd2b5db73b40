"""How far apart two distributions are."""

from typing import overload

import numpy as np

from kolmogorov._util.aliases import Names
from kolmogorov._util.arguments import choice
from kolmogorov._util.arrays import FloatArray
from kolmogorov.errors import InputError, quote
from kolmogorov.results.distribution import Distribution
from kolmogorov.results.samples import Samples
from kolmogorov.results.solution import Solution
from kolmogorov.stats.kolmogorov_distance import kolmogorov
from kolmogorov.stats.pairing import paired_distributions
from kolmogorov.stats.total_variation import total_variation
from kolmogorov.stats.wasserstein import wasserstein

_METRICS = {"total_variation": total_variation, "kolmogorov": kolmogorov, "wasserstein": wasserstein}
_ABBREVIATIONS = {"tv": "total_variation", "ks": "kolmogorov"}


@overload
def distance(
    a: Distribution, b: Distribution, kind: str = ..., *, variables: Names | None = ...
) -> float: ...
@overload
def distance(
    a: Solution, b: Distribution | Solution | Samples, kind: str = ..., *, variables: Names | None = ...
) -> FloatArray: ...
@overload
def distance(
    a: Distribution | Samples, b: Solution, kind: str = ..., *, variables: Names | None = ...
) -> FloatArray: ...
@overload
def distance(
    a: Distribution | Samples, b: Distribution | Samples, kind: str = ..., *, variables: Names | None = ...
) -> float | FloatArray: ...
def distance(
    a: Distribution | Solution | Samples,
    b: Distribution | Solution | Samples,
    kind: str = "total_variation",
    *,
    variables: Names | None = None,
) -> float | FloatArray:
    """Measure how far apart two distributions are, such as an approximation and the exact answer.

    The errors of the two distributions carry over, and samples add their sampling noise.

    Parameters
    ----------
    a, b
        Each a `Distribution`, a `Solution` or `Samples`, of the same variables. Samples are taken at the time
        of the distribution that they are compared with.
    kind
        `"total_variation"` is the most by which the two disagree on the probability of anything, which is half
        the L1 distance. To compare a density with a distribution of counts, the density is rounded: its mass
        within half a step of a count goes to that count. `"kolmogorov"` is the largest gap between the (joint)
        cumulative distribution functions. `"wasserstein"`, the earth mover's distance, is in the unit of the
        variables: the least mean of Σ |X_i − Y_i| over all couplings. These two round nothing.
    variables
        The name or names to compare, if not all.

    Returns
    -------
    float or numpy.ndarray
        The distance. It is an array over time if either is a `Solution`, or if samples are compared at several
        times.

    Examples
    --------
    How an outbreak from two cases approaches one from fifty, if it does not die out first:

    >>> import kolmogorov as kg
    >>> few = kg.solve(kg.example("sis", I=2), [5, 30])
    >>> many = kg.solve(kg.example("sis", I=50), [5, 30])
    >>> print(kg.distance(few, many).round(2))
    [0.91 0.26]
    """
    if isinstance(kind, str):
        kind = kind.lower().replace(" ", "_").replace("-", "_")
        kind = _ABBREVIATIONS.get(kind, kind)
    metric = _METRICS[choice(kind, "kind of distance", _METRICS)]
    for result in (a, b):
        if not isinstance(result, Distribution | Solution | Samples):
            raise InputError(
                f"distance got {quote(result)}. Give two results, each a Distribution, a Solution or Samples."
            )
    distances = np.array([metric(*pair) for pair in paired_distributions(a, b, variables)])
    if len(distances) > 1 or isinstance(a, Solution) or isinstance(b, Solution):
        return distances
    return float(distances[0])

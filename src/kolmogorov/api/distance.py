"""How far apart two laws are."""

from typing import Any

import numpy as np

from kolmogorov._util.arguments import choice
from kolmogorov._util.arrays import merge_rows
from kolmogorov.errors import InputError, quote
from kolmogorov.models.diffusion import Diffusion
from kolmogorov.models.scope import Scope
from kolmogorov.results.arguments import picked
from kolmogorov.results.distribution import Distribution
from kolmogorov.results.samples import Samples
from kolmogorov.results.solution import Solution, position
from kolmogorov.stats.metrics import Empirical, kolmogorov, total_variation, wasserstein

Law = Distribution | Solution | Samples

_KINDS = {"total_variation": total_variation, "kolmogorov": kolmogorov, "wasserstein": wasserstein}
_SHORT = {"tv": "total_variation", "ks": "kolmogorov"}


def distance(a: Law, b: Law, kind: str = "total_variation", *, variables: Any = None) -> Any:
    """Return the distance between two laws on the same variables.

    Parameters
    ----------
    a, b
        Each a `Distribution`, a `Solution` or `Samples`. With laws at several times the result is an array
        over time. Samples are taken at the time of the law that they are compared with.
    kind
        `"total_variation"` is sup |P(A) − Q(A)|, half the L1 distance. To compare a density with a law of
        counts, the density is rounded: its mass within half a step of a count goes to that count.
        `"kolmogorov"` is the largest gap between the (joint) distribution functions, and `"wasserstein"`
        the least mean of Σ |X_i − Y_i| over all couplings; these two take the laws as they are.
    variables
        The name or names to compare, if not all.

    Notes
    -----
    The errors of the two laws carry over, and samples add their sampling noise.
    """
    if isinstance(kind, str):
        kind = kind.lower().replace(" ", "_").replace("-", "_")
        kind = _SHORT.get(kind, kind)
    measure = _KINDS[choice(kind, "kind of distance", _KINDS)]
    for law in (a, b):
        if not isinstance(law, Law):
            raise InputError(
                f"distance got {quote(law)}. Give two results, each a Distribution, a Solution or Samples."
            )
    names, times = _shared_variables(a, b, variables), _shared_times(a, b)
    found = np.array([measure(_law(a, t, names), _law(b, t, names)) for t in times])
    return found if len(found) > 1 or isinstance(a, Solution) or isinstance(b, Solution) else float(found[0])


def _shared_variables(a: Law, b: Law, variables: Any) -> tuple[str, ...]:
    if variables is not None:
        names = picked(variables)
        if not names or len(set(map(str, names))) < len(names):
            raise InputError(f"variables is {quote(variables)}. Name one or more, each once.")
        return tuple(
            choice(k, "shared variable", (v for v in a.variables if v in b.variables)) for k in names
        )
    few, many = sorted((a, b), key=lambda law: len(law.variables))
    # The diffusion of a chain keeps, as definitions, the variables that conserved totals determine.
    determined = few.model.definitions if few.model and few.variables == few.model.variables else {}
    if not set(few.variables) <= set(many.variables) <= {*few.variables, *determined}:
        raise InputError(
            f"One law is of {', '.join(a.variables)} and the other of {', '.join(b.variables)}. "
            "Give two laws of the same variables, or pick shared ones with variables=."
        )
    return few.variables


def _shared_times(a: Law, b: Law) -> list[float]:
    """The times to compare at. A law with no time of its own, shown as nan, meets every time."""

    def times(law: Law, other: Law) -> list[float]:
        if not isinstance(law, Distribution):
            return [time for time in law.times.tolist() if not np.isnan(time)]
        picks = isinstance(other, Samples) and len(other.times) > 1
        return [law.time] if picks and law.time is not None else []

    stated = [found for found in (times(a, b), times(b, a)) if found]
    return min(stated, key=len, default=[np.nan])


def _law(result: Law, time: float, names: tuple[str, ...]) -> Distribution:
    if isinstance(result, Samples):
        k = 0 if np.isnan(result.times[0]) else position(result.times, time)
        draws = np.column_stack([result[name][:, k] for name in names])
        states, counts = merge_rows(draws, np.ones(len(draws)))
        fields: dict[str, Any] = {"scope": Scope(names), "error": 0.0, "error_kind": "estimate"}
        fields["real"] = isinstance(result.model, Diffusion)
        return Empirical(states=states, probabilities=counts / len(draws), runs=len(draws), **fields)
    law = result.at(time) if isinstance(result, Solution) else result
    return law if law.variables == names else law.marginal(*names)

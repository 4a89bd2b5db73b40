"""Two results as pairs of distributions that can be compared: of the same variables, at the same times."""

from collections.abc import Iterator
from typing import TypeAlias

import numpy as np

from kolmogorov._util.aliases import Names
from kolmogorov._util.arguments import choice
from kolmogorov._util.arrays import merge_rows
from kolmogorov.errors import InputError, quote
from kolmogorov.models.diffusion import Diffusion
from kolmogorov.models.scope import Scope
from kolmogorov.results.arguments import picked, position
from kolmogorov.results.distribution import Distribution
from kolmogorov.results.samples import Samples
from kolmogorov.results.solution import Solution
from kolmogorov.stats.common_cells import Empirical

Comparable: TypeAlias = Distribution | Solution | Samples


def paired_distributions(
    a: Comparable, b: Comparable, variables: Names | None
) -> Iterator[tuple[Distribution, Distribution]]:
    """Yield the distributions of `a` and `b` at each time of comparison, on `variables` or else on all."""
    names = _all_variables(a, b) if variables is None else _picked_variables(a, b, variables)
    for time in _shared_times(a, b):
        yield _distribution(a, time, names), _distribution(b, time, names)


def _picked_variables(a: Comparable, b: Comparable, variables: Names) -> tuple[str, ...]:
    names = picked(variables)
    if not names or len(set(map(str, names))) < len(names):
        raise InputError(f"variables is {quote(variables)}. Name one or more, each once.")
    shared = [name for name in a.variables if name in b.variables]
    return tuple(choice(name, "shared variable", shared) for name in names)


def _all_variables(a: Comparable, b: Comparable) -> tuple[str, ...]:
    """The variables of the result that has fewer, if they determine the other's."""
    few, many = sorted((a, b), key=lambda result: len(result.variables))
    determined = set(few.variables)
    if few.model is not None and few.variables == few.model.variables:
        # The diffusion of a chain keeps, as definitions, the variables that conserved totals determine.
        determined.update(few.model.definitions)
    if not set(few.variables) <= set(many.variables) <= determined:
        raise InputError(
            f"One distribution is of {', '.join(a.variables)} and the other of {', '.join(b.variables)}. "
            "Give two of the same variables, or pick shared ones with variables=."
        )
    return few.variables


def _shared_times(a: Comparable, b: Comparable) -> list[float]:
    """The shorter list of times, which the other result must have too; [nan] if neither asks for any."""
    asked = [times for times in (_times_asked(a, b), _times_asked(b, a)) if times]
    return min(asked, key=len, default=[np.nan])


def _times_asked(result: Comparable, other: Comparable) -> list[float]:
    """The times at which a result wants to be compared. One that asks for none meets the other at every time."""
    if not isinstance(result, Distribution):
        return [time for time in result.times.tolist() if not np.isnan(time)]
    if result.time is not None and isinstance(other, Samples) and len(other.times) > 1:
        return [result.time]
    return []


def _distribution(result: Comparable, time: float, names: tuple[str, ...]) -> Distribution:
    if isinstance(result, Samples):
        return _empirical(result, time, names)
    joint = result.at(time) if isinstance(result, Solution) else result
    return joint if joint.variables == names else joint.marginal(*names)


def _empirical(samples: Samples, time: float, names: tuple[str, ...]) -> Empirical:
    column = 0 if np.isnan(samples.times[0]) else position(samples.times, time)
    draws = np.column_stack([samples[name][:, column] for name in names])
    states, counts = merge_rows(draws, np.ones(len(draws)))
    return Empirical(
        scope=Scope(names),
        states=states,
        probabilities=counts / len(draws),
        error=0.0,
        error_kind="estimate",
        runs=len(draws),
        real=isinstance(samples.model, Diffusion),
    )

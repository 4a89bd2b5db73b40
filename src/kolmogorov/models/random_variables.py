"""SciPy's newer random variables, such as `stats.Normal(mu=0, sigma=1)`, in the form of its frozen distributions."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from kolmogorov.models.aliases import InitialValue, ScipyDistribution


class _Adapted:
    """A random variable with the methods that a frozen distribution has, under their names."""

    def __init__(self, variable: ScipyDistribution) -> None:
        self.variable = variable

    def support(self) -> ScipyDistribution:
        return self.variable.support()

    def cdf(self, x: ArrayLike) -> ScipyDistribution:
        return self.variable.cdf(np.asarray(x, float))

    def sf(self, x: ArrayLike) -> ScipyDistribution:
        return self.variable.ccdf(np.asarray(x, float))

    def ppf(self, q: ArrayLike) -> ScipyDistribution:
        return self.variable.icdf(np.asarray(q, float))

    def median(self) -> ScipyDistribution:
        return self.variable.median()

    def mean(self) -> ScipyDistribution:
        return self.variable.mean()

    def var(self) -> ScipyDistribution:
        return self.variable.variance()

    def rvs(self, size: int = 1, random_state: np.random.Generator | None = None) -> ScipyDistribution:
        return self.variable.sample(size, rng=random_state)

    def __str__(self) -> str:
        return " ".join(str(self.variable).split())


class _AdaptedDiscrete(_Adapted):
    """Only a discrete distribution has a `pmf`, which is how the solvers know it."""

    def pmf(self, x: ArrayLike) -> ScipyDistribution:
        return self.variable.pmf(np.asarray(x, float))


def as_frozen(value: InitialValue) -> InitialValue:
    """Return a newer random variable as a frozen distribution, and any other initial value as it is."""
    if isinstance(value, type) or not all(hasattr(value, name) for name in ("icdf", "ccdf", "sample")):
        return value
    from scipy import stats

    # A saved result can name a classic distribution, and so keep its model.
    variable: ScipyDistribution = value
    frozen: InitialValue
    match _own_classes(variable):
        case ["Normal" | "StandardNormal", *_] if np.ndim(variable.mu) == np.ndim(variable.sigma) == 0:
            frozen = stats.norm(float(variable.mu), float(variable.sigma))
        case ["Uniform", *_] if np.ndim(variable.a) == np.ndim(variable.b) == 0:
            frozen = stats.uniform(float(variable.a), float(variable.b - variable.a))
        case ["Binomial", *_] if np.ndim(variable.n) == np.ndim(variable.p) == 0:
            frozen = stats.binom(float(variable.n), float(variable.p))
        case classes:
            frozen = _AdaptedDiscrete(variable) if "DiscreteDistribution" in classes else _Adapted(variable)
    return frozen


def _own_classes(variable: object) -> list[str]:
    """The names of SciPy's classes that a variable belongs to, with "" for a user's. SciPy exports no base class."""
    return [kind.__name__ if kind.__module__.startswith("scipy.") else "" for kind in type(variable).__mro__]

"""The results of `mean_field` and `linear_noise`."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from kolmogorov._util.arrays import Array, frozen
from kolmogorov.errors import InputError
from kolmogorov.plotting import distributions as laws
from kolmogorov.results.arguments import numbers
from kolmogorov.results.distribution import Distribution
from kolmogorov.results.gaussian import OWN_EQUATIONS, Gaussian
from kolmogorov.results.solution import DistributionT, Solution

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Rounding splits a repeated real eigenvalue into a pair with imaginary parts of about this relative size.
_REAL = 1e-5


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Point(Distribution):
    """The state of the mean-field ODE at one time, as a law with all its mass there.

    `error` is its relative error as a solution of the ODE, not its distance from the model's own law.
    """

    _title: ClassVar[str] = "Point"

    def _accuracy(self) -> str:
        return f"error {self.error:.1e} ({self.error_kind}) {OWN_EQUATIONS}"

    def _draw(self, ax: Axes | None, **style: Any) -> Axes:
        return laws.point(ax, self.states[0], self.variables, **style)

    def _draw_regions(self, ax: Axes | None, **style: Any) -> Axes:
        return self._draw(ax, **style)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Approximation(Solution[DistributionT]):
    """A `Point` or a `Gaussian` at each time.

    `error` is the relative error in solving the approximation's own equations. How far those are from the
    model is another matter, which `distance` measures.
    """

    def _accuracy(self) -> str:
        return f"{super()._accuracy()} {OWN_EQUATIONS}"

    def _usual_plot(self, times: int, names: tuple[str, ...] | None) -> str:
        usual = super()._usual_plot(times, names)
        if isinstance(self[0], Point) and times > 1:
            return "mean"
        return "bands" if usual == "heatmap" else usual


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Equilibrium(Gaussian):
    """The linear-noise law at a stable equilibrium, with the rhythm of its fluctuations.

    The fluctuations are `loadings @ z`, for dz = `jacobian` z dt + noise with covariance rate `noise`,
    where z holds those of the model's variables that conserved totals leave free.
    """

    jacobian: Array
    noise: Array
    loadings: Array

    _title: ClassVar[str] = "Equilibrium"

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(jacobian=frozen(self.jacobian), noise=frozen(self.noise), loadings=frozen(self.loadings))

    @property
    def eigenvalues(self) -> Array:
        """The Jacobian's eigenvalues, slowest first, without the zeros of conserved totals."""
        values = np.linalg.eigvals(self.jacobian)
        return np.asarray(values[np.lexsort((-values.imag, -values.real))])

    @property
    def period(self) -> float | None:
        """2π over the imaginary part of the leading eigenvalue; None if that is real."""
        values = self.eigenvalues
        for value in values:
            if value.real >= values[0].real * (1 + 1e-9) and value.imag > _REAL * abs(value):
                return float(2 * np.pi / value.imag)
        return None

    def cross_covariance(self, tau: Any) -> Array:
        """C[i, j] = Cov(X_i(t + tau), X_j(t)), which is exp(A tau) Σ for tau >= 0. Shape: tau's × d × d."""
        from scipy import linalg

        lags, own = _finite(tau, "cross_covariance"), lyapunov(self.jacobian, self.noise)
        # What a random start adds to a conserved total never fades.
        lasting = self.covariance - self.loadings @ own @ self.loadings.T
        lasting[np.abs(lasting) <= 1e-12 * np.outer(*[np.atleast_1d(self.std())] * 2)] = 0
        found = np.empty(lags.shape + self.covariance.shape)
        for index, lag in np.ndenumerate(lags):
            ahead = lasting + self.loadings @ linalg.expm(self.jacobian * abs(lag)) @ own @ self.loadings.T
            found[index] = ahead if lag >= 0 else ahead.T
        return found

    def spectrum(self, omega: Any, variable: str | None = None) -> Any:
        """S(ω) = ∫ C(τ) exp(-iωτ) dτ at angular frequencies, so that Σ = ∫ S dω / 2π over the whole line.

        It is complex, with shape omega's × d × d. With a `variable`, it is that one's real power spectrum.
        """
        omega = _finite(omega, "spectrum")
        loadings = self.loadings if variable is None else self.loadings[self._columns((variable,))]
        shifted = 1j * omega[..., None, None] * np.eye(len(self.jacobian)) - self.jacobian
        response = loadings @ np.linalg.inv(shifted)
        found = response @ self.noise @ response.conj().swapaxes(-1, -2)
        return found if variable is None else found[..., 0, 0].real[()]

    def _narrowed(self, columns: list[int]) -> dict[str, Any]:
        return super()._narrowed(columns) | {"loadings": self.loadings[columns]}


def lyapunov(jacobian: Array, noise: Array) -> Array:
    """Return the Σ with A Σ + Σ Aᵀ + B = 0, for a stable A."""
    from scipy import linalg

    if not jacobian.size:
        return noise
    balanced, (scale, _) = linalg.matrix_balance(jacobian, permute=False, separate=True)
    units, found = np.outer(scale, scale), np.zeros_like(noise)
    # Refining brings back the digits of small variances in a stiff system.
    for _ in range(3):
        residual = jacobian @ found + found @ jacobian.T + noise
        step = units * linalg.solve_continuous_lyapunov(balanced, -residual / units)
        found = found + (step + step.T) / 2
    return found


def _finite(values: Any, method: str) -> Array:
    checked = numbers(values, method)
    if not np.isfinite(checked).all():
        raise InputError(f"{method} got an infinite value. Give finite numbers.")
    return checked

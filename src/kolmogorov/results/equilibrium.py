"""Fluctuations around a stable equilibrium, in the linear noise approximation.

They are the stationary Ornstein–Uhlenbeck process dz = A z dt + dM, with A the Jacobian of the rate equations and
B the covariance rate of the noise M. Its covariance solves the Lyapunov equation A Σ + Σ Aᵀ + B = 0, its
covariance at a lag τ >= 0 is exp(A τ) Σ, and its spectrum is (iω − A)⁻¹ B (iω − A)⁻ᴴ.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar, overload

import numpy as np
from numpy.typing import NDArray

from kolmogorov._util.arrays import Array, FloatArray, frozen
from kolmogorov.errors import InputError
from kolmogorov.results.arguments import Scalar, Values, numbers, scalar_or_array
from kolmogorov.results.gaussian import Gaussian

# Rounding splits a repeated real eigenvalue into a pair with imaginary parts of about this relative size.
_NEARLY_REAL = 1e-5
# Eigenvalues whose real parts differ by less than this share decay equally slowly, but for rounding.
_SAME_DECAY = 1e-9
# A difference of two covariances below this share of the standard deviations' product is rounding.
_COVARIANCE_ROUNDING = 1e-12
# One solution and two rounds of iterative refinement, which bring back small variances in a stiff system.
_LYAPUNOV_ROUNDS = 3


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Equilibrium(Gaussian):
    """The `Gaussian` at a stable equilibrium, with the rhythm of the fluctuations around it.

    `linear_noise` returns one when it is given no times.

    Attributes
    ----------
    jacobian : ndarray
        Shape (k, k): the Jacobian of the rate equations, for the k variables that conserved totals leave free.
    noise : ndarray
        Shape (k, k): the covariance that the noise adds to those variables in a unit of time.
    loadings : ndarray
        Shape (d, k): fluctuations z of the free variables are `loadings @ z` in all the variables.

    Examples
    --------
    >>> import kolmogorov as kg
    >>> events = ["-> S; 10", "S -> I; S*I/1000", "I -> ; I"]
    >>> endemic = kg.linear_noise(kg.Chain(events, initial={"S": 1000, "I": 10}))
    >>> print(f"{endemic.mean('I'):.1f} infected, with outbreaks every {endemic.period:.1f}")
    10.0 infected, with outbreaks every 62.9
    """

    jacobian: FloatArray
    noise: FloatArray
    loadings: FloatArray

    _title: ClassVar[str] = "Equilibrium"

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(jacobian=frozen(self.jacobian), noise=frozen(self.noise), loadings=frozen(self.loadings))

    @property
    def eigenvalues(self) -> NDArray[np.float64 | np.complex128]:
        """The Jacobian's eigenvalues, the slowest to decay first, without the zeros of conserved totals."""
        values = np.linalg.eigvals(self.jacobian)
        return np.asarray(values[np.lexsort((-values.imag, -values.real))])

    @property
    def period(self) -> float | None:
        """The period of the damped oscillation that lasts longest; None if the slowest decay does not oscillate.

        It is 2π over the imaginary part of the leading eigenvalue.
        """
        values = self.eigenvalues
        for value in values:
            slowest = value.real >= values[0].real * (1 + _SAME_DECAY)
            if slowest and value.imag > _NEARLY_REAL * abs(value):
                return float(2 * np.pi / value.imag)
        return None

    def cross_covariance(self, tau: Scalar | Values) -> FloatArray:
        """Return the covariances between the variables at two times that are `tau` apart.

        Parameters
        ----------
        tau
            A lag, or an array of them. It may be negative.

        Returns
        -------
        ndarray
            The shape of `tau`, then (d, d). Entry [i, j] is Cov(X_i(t + tau), X_j(t)), so the diagonal holds the
            autocovariances.

        Examples
        --------
        >>> import kolmogorov as kg
        >>> mrna = kg.linear_noise(kg.Chain(["-> M; 5", "M -> ; M"], initial={"M": 0}))
        >>> print(mrna.cross_covariance([0, 1]).ravel().round(3))
        [5.    1.839]
        """
        from scipy import linalg

        lags = _finite(tau, "cross_covariance")
        free_covariance = lyapunov(self.jacobian, self.noise)
        # What a random start adds to a conserved total never fades.
        lasting = self.covariance - self.loadings @ free_covariance @ self.loadings.T
        deviations = np.atleast_1d(self.std())
        lasting[np.abs(lasting) <= _COVARIANCE_ROUNDING * np.outer(deviations, deviations)] = 0
        found = np.empty(lags.shape + self.covariance.shape)
        for index, lag in np.ndenumerate(lags):
            propagator = linalg.expm(self.jacobian * abs(lag))
            ahead = lasting + self.loadings @ propagator @ free_covariance @ self.loadings.T
            found[index] = ahead if lag >= 0 else ahead.T
        return found

    @overload
    def spectrum(self, omega: Scalar, variable: str) -> float: ...
    @overload
    def spectrum(self, omega: Values, variable: str) -> FloatArray: ...
    @overload
    def spectrum(self, omega: Scalar | Values, variable: None = None) -> NDArray[np.complex128]: ...
    def spectrum(
        self, omega: Scalar | Values, variable: str | None = None
    ) -> float | FloatArray | NDArray[np.complex128]:
        """Return the power spectrum of the fluctuations. A peak shows cycles that the noise keeps up.

        It is S(ω) = ∫ C(τ) exp(-iωτ) dτ, for C the `cross_covariance`. So the covariance is ∫ S dω / 2π over all
        frequencies, negative ones included.

        Parameters
        ----------
        omega
            An angular frequency, 2π over a period, or an array of them.
        variable
            The variable whose spectrum is wanted. By default, the cross-spectra of all.

        Returns
        -------
        float or ndarray
            For one variable, real, with the shape of `omega`. For all, complex, with that shape and then (d, d).

        Examples
        --------
        >>> import kolmogorov as kg
        >>> mrna = kg.linear_noise(kg.Chain(["-> M; 5", "M -> ; M"], initial={"M": 0}))
        >>> print(mrna.spectrum([0, 1, 3], "M").round(3))
        [10.  5.  1.]
        """
        frequencies = _finite(omega, "spectrum")
        loadings = self.loadings if variable is None else self.loadings[self._indexes_of((variable,))]
        shifted = 1j * frequencies[..., None, None] * np.eye(len(self.jacobian)) - self.jacobian
        response = loadings @ np.linalg.inv(shifted)
        spectra = np.asarray(response @ self.noise @ response.conj().swapaxes(-1, -2), np.complex128)
        return spectra if variable is None else scalar_or_array(spectra[..., 0, 0].real)

    def _marginal_fields(self, columns: list[int]) -> dict[str, Array]:
        return super()._marginal_fields(columns) | {"loadings": self.loadings[columns]}


def lyapunov(jacobian: Array, noise: Array) -> Array:
    """Return the Σ with A Σ + Σ Aᵀ + B = 0, for a stable `jacobian` A and the `noise` B, both k × k."""
    from scipy import linalg

    if not jacobian.size:
        return noise
    # Balancing takes out the units of the variables, which may differ by many orders of magnitude.
    balanced, (scale, _) = linalg.matrix_balance(jacobian, permute=False, separate=True)
    units = np.outer(scale, scale)
    covariance = np.zeros_like(noise)
    for _ in range(_LYAPUNOV_ROUNDS):
        residual = jacobian @ covariance + covariance @ jacobian.T + noise
        step = units * linalg.solve_continuous_lyapunov(balanced, -residual / units)
        covariance = covariance + (step + step.T) / 2
    return covariance


def _finite(values: object, method: str) -> FloatArray:
    checked = numbers(values, method)
    if not np.isfinite(checked).all():
        raise InputError(f"{method} got an infinite value. Give finite numbers.")
    return checked

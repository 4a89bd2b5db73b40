"""Explicit steps for a constant generator with rates of both signs: the exponential in a Krylov space.

With m vectors a step covers about m²/8 jumps where the fast modes decay, and about m where they turn. The
residual of Arnoldi's relation is the error estimate, and adding its first term (Saad, SIAM J. Numer. Anal. 29,
1992) keeps every linear invariant to rounding.
"""

import math

import numpy as np
from scipy import linalg, sparse

from kolmogorov._util.arrays import EPS, Array, Sparse
from kolmogorov.integrators.run import Run
from kolmogorov.linalg.generators import Generator

_VECTORS = 48
_SAMPLES = 24
_MOST_OUTPUTS = 64


class Krylov:
    """`pace` is the expected seconds for a unit of time."""

    name = "krylov"

    def __init__(self) -> None:
        self._owner: object = None
        self._matrix: Sparse = None
        self._span = 0.0

    def pace(self, run: Run) -> float:
        return self._step_cost(run) / min(self._reach(run), run.until - run.t)

    def step(self, run: Run) -> None:
        generator, left = self._generator(run), run.until - run.t
        if generator is not self._owner:
            self._owner, self._matrix = generator, sparse.csr_array(generator.with_sink.matrix())
        basis, small = _arnoldi(self._matrix, np.append(run.p, 0.0))
        span, error = self._longest(run, small, float(np.abs(basis[-1]).sum()))
        end = run.until if span >= left else max(run.t + span, np.nextafter(run.t, np.inf))
        times = np.unique(np.append(run.pending(end)[:_MOST_OUTPUTS], end))[:_MOST_OUTPUTS]
        weights = np.array([linalg.expm(small * (time - run.t))[:, 0] for time in times])
        rounding = EPS * (4 + generator.largest_exit_rate * (times[-1] - run.t)) ** 0.5 * np.abs(run.p).sum()
        run.work["steps"] += len(small)
        run.proved = False
        laws = np.linalg.norm(run.p) * weights @ basis
        run.settle(times, laws, np.full(len(times), error + rounding))

    def _longest(self, run: Run, small: Array, last_size: float) -> tuple[float, float]:
        """The longest step whose error is allowed, and that error."""
        left, scale = run.until - run.t, float(np.linalg.norm(run.p)) * last_size
        trial = min(1.6 * self._reach(run), left)
        while True:
            with np.errstate(all="ignore"):
                power, weights, residuals = (
                    linalg.expm(small * (trial / _SAMPLES)),
                    np.eye(len(small))[0],
                    [0.0],
                )
                for _ in range(_SAMPLES):
                    weights = power @ weights
                    residuals.append(weights[-1])
                errors = 2 * scale * np.cumsum(np.abs(np.diff(residuals)))
            spans = np.linspace(0, trial, _SAMPLES + 1)[1:]
            count = int(np.count_nonzero(errors <= [run.allowance(span) for span in spans]))
            if count >= _SAMPLES // 4 or trial < EPS * left:
                self._span = spans[max(count, 1) - 1] * (2 if count == _SAMPLES else 1)
                return float(spans[max(count, 1) - 1]), float(errors[max(count, 1) - 1])
            trial /= 4

    def _step_cost(self, run: Run) -> float:
        generator = self._generator(run)
        return float(
            8e-4 + _VECTORS * (2e-5 + 1e-9 * generator.off_diagonal.nnz + 4e-10 * _VECTORS * generator.size)
        )

    def _reach(self, run: Run) -> float:
        return self._span or _VECTORS**2 / 12 / self._generator(run).largest_exit_rate

    @staticmethod
    def _generator(run: Run) -> Generator:
        generator = run.space.generator
        assert isinstance(generator, Generator)
        return generator


def _arnoldi(matrix: Sparse, start: Array) -> tuple[Array, Array]:
    """Return the basis, by rows, and the matrix in it. The last vector only collects the residual."""
    basis, small = np.zeros((_VECTORS + 1, start.size)), np.zeros((_VECTORS + 1, _VECTORS + 1))
    basis[0] = start / np.linalg.norm(start)
    for k in range(1, _VECTORS + 1):
        image = matrix @ basis[k - 1]
        small[:k, k - 1] = parts = basis[:k] @ image
        image -= parts @ basis[:k]
        small[k, k - 1] = length = math.sqrt(image @ image)
        basis[k] = image / (length or 1.0)
        if length <= 1e-7 * np.abs(parts).max():
            break
    return basis[: k + 1], small[: k + 1, : k + 1]

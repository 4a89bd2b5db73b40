"""Rough paths of a chain's mean drift, dx/dt = Σ_k a_k(x) ν_k, which show where its mass will go.

Rates are only known at whole counts, so the drift is taken to be linear on the simplices of the lattice. The steps are
linearly implicit, (I/h - J) Δx = f, and their length is set by how far they move: only the course matters, so a
stiff drift costs no more than another. `mean_field` is the accurate solver.
"""

from __future__ import annotations

import math

import numpy as np

from kolmogorov._util.arrays import Array
from kolmogorov.models.chain import Chain

# The relative move of a step is held within a limit. That starts small, grows with each step, and shrinks at each
# turn, so that no narrow mode is stepped over.
_FIRST_LIMIT = 0.004
_LEAST_LIMIT = 2e-4
_LIMIT_GROWTH = 1.3
_LIMIT_AT_TURN = 0.2
# The first step is this share of the fastest time scale. Each next aims at this share of the limit, within these
# factors of the last. None is longer than so many of the fastest time scales, where I/h would round away.
_FIRST_STEP = 0.1
_AIM = 0.7
_LEAST_FACTOR = 0.01
_MOST_FACTOR = 7.1
_LONGEST_STEP = 1e12
# Rates that depend on time are read at least this often.
_STEPS_IN_TIME = 200
# A path is at rest after so many steps in a row that each move it by less than this share.
_QUIET_STEPS = 16
_QUIET = 1e-3
# An eigenvalue below this share of the largest is taken for 0.
_ZERO_EIGENVALUE = 1e-9
_HUGE_RATE = 1e250
_TINY = 1e-200


class DriftPaths:
    """Paths from the m × d points `starts`, each on a clock of its own from `t0` to at most `t1`.

    No step changes a count by more than the share `largest_move` of it.

    Attributes
    ----------
    x, times
        Where each path is, and when.
    live
        The numbers of the paths that go on. `stop` ends others.
    """

    def __init__(
        self, chain: Chain, starts: Array, largest_move: float, t0: float = 0.0, t1: float = math.inf
    ) -> None:
        self.x = np.array(starts, float)
        self.times = np.full(len(starts), float(t0))
        self.live = np.arange(len(starts))
        self._chain = chain
        self._largest_move = largest_move
        self._end = t1
        self._longest = (t1 - t0) / _STEPS_IN_TIME if chain.depends_on_time else math.inf
        self._steps = np.full(len(starts), np.nan)
        self._limits = np.full(len(starts), _FIRST_LIMIT)
        self._last_moves = np.zeros(self.x.shape)
        self._quiet = np.zeros(len(starts), int)
        # Rates are taken relative to those of the first points, so that the unit of time decides nothing.
        rates = chain.rates_at(np.rint(self.x[:2]).astype(np.int64), t0)
        self._unit = rates[np.isfinite(rates)].max(initial=0.0) or 1.0

    @property
    def at_rest(self) -> Array:
        """Which paths have come to rest."""
        return self._quiet > _QUIET_STEPS

    def step(self) -> None:
        """Try a step on each live path."""
        live = self.live
        here = self.x[live]
        times = self.times[live]
        read_at = (
            np.minimum(times, math.nextafter(self._end, -math.inf)) if self._chain.depends_on_time else 0.0
        )
        drift, jacobian = (part / self._unit for part in drift_and_jacobian(self._chain, here, read_at))
        longest = np.minimum(self._end - times, self._longest) * self._unit
        if self._end < math.inf:
            # An implicit step would overstate growth, or even reverse it. Where the time matters, that is explicit.
            own = np.arange(here.shape[1])
            growing = jacobian[:, own, own] > 0
            jacobian[:, own, own] *= ~growing
            growth = (np.abs(drift) * growing / (here + 1)).max(axis=1)
            longest = np.minimum(longest, _AIM * self._limits[live] / growth)
        stiffness = np.abs(jacobian).max(axis=(1, 2)) + _TINY
        first = _FIRST_STEP / (stiffness + np.abs(drift / (here + 1)).max(axis=1))
        steps = np.where(np.isnan(self._steps[live]), first, self._steps[live])
        steps = np.minimum(steps, np.minimum(_LONGEST_STEP / stiffness, longest))
        try:
            matrices = np.eye(here.shape[1]) / steps[:, None, None] - jacobian
            moves = np.linalg.solve(matrices, drift[:, :, None])[:, :, 0]
        except np.linalg.LinAlgError:
            moves = np.full(here.shape, np.inf)
        relative = np.nan_to_num(moves / (here + 1), nan=1.0)
        sizes = np.abs(relative).max(axis=1)
        taken = sizes <= self._limits[live]
        turned = (relative * self._last_moves[live]).sum(axis=1) < 0
        limits = self._limits[live] * np.where(turned, _LIMIT_AT_TURN, _LIMIT_GROWTH)

        moved = live[taken]
        self.x[moved] = self._chain.bounds.clip(here + moves)[taken]
        self.times[moved] += steps[taken] / self._unit
        self._last_moves[moved] = relative[taken]
        self._limits[moved] = np.clip(limits, _LEAST_LIMIT, self._largest_move)[taken]
        self._steps[live] = steps * np.clip(_AIM * self._limits[live] / sizes, _LEAST_FACTOR, _MOST_FACTOR)
        self._quiet[live] = np.where(sizes < _QUIET, self._quiet[live] + 1, 0)

    def stop(self, ended: Array, *, halted: Array | None = None) -> None:
        """End the live paths that are `ended`, or `halted`: those are not at rest, however still they lie."""
        if halted is not None:
            self._quiet[self.live[halted]] = 0
            ended = ended | halted
        self.live = self.live[~ended]


def drift_and_jacobian(chain: Chain, x: Array, t: float | Array = 0.0) -> tuple[Array, Array]:
    """Return the drift at m × d points, and its m × d × d Jacobian. `t` is one time, or one for each point."""
    m, d = x.shape
    corner = np.floor(x)
    # The simplex of a point raises its variables one by one, those with the largest fractions first.
    ranks = np.argsort(np.argsort(corner - x, axis=1, kind="stable"), axis=1)
    vertices = corner[:, None, :] + (ranks[:, None, :] < np.arange(d + 1)[:, None])
    rates = chain.rates_at(vertices.reshape(-1, d).astype(np.int64), np.repeat(t, d + 1) if np.ndim(t) else t)
    rates = np.minimum(np.nan_to_num(rates, neginf=0.0), _HUGE_RATE)
    drifts = (rates.T @ chain.stoichiometry).reshape(m, d + 1, d)
    jacobian = np.take_along_axis(np.diff(drifts, axis=1), ranks[:, :, None], axis=1).transpose(0, 2, 1)
    return drifts[:, 0] + np.einsum("mij,mj->mi", jacobian, x - corner), jacobian


def attracting(chain: Chain, rests: Array) -> Array:
    """Return which points of rest are modes: not saddles, and not part of a line of them, as a running total makes."""
    if not len(rests):
        return np.zeros(0, bool)
    jacobian = np.nan_to_num(drift_and_jacobian(chain, rests)[1])
    basis = chain.conservation.basis
    eigenvalues = np.linalg.eigvals(basis.T @ jacobian @ basis)
    zero = _ZERO_EIGENVALUE * np.abs(eigenvalues).max(axis=1, keepdims=True)
    return np.asarray(((eigenvalues.real < -zero) | (np.abs(eigenvalues.imag) > zero)).all(axis=1))

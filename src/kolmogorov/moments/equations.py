"""dx/dt = f(x), and with it dΣ/dt = A Σ + Σ Aᵀ + B, as one system of ODEs."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from kolmogorov._util import limits
from kolmogorov._util.arrays import Array
from kolmogorov.errors import ModelError, SolverError, quote
from kolmogorov.expressions import Call, Expression, walk
from kolmogorov.expressions.switching import ROUNDINGS, STEPS
from kolmogorov.expressions.symbolic import derivative
from kolmogorov.models.chain import Chain
from kolmogorov.models.diffusion import Diffusion
from kolmogorov.moments.rate_equations import RateEquations

if TYPE_CHECKING:
    from kolmogorov.moments.compiled.program import Program

_LONGEST_CASCADE = 1000
# The compiled solver is always implicit, with dense factors. Past this many unknowns LSODA is the faster.
_MOST_COMPILED = 150
_HALVINGS = 45


class Equations:
    """The unknowns are x and, if `noisy`, the upper triangle of Σ after it."""

    def __init__(self, flow: RateEquations, noisy: bool) -> None:
        self.flow, self.noisy, self.size = flow, noisy, flow.size
        self._upper = np.triu_indices(flow.size if noisy else 0)
        count = len(self._upper[0])
        limits.require_memory(
            24.0 * count**2,
            f"Linear noise over time in {flow.size} variables",
            "Use mean_field, or give no times.",
        )
        self._places = np.zeros((flow.size, flow.size) if noisy else (0, 0), int)
        self._places[self._upper] = self._places.T[self._upper] = flow.size + np.arange(count)
        rules = flow.model.reset_rules if isinstance(flow.model, Chain) else None
        self._assignments = rules.assignments if rules else []
        self.holding = flow.function(rules.conditions if rules else [])
        self._conditions = rules.conditions if rules else []
        self._moving = {name for name, held in zip(flow.model.variables, flow.held, strict=True) if not held}
        for condition in self._conditions:
            self._check_condition(condition)
        self.can_compile = flow.has_formulas and flow.size + count <= _MOST_COMPILED

    @cached_property
    def program(self) -> Program:
        """The equations as machine code."""
        from kolmogorov.moments.compiled.program import Program  # It imports Numba.

        return Program(self.flow, self.noisy)

    @property
    def is_compiled(self) -> bool:
        """Whether `program` is made already."""
        return "program" in vars(self)

    def floors(self, start: Array) -> Array:
        """Return a first guess at sizes that are small for each unknown, as those that start at 0 have none."""
        unit = 1e-6 * np.abs(start[start != 0]).min(initial=1.0)
        variance = unit if isinstance(self.flow.model, Chain) else unit**2
        return self.sizes(self.pack(np.full(self.size, unit), variance * np.eye(self.size)))

    def pack(self, mean: Array, covariance: Array) -> Array:
        """Return the vector of unknowns."""
        return np.concatenate([mean, covariance[self._upper]])

    def unpack(self, y: Array) -> tuple[Array, Array]:
        """Return the mean, and the covariance, which is empty without noise."""
        return self.flow.inside(y[: self.size]), y[self._places]

    def sizes(self, y: Array) -> Array:
        """Return the size of each unknown. That of a covariance is the product of two standard deviations."""
        spread = np.sqrt(np.abs(y[self._places.diagonal()]))
        return self.pack(np.abs(y[: self.size]), np.outer(spread, spread))

    def slope(self, t: float, y: Array) -> Array:
        """Return dy/dt."""
        x, covariance = self.unpack(y)
        if not self.noisy:
            return self.flow.drift(t, x)
        pull = self.flow.jacobian(t, x) @ covariance
        return self.pack(self.flow.drift(t, x), pull + pull.T + self.flow.noise(t, x))

    def jacobian(self, t: float, y: Array) -> Array:
        """Return the Jacobian for the stiff solver. How Σ depends on x need only be rough there."""
        own = np.nan_to_num(self.flow.jacobian(t, self.unpack(y)[0]), posinf=0.0, neginf=0.0)
        # The slope does not feel a variable that rests on its wall, or that rounding has put past it.
        free = (y[: self.size] > self.flow.box[0]) | self.flow.periodic
        # Nor need it feel one that never moves, or is at 0: elimination would leak rounding into it.
        free &= ~self.flow.held & (y[: self.size] != 0)
        if not self.noisy:
            return np.asarray(own * free)
        matrix, (rows, columns) = np.zeros((len(y), len(y))), np.nonzero(own)
        values = own[rows, columns, None] * (1 + (rows[:, None] == np.arange(self.size)))
        np.add.at(matrix, (self._places[rows], self._places[columns]), values)
        base, steps = self.slope(t, y), 1e-7 * np.where(y[: self.size] == 0, 1e-6, np.abs(y[: self.size]))
        shifts = np.eye(self.size, len(y)) * steps[:, None]
        moving = np.array([self.slope(t, y + shift) - base for shift in shifts]).T / steps
        matrix[:, : self.size] = np.nan_to_num(moving, posinf=0.0, neginf=0.0)
        matrix[: self.size, : self.size] = own
        matrix[:, : self.size] *= free
        matrix[:, self._places[np.ix_(self.flow.held, self.flow.held)].ravel()] = 0
        return matrix

    def check(self, t: float, y: Array, sizes: Array) -> None:
        """Refuse a point of the path at which the equations do not hold."""
        flow, x = self.flow, self.unpack(y)[0]
        flow.check(t, y[: self.size], sizes[: self.size])
        if self.noisy and isinstance(flow.model, Diffusion):
            check_noise(flow, t, x)

    def check_crossing(self, t: float, before: Array, after: Array, floors: Array) -> None:
        """Refuse a jump of the drift in the state, if a variance is not negligible by then."""
        (x, _), (beyond, covariance) = self.unpack(before), self.unpack(after)
        negligible = floors[: self.size].min() ** 2
        if not (covariance > negligible).any():
            return
        first, second = self.flow.terms(t, x), self.flow.terms(t, beyond)
        slopes = np.nan_to_num(np.abs(self.flow.slopes(t, beyond)))
        smooth = slopes @ (10 * np.abs(beyond - x)) + 1e-9 * np.abs([first, second]).max() + negligible
        if (np.abs(second - first) > smooth).any():
            raise SolverError(
                f"The drift jumps with the state at {self.flow.place(t, beyond)}, where linear noise needs its "
                "derivative. Smooth the switch, for example with tanh, or use solve or simulate."
            )

    def check_smooth(self, t: float, before: Array, after: Array, floors: Array) -> None:
        """As `check_crossing`, for a whole step of rates that cannot be read: halve it where they change most."""
        if not self.noisy:
            return

        def rates(y: Array) -> Array:
            return self.flow.terms(t, self.unpack(y)[0])

        low, high = rates(before), rates(after)
        for k in np.flatnonzero(np.abs(high - low) > 1e-9 * np.abs(high)):
            ends, values = [before, after], [low[k], high[k]]
            for _ in range(_HALVINGS):
                middle = (ends[0] + ends[1]) / 2
                value = rates(middle)[k]
                changes = [abs(value - end) for end in values]
                # A smooth rate soon shares its change between the two halves.
                if min(changes) > 0.1 * max(changes):
                    break
                calm = int(changes[1] < changes[0])
                ends[calm], values[calm] = middle, value
            else:
                self.check_crossing(t, ends[0], ends[1], floors)

    def fire(self, held: Array, t: float, y: Array) -> Array:
        """Return the unknowns after the resets that hold now and, by `held`, did not just before."""
        due = np.zeros(len(held), bool)
        for _ in range(_LONGEST_CASCADE):
            self._check_certain(y)
            holding = self.holding(t, self.unpack(y)[0]) != 0
            due |= holding & ~held
            if not due.any():
                return y
            first, held = int(due.argmax()), holding
            y, due[first] = self._assigned(self._assignments[first], t, y), False
        raise ModelError(f"The resets set each other off without end at t={t:g}. Change their conditions.")

    def _assigned(self, new: dict[int, Expression], t: float, y: Array) -> Array:
        flow, (before, covariance) = self.flow, self.unpack(y)
        after, slopes = before.copy(), np.eye(self.size)
        after[list(new)] = flow.function(list(new.values()))(t, before)
        if not (np.abs(flow.inside(after) - after) <= 1e-9 * (1 + before.max())).all():
            raise ModelError(
                f"A reset at {flow.place(t, before)} leads to {flow.place(t, after)}, which is no state. "
                "Keep its values from 0 to their limits, for example with max or min."
            )
        if not self.noisy:
            return after
        for column, tree in new.items():
            row = [derivative(_unrounded(tree), name) for name in flow.model.variables]
            slopes[column] = flow.function(row)(t, before)
        return self.pack(after, slopes @ covariance @ slopes.T)

    def _check_condition(self, condition: Expression) -> None:
        if self.noisy and not self._moving.isdisjoint(condition.names):
            raise _random_reset(condition)
        for node in walk(condition):
            if not isinstance(node, Call) or node.operation not in ("==", "!="):
                continue
            if any(map(self._varies_smoothly, node.arguments)):
                raise SolverError(
                    f"The reset on {quote(str(condition))} asks for one exact value, which a continuous path "
                    "passes in no time. Write it with >= or <=."
                )

    def _varies_smoothly(self, tree: Expression) -> bool:
        """Whether the path moves a value other than by jumps."""
        if not isinstance(tree, Call):
            return not self._moving.isdisjoint(tree.names)
        parts = tree.arguments[1:] if tree.operation == "where" else tree.arguments
        return tree.operation not in STEPS and any(map(self._varies_smoothly, parts))

    def _check_certain(self, y: Array) -> None:
        """Refuse a condition on a variable that only resets change, once it has become random."""
        if not (self.noisy and self._conditions):
            return
        variances = self.unpack(y)[1].diagonal()
        random = {name for name, value in zip(self.flow.model.variables, variances, strict=True) if value > 0}
        for condition in self._conditions:
            if not random.isdisjoint(condition.names):
                raise _random_reset(condition)


def _random_reset(condition: Expression) -> SolverError:
    return SolverError(
        f"The reset on {quote(str(condition))} fires at a random time, so the distribution is far from normal. "
        "Use mean_field, solve or simulate."
    )


def check_noise(flow: RateEquations, t: float, x: Array) -> None:
    """Refuse a covariance rate that is not finite, or not positive semi-definite."""
    noise = flow.noise(t, x)
    gross = np.abs(noise).max()
    if not np.isfinite(gross) or np.linalg.eigvalsh(noise)[0] < -1e-7 * gross - 1e-12 * (x @ x):
        raise ModelError(
            f"The covariance at {flow.place(t, x)} is not finite, or not positive semi-definite. Mend it."
        )


def _unrounded(tree: Expression) -> Expression:
    """The expression as it looks on the scale of the fluctuations, which is far above one count."""
    if not isinstance(tree, Call):
        return tree
    parts = tuple(map(_unrounded, tree.arguments))
    return parts[0] if tree.operation in ROUNDINGS else Call(tree.operation, parts)

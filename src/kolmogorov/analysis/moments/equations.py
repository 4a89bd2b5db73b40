"""dx/dt = f(x), and with it dΣ/dt = A Σ + Σ Aᵀ + B, as one system of ODEs."""

from __future__ import annotations

import numpy as np

from kolmogorov import limits
from kolmogorov.arrays import Array
from kolmogorov.errors import ModelError, SolverError, quote
from kolmogorov.expressions import Call, Expression, shapes, walk
from kolmogorov.expressions.symbolic import derivative
from kolmogorov.model.chain import Chain
from kolmogorov.model.diffusion import Diffusion
from kolmogorov.model.flow import Flow

_LONGEST_CASCADE = 1000


class Equations:
    """The unknowns are x and, if `noisy`, the upper triangle of Σ after it."""

    def __init__(self, flow: Flow, noisy: bool) -> None:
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
        for condition in rules.conditions if rules else ():
            self._check_condition(condition)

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
        if not self.noisy:
            return np.asarray(own * free)
        matrix, (rows, columns) = np.zeros((len(y), len(y))), np.nonzero(own)
        values = own[rows, columns, None] * (1 + (rows[:, None] == np.arange(self.size)))
        np.add.at(matrix, (self._places[rows], self._places[columns]), values)
        base, steps = self.slope(t, y), 1e-7 * np.maximum(np.abs(y[: self.size]), 1e-6)
        shifts = np.eye(self.size, len(y)) * steps[:, None]
        moving = np.array([self.slope(t, y + shift) - base for shift in shifts]).T / steps
        matrix[:, : self.size] = np.nan_to_num(moving, posinf=0.0, neginf=0.0)
        matrix[: self.size, : self.size] = own
        matrix[:, : self.size] *= free
        return matrix

    def check(self, t: float, y: Array, sizes: Array) -> None:
        """Refuse a point of the path at which the equations do not hold."""
        flow, x = self.flow, self.unpack(y)[0]
        flow.check(t, y[: self.size], sizes[: self.size])
        if self.noisy and isinstance(flow.model, Diffusion):
            check_noise(flow, t, x)

    def check_crossing(self, t: float, before: Array, after: Array, negligible: float) -> None:
        """Refuse a jump of the drift in the state, if a variance is more than `negligible` by then."""
        (x, _), (beyond, covariance) = self.unpack(before), self.unpack(after)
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

    def fire(self, held: Array, t: float, y: Array) -> Array:
        """Return the unknowns after the resets that hold now and, by `held`, did not just before."""
        due = np.zeros(len(held), bool)
        for _ in range(_LONGEST_CASCADE):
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
        names, text = set(self.flow.model.variables), quote(str(condition))
        if self.noisy and not names.isdisjoint(condition.names):
            raise SolverError(
                f"The reset on {text} fires at a random time, so the law is far from normal. "
                "Use mean_field, solve or simulate."
            )
        for node in walk(condition):
            if isinstance(node, Call) and node.operation in ("==", "!=") and not names.isdisjoint(node.names):
                raise SolverError(
                    f"The reset on {text} asks for one exact value, which a continuous path passes in no time. "
                    "Write it with >= or <=."
                )


def check_noise(flow: Flow, t: float, x: Array) -> None:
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
    return parts[0] if tree.operation in shapes.ROUNDINGS else Call(tree.operation, parts)

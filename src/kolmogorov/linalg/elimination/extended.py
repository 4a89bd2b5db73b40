"""Numbers with the digits of a float and a range of billions of decades: digits × 2^(256 × power).

The digits stay between 2^-128 and 2^128, so products of two never leave the range of floats, and a sum needs
at most one exact rescaling. There is no branch that a compiler cannot vectorise.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from kolmogorov._util.arrays import Array
from kolmogorov.linalg.compiling import kernel

Operand: TypeAlias = "ExtendedFloat | Array | float"

BITS = 256
ZERO = -(2**29)
"""The power of zero. Two of them still add within 32 bits."""
UP = 2.0**BITS
DOWN = 2.0**-BITS
_HIGH = 2.0 ** (BITS // 2)
_LOW = 2.0 ** (-BITS // 2)
# A power this far from 0 takes any digits out of the range of floats.
_BEYOND_FLOATS = 6


@kernel
def tidy(digits: float, power: int) -> tuple[float, int]:
    """Bring digits that are at most one step out of range back into it."""
    high = abs(digits) > _HIGH
    low = abs(digits) < _LOW
    scale = DOWN if high else UP if low else 1.0
    return digits * scale, ZERO if digits == 0 else power + high - low


@kernel
def add(a: float, a_power: int, b: float, b_power: int) -> tuple[float, int]:
    """Return a + b. One of them may be an untidy product."""
    gap = a_power - b_power
    a_scale = 1.0 if gap >= 0 else DOWN if gap == -1 else 0.0
    b_scale = 1.0 if gap <= 0 else DOWN if gap == 1 else 0.0
    return tidy(a * a_scale + b * b_scale, a_power if gap >= 0 else b_power)


@dataclass(frozen=True, eq=False)
class ExtendedFloat:
    """An array of such numbers, with the arithmetic that the solvers need."""

    digits: Array
    powers: Array

    # NumPy must not treat this as an element when it stands on the right of an operator.
    __array_ufunc__ = None

    @staticmethod
    def of(values: Operand, powers: Array | int = 0) -> ExtendedFloat:
        """Return values × 2^(256 × powers)."""
        if isinstance(values, ExtendedFloat):
            return values
        values = np.asarray(values, float)
        steps = (np.frexp(values)[1] + (BITS // 2 - 1)) // BITS
        return ExtendedFloat(
            np.ldexp(values, -BITS * steps), np.where(values == 0, ZERO, steps + powers).astype(np.int32)
        )

    def __getitem__(self, index: Array | int) -> ExtendedFloat:
        return ExtendedFloat(self.digits[index], self.powers[index])

    def __mul__(self, other: Operand) -> ExtendedFloat:
        other = ExtendedFloat.of(other)
        return ExtendedFloat.of(self.digits * other.digits, self.powers + other.powers)

    def __truediv__(self, other: Operand) -> ExtendedFloat:
        other = ExtendedFloat.of(other)
        return ExtendedFloat.of(self.digits / other.digits, self.powers - other.powers)

    def __add__(self, other: Operand) -> ExtendedFloat:
        other = ExtendedFloat.of(other)
        top = np.maximum(self.powers, other.powers)
        return ExtendedFloat.of(self.floats(top) + other.floats(top), top)

    def __sub__(self, other: Operand) -> ExtendedFloat:
        other = ExtendedFloat.of(other)
        return self + ExtendedFloat(-other.digits, other.powers)

    def where(self, kept: Array, other: Operand = 0.0) -> ExtendedFloat:
        """These numbers where `kept` holds, and `other` elsewhere."""
        other = ExtendedFloat.of(other)
        return ExtendedFloat(
            np.where(kept, self.digits, other.digits), np.where(kept, self.powers, other.powers)
        )

    def floats(self, unit: Array | int = 0) -> Array:
        """The nearest floats, in units of 2^(256 × unit): 0 or inf beyond their range."""
        with np.errstate(over="ignore", under="ignore"):
            return np.asarray(
                np.ldexp(self.digits, BITS * np.clip(self.powers - unit, -_BEYOND_FLOATS, _BEYOND_FLOATS))
            )

    def log(self) -> Array:
        """The natural logarithms of the magnitudes."""
        with np.errstate(divide="ignore"):
            # Near 1 the power is 0, so that no digits cancel.
            return np.asarray(np.log(np.abs(self.digits)) + self.powers * (BITS * math.log(2)))

    def sqrt(self) -> ExtendedFloat:
        return ExtendedFloat.of(np.sqrt(np.ldexp(self.digits, BITS * (self.powers % 2))), self.powers // 2)

    def sum(self) -> ExtendedFloat:
        top = self.powers.max(initial=ZERO)
        return ExtendedFloat.of(self.floats(top).sum(), top)

    def sums(self, groups: Array, count: int) -> ExtendedFloat:
        """The sum over each of the groups 0, ..., count - 1."""
        top = np.full(count, ZERO, np.int32)
        np.maximum.at(top, groups, self.powers)
        return ExtendedFloat.of(np.bincount(groups, self.floats(top[groups]), count), top)

    def least(self, groups: Array, count: int) -> ExtendedFloat:
        """The smallest in each group, of numbers that are not negative. No group may be empty."""
        bottom = np.full(count, -ZERO, np.int32)
        digits = np.full(count, np.inf)
        np.minimum.at(bottom, groups, self.powers)
        np.minimum.at(digits, groups, self.floats(bottom[groups]))
        return ExtendedFloat.of(digits, bottom)

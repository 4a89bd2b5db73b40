"""The error of a result, by its source."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Error:
    """Parts of an L1 error, which add up to its `total`.

    Attributes
    ----------
    inherited
        From the initial distribution, as after `starting_from`.
    truncation
        From the states, or the part of the domain, that were left out.
    method
        From the integrator or the mesh.
    rounding
        From floating-point arithmetic.
    proved
        Whether every part is a bound. An error is an estimate unless the method that made it says so.
    """

    inherited: float = 0.0
    truncation: float = 0.0
    method: float = 0.0
    rounding: float = 0.0
    proved: bool = False

    @property
    def total(self) -> float:
        return self.inherited + self.truncation + self.method + self.rounding

    @property
    def kind(self) -> str:
        """The `error_kind` of a result."""
        return "bound" if self.proved else "estimate"

    def __add__(self, other: Error) -> Error:
        return Error(
            inherited=self.inherited + other.inherited,
            truncation=self.truncation + other.truncation,
            method=self.method + other.method,
            rounding=self.rounding + other.rounding,
            proved=self.proved and other.proved,
        )


EXACT = Error(proved=True)
"""No error at all, with which a sum of errors starts."""

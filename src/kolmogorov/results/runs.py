"""Simulated runs, followed whole or up to a first passage."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from kolmogorov._util.arrays import Array, frozen
from kolmogorov.errors import InputError, quote
from kolmogorov.models.scope import FrozenMapping
from kolmogorov.plotting.axes import known_options
from kolmogorov.results.base import Result
from kolmogorov.results.samples import chosen, origin, variable

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Paths(Result):
    """Whole paths. `paths[k]` is run k as a dict of arrays: its times under `"t"`, and each variable.

    A path has a point at the start, after every jump or step, and at the end. A chain keeps each state
    until the next point.

    Attributes
    ----------
    times, values
        The points of all runs, one run after another.
    offsets
        Run k has the points from `offsets[k]` up to `offsets[k + 1]`.
    """

    times: Array
    values: Mapping[str, Array]
    offsets: Array
    seed: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        values = FrozenMapping({name: frozen(array) for name, array in self.values.items()})
        self._set(times=frozen(self.times), values=values, offsets=frozen(self.offsets))

    @property
    def variables(self) -> tuple[str, ...]:
        """The names of the variables."""
        return tuple(self.values)

    def __len__(self) -> int:
        return len(self.offsets) - 1

    def __getitem__(self, run: int) -> dict[str, Array]:
        if not isinstance(run, int | np.integer):
            raise InputError(f"paths[k] takes the number of a run, not {quote(run)}. Write paths[0]['X'].")
        k = range(len(self))[run]
        points = slice(self.offsets[k], self.offsets[k + 1])
        return {"t": self.times[points], **{name: array[points] for name, array in self.values.items()}}

    def __iter__(self) -> Iterator[dict[str, Array]]:
        return (self[k] for k in range(len(self)))

    def plot(self, ax: Axes | None = None, *, variables: Any = None, **style: Any) -> Axes:
        """Draw the paths against time, a colour for each variable; by default the first six."""
        from kolmogorov.plotting import samples as pictures

        values = {name: variable(self.values, name) for name in chosen(variables, self.variables[:6])}
        with known_options(style):
            return pictures.paths(ax, self.times, values, self.offsets, **style)

    def __repr__(self) -> str:
        return (
            f"Paths of {', '.join(self.variables)}: {len(self):,} run{'s' * (len(self) > 1)} up to "
            f"t={self.times.max():g}, {len(self.times):,} points{origin(self.method, self.seed)}"
        )


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PassageTimes(Result):
    """When each run first met a condition.

    Attributes
    ----------
    times
        The time of arrival; inf for a run that had not arrived by `horizon`.
    values
        For each variable, its value when the run arrived or was stopped.
    """

    times: Array
    horizon: float
    values: Mapping[str, Array]
    seed: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        values = FrozenMapping({name: frozen(array) for name, array in self.values.items()})
        self._set(times=frozen(self.times), values=values)

    @property
    def arrived(self) -> Array:
        """Which runs arrived."""
        return np.asarray(np.isfinite(self.times))

    def __getitem__(self, name: str) -> Array:
        return variable(self.values, name)

    def plot(self, ax: Axes | None = None, **style: Any) -> Axes:
        """Draw the share of the runs that have not arrived yet, against time."""
        from kolmogorov.plotting import samples as pictures

        with known_options(style):
            return pictures.survival(ax, self.times, self.horizon, **style)

    def __repr__(self) -> str:
        times = self.times[self.arrived]
        text = f"PassageTimes: {len(times):,} of {len(self.times):,} runs arrived"
        text += f" by t={self.horizon:g}" * (self.horizon < np.inf) + origin(self.method, self.seed)
        if len(times) > 1:
            return f"{text}\n  among those: mean {times.mean():.6g}, std {times.std(ddof=1):.6g}"
        return text + "".join(f"\n  at t={time:.6g}" for time in times)

"""Simulated runs, followed whole or up to a first passage."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from kolmogorov._util.aliases import Names
from kolmogorov._util.arrays import Array, frozen
from kolmogorov.errors import InputError, quote
from kolmogorov.models.scope import FrozenMapping
from kolmogorov.plotting import samples as pictures
from kolmogorov.plotting.axes import known_options
from kolmogorov.plotting.series import MOST_CURVES
from kolmogorov.results.arguments import picked
from kolmogorov.results.base import Result
from kolmogorov.results.columns import Columns, joined
from kolmogorov.results.samples import variable
from kolmogorov.results.summaries import counted, provenance

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Paths(Result):
    """Whole paths, from `simulate_paths`.

    `paths[k]` is run k as a dict of arrays: its times under `"t"`, and each variable.

    A path has a point at the start, after every jump or step, and at the end. A chain keeps each state
    until the next point.

    Attributes
    ----------
    times, values : ndarray, dict of ndarray
        The points of all runs, one run after another.
    offsets : ndarray
        Run k has the points from `offsets[k]` up to `offsets[k + 1]`.
    seed : int
        The seed that gives these paths again.

    Examples
    --------
    >>> import kolmogorov as kg
    >>> paths = kg.simulate_paths(kg.Chain(["X -> ; X"], initial={"X": 3}), 100, runs=2, seed=1)
    >>> print(len(paths), paths[0]["X"])
    2 [3 2 1 0 0]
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

    def plot(self, ax: Axes | None = None, *, variables: Names | None = None, **style: object) -> Axes:
        """Draw the paths against time, in a colour for each variable.

        Parameters
        ----------
        ax
            The Matplotlib axes to draw on. By default, those of a new figure.
        variables
            One name or more. By default, the first six variables.
        **style
            Options for Matplotlib, such as `label=` and `color=`.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.
        """
        names = picked(variables) or self.variables[:MOST_CURVES]
        values = {name: variable(self.values, name) for name in names}
        with known_options(style):
            return pictures.paths(ax, self.times, values, self.offsets, style)

    def _columns(self) -> Columns:
        runs = np.repeat(np.arange(len(self)), np.diff(self.offsets))
        return joined({"run": runs, "time": self.times}, self.values, {})

    def __repr__(self) -> str:
        return (
            f"Paths of {', '.join(self.variables)}: {counted(len(self), 'run')} up to "
            f"t={self.times.max():g}, {len(self.times):,} points{provenance(self.method, self.seed)}"
        )


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PassageTimes(Result):
    """When each run first met a condition, from `simulate_passage`.

    Attributes
    ----------
    times : ndarray
        The time of arrival; inf for a run that had not arrived by `horizon`.
    values : dict of ndarray
        For each variable, its value when the run arrived or was stopped.
    horizon : float
        The time at which runs were stopped.
    seed : int
        The seed that gives these runs again.

    Examples
    --------
    >>> import kolmogorov as kg
    >>> ends = kg.simulate_passage(kg.Chain(["X -> ; X"], initial={"X": 3}), "X == 0", runs=100, seed=1)
    >>> print(ends.times.shape, ends.arrived.all())
    (100,) True
    """

    times: Array
    horizon: float
    values: Mapping[str, Array]
    seed: int | None = None

    _row_axis: ClassVar[str] = "run"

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

    def plot(self, ax: Axes | None = None, **style: object) -> Axes:
        """Draw the share of the runs that have not arrived yet, against time.

        Parameters
        ----------
        ax
            The Matplotlib axes to draw on. By default, those of a new figure.
        **style
            Options for Matplotlib, such as `label=` and `color=`.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.
        """
        with known_options(style):
            return pictures.survival(ax, self.times, self.horizon, style)

    def _columns(self) -> Columns:
        return joined({"run": np.arange(len(self.times)), "time": self.times}, self.values, {})

    def __repr__(self) -> str:
        times = self.times[self.arrived]
        text = f"PassageTimes: {len(times):,} of {len(self.times):,} runs arrived"
        if self.horizon < np.inf:
            text += f" by t={self.horizon:g}"
        text += provenance(self.method, self.seed)
        if len(times) > 1:
            return f"{text}\n  among those: mean {times.mean():.6g}, std {times.std(ddof=1):.6g}"
        return text + "".join(f"\n  at t={time:.6g}" for time in times)

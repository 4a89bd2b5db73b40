"""The distribution of a diffusion over time."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from functools import partial

import numpy as np

from kolmogorov._util.aliases import Cells
from kolmogorov._util.arrays import Array, distinct_times
from kolmogorov._util.itemised_error import Error
from kolmogorov._util.progress import Progress
from kolmogorov.discretization.elements.barriers import barriers
from kolmogorov.discretization.elements.boundary_conditions import build_domain
from kolmogorov.errors import InputError
from kolmogorov.models.diffusion import Diffusion
from kolmogorov.results.density import Density
from kolmogorov.results.solution import Deferred, Solution
from kolmogorov.solvers.diffusions.evolution import Evolution
from kolmogorov.solvers.diffusions.settings import METHOD, Settings
from kolmogorov.solvers.diffusions.start import InitialDistribution

# A tolerance of which the start takes more than this share leaves too little to solve with.
_MOST_INHERITED_SHARE = 0.98


def solve(
    model: Diffusion,
    times: Array,
    *,
    tol: float | None,
    method: str,
    start: float,
    cells: Cells,
    progress: bool | None,
) -> Solution:
    """Return the distributions at `times`, which are checked already, as are `method` and `start`."""
    settings = Settings.of(model, tol, cells)
    inherited = Error(inherited=0.0 if model.start is None else model.start.error)
    if tol is not None and cells is None:
        settings = _less_inherited(settings, inherited.total)
    initial = InitialDistribution(model, settings.tol)
    distinct, order = distinct_times(times)
    makers: list[Callable[..., Density]] = []
    errors: list[float] = []
    if distinct[0] == start:
        makers.append(partial(dataclasses.replace, initial.density, scope=model.scope))
        errors.append(initial.error)
        if initial.error > settings.tol + inherited.total:
            raise InputError(f"The start cannot be held to within tol={settings.tol:g}. Give a larger tol.")
    domain = build_domain(model, barriers(model, initial.states), t=start)
    with Progress("solve", progress) as bar:
        evolution = Evolution(domain, initial, settings, start, method, bar)
        for stage in evolution.stages(distinct[distinct > start]):
            coordinates = stage.grid.domain.coordinate_map
            makers += [partial(Density.of, each, coordinates, scope=model.scope) for each in stage.measures]
            errors += [(error + inherited).total for error in stage.errors]
    methods = " + ".join([METHOD, *evolution.methods])
    work = dict(evolution.work)
    shared = {"model": model, "method": methods, "work": work, "error_kind": "estimate"}
    densities = [
        partial(makers[k], time=float(t), error=errors[k], **shared)
        for t, k in zip(times, order, strict=True)
    ]
    return Solution(
        model=model,
        times=times,
        laws=Deferred(densities),
        error=np.array(errors)[order],
        error_kind="estimate",
        method=methods,
        work=work,
    )


def _less_inherited(settings: Settings, inherited: float) -> Settings:
    """The settings with the part of a given tolerance that the start leaves."""
    if inherited >= _MOST_INHERITED_SHARE * settings.tol:
        raise InputError(
            f"The distribution at the start has error {inherited:.1e}, which leaves nothing of "
            f"tol={settings.tol:g}. Give a larger tol."
        )
    return dataclasses.replace(settings, tol=settings.tol - inherited)

"""The steady state and the quasi-stationary distribution of a diffusion, from the generator of its grid."""

from __future__ import annotations

import math
from typing import TypeVar

import numpy as np

from kolmogorov._util.aliases import Cells
from kolmogorov._util.arrays import Array
from kolmogorov._util.itemised_error import Error
from kolmogorov.discretization.elements.barriers import barriers, refuse_cut_circles
from kolmogorov.discretization.elements.boundary_conditions import build_domain, closed_for_steady_state
from kolmogorov.discretization.elements.grid import SpectralGrid
from kolmogorov.errors import InputError, SolverError, quote
from kolmogorov.longrun import Eigenmode, limit_distribution, slowest_mode
from kolmogorov.models.diffusion import Diffusion
from kolmogorov.quadrature.piecewise import Piecewise
from kolmogorov.results.density import Density, QuasiStationaryDensity
from kolmogorov.solvers.diffusions import settings as shared
from kolmogorov.solvers.diffusions.band_edge import band_edge, edge_masses, require_light_start
from kolmogorov.solvers.diffusions.long_run_meshes import Answer, Checked, LongRunRefinement
from kolmogorov.solvers.diffusions.settings import Settings
from kolmogorov.solvers.diffusions.start import InitialDistribution
from kolmogorov.solvers.diffusions.targets import Target

METHOD = f"{shared.METHOD} + elimination"
ROUNDING = Error(rounding=1e-14)
"""Two grids may agree to the last bit, and still both be rounded."""

_Found = TypeVar("_Found")
_Density = TypeVar("_Density", bound=Density)


def stationary(model: Diffusion, *, tol: float | None, cells: Cells) -> Density:
    """Return the limit of the distribution from the start."""
    settings = Settings.of(model, tol, cells)
    initial = InitialDistribution(model, settings.tol)
    refuse_cut_circles(model, initial.states)
    domain = build_domain(model, barriers(model, initial.states))
    absorbs = any(face.absorbs for _, _, face in domain.all_faces())
    if not absorbs:
        domain = closed_for_steady_state(domain, settings.tol)

    def ask(grid: SpectralGrid) -> Answer[None]:
        limit = limit_distribution(grid.generator(), initial.masses(grid))
        time_shares = limit.sojourn / (np.abs(limit.sojourn).sum() or 1.0)
        guide = np.where(grid.outside, limit.probabilities, time_shares)
        return Answer(grid, grid.nonnegative_measure(limit.probabilities), np.empty(0), guide, None)

    refinement = LongRunRefinement(
        ask, settings, "escaping" if absorbs else "none", "stationary distribution"
    )
    checked = refinement.run(settings.long_run_mesh(domain, initial, start_matters=absorbs))
    return _result(Density, refinement, checked, Error(inherited=initial.error if absorbs else 0.0))


def quasi_stationary(
    model: Diffusion, until: str, *, tol: float | None, cells: Cells
) -> QuasiStationaryDensity:
    """Return the limit of the distribution, given that `until` has not happened."""
    settings = Settings.of(model, tol, cells)
    initial = InitialDistribution(model, settings.tol)
    target = Target(model, initial, until)
    if target.domain is None:
        raise InputError(f"The start already meets {quote(until)}, so nothing survives. Start elsewhere.")
    edge = band_edge(target.domain, settings.tol)
    if edge is not None:
        require_light_start(target.domain, edge)

    def ask(grid: SpectralGrid) -> Answer[Eigenmode]:
        stopped = target.stopped(grid)[0]
        if not stopped.any():
            raise SolverError(
                f"{quote(until)} cannot be reached, so nothing decays. Check the condition, or use stationary."
            )
        if edge is None:
            mode = slowest_mode(grid.generator(), initial.masses(grid), stopped)
        else:
            masses = edge_masses(grid, stopped, edge)
            mode = Eigenmode(masses, edge.rate, math.log(edge.rate), edge.error, {}, componentwise=False)
        measure = _surviving(grid, mode.probabilities, stopped)
        return Answer(grid, measure, np.array([mode.log_rate]), mode.probabilities, mode)

    refinement = LongRunRefinement(ask, settings, "none", "quasi-stationary distribution")
    checked = refinement.run(settings.long_run_mesh(target.domain, initial))
    mode = checked.best.found
    decay = {"decay_rate": mode.rate, "log_decay_rate": mode.log_rate}
    return _result(QuasiStationaryDensity, refinement, checked, Error(method=mode.error), **decay)


def _surviving(grid: SpectralGrid, masses: Array, stopped: Array) -> Piecewise:
    """The distribution without atoms where it stops. The density there is part of it, though those states are not."""
    alive = 1.0 * ~grid.atom_cells(stopped)
    measure = grid.measure(masses).scaled(alive).positivity_limited()
    return measure.scaled(alive / measure.masses.sum())


def _result(
    kind: type[_Density],
    refinement: LongRunRefinement[_Found],
    checked: Checked[_Found],
    other_error: Error,
    **fields: float,
) -> _Density:
    domain = checked.best.grid.domain
    worst = int(checked.errors.argmax())
    error = Error(truncation=checked.truncation[worst], method=checked.method[worst]) + other_error + ROUNDING
    return kind.of(
        checked.best.measure,
        domain.coordinate_map,
        scope=domain.model.scope,
        model=domain.model,
        method=METHOD,
        work=dict(refinement.work),
        error=error.total,
        error_kind=error.kind,
        **fields,
    )

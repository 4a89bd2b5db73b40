"""A model's generator Q and its transition matrix P(dt)."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from kolmogorov._util.arguments import number, positive
from kolmogorov._util.arrays import EPS, Array
from kolmogorov.errors import InputError, quote
from kolmogorov.integrators import dense_exponential
from kolmogorov.linalg.generators import Generator
from kolmogorov.models.base import Model, require_model
from kolmogorov.models.chain import event_chain
from kolmogorov.models.discrete import DiscreteChain, check_step
from kolmogorov.models.stepped import SteppedChain
from kolmogorov.results.matrix import Matrix
from kolmogorov.solvers.dispatch import solver_for


def generator(model: Model, *, time: float | None = None, cells: Any = None) -> Matrix:
    """Return the Q of dp/dt = Q p on the states that can be reached. Its columns sum to zero.

    A model whose rates depend on `t` needs the `time` at which to take them, and those rates then decide which
    states can be reached. `cells` sets a diffusion's grid.
    """
    if isinstance(model, DiscreteChain):
        raise InputError("A discrete chain has no generator. transition_matrix(model) gives its P.")
    moves, states = _generator(model, time, cells)
    return Matrix(model=model, method="generator", matrix=moves.matrix(), states=states)


def transition_matrix(
    model: Model,
    dt: float | None = None,
    exact: bool = False,
    *,
    time: float | None = None,
    cells: Any = None,
) -> Matrix:
    """Return P(dt) = I + Q dt, or with `exact` P(dt) = exp(Q dt). Its columns sum to one.

    For a discrete chain, `dt` is its own step by default, and may be a multiple of it. `time` and `cells`
    are as for `generator`.
    """
    require_model(model)
    if not isinstance(exact, bool | np.bool_):
        raise InputError(f"exact is {quote(exact)}. Give True or False.")
    if isinstance(model, DiscreteChain):
        return _discrete(model, dt, exact, time, cells)
    if dt is None:
        raise InputError("A model in continuous time has a P for each step. Say which, as in dt=0.01.")
    dt = positive(dt, "dt")
    if exact and model.depends_on_time:
        raise InputError("exp(Q dt) is not exact when rates depend on time. Use solve, or leave exact out.")
    moves, states = _generator(model, time, cells)
    if exact:
        return _power(model, moves, states, dt, False)
    check_step(model.scope, dt, states, moves.exit_rates)
    if time is not None:
        _refuse_reset(model, states, time, time + dt + 4 * EPS * abs(time + dt))
    return _first_order(model, moves.scaled(dt), states)


def _discrete(model: DiscreteChain, dt: float | None, exact: bool, time: float | None, cells: Any) -> Matrix:
    if exact:
        raise InputError("A discrete chain's P is exact as it stands. Leave exact out.")
    steps = 1.0 if dt is None else float(model.steps(np.array([positive(dt, "dt")]))[0])
    if steps != 1 and model.depends_on_time:
        raise InputError("P changes from step to step when rates depend on time. Leave dt out, or use solve.")
    step = None
    if time is not None and model.depends_on_time:
        # The instant is the one that solve takes for this step, to the last digit.
        step = float(model.steps(np.array([number(time, "time")]))[0])
        time = step * model.dt
    moves, states = _generator(model, time, cells)
    if step is not None:
        _refuse_reset(model, states, step * model.dt, (step + 1) * model.dt)
    if isinstance(model, SteppedChain):
        model.check_step(states, moves.exit_rates)
    moves = moves.scaled(model.dt)
    return _first_order(model, moves, states) if steps == 1 else _power(model, moves, states, steps, True)


def _refuse_reset(model: Model, states: Array, begin: float, end: float) -> None:
    chain = event_chain(model)
    if chain is None:
        return
    due = chain.reset_rules.holding(states, end) & ~chain.reset_rules.holding(states, begin)
    for k in np.flatnonzero(due.any(axis=1))[:1]:
        raise InputError(
            f"The reset {quote(list(chain.resets)[k])} fires between t={begin:g} and t={end:g}, and P(dt) holds "
            "only the events. Take another step, or use solve."
        )


def _first_order(model: Model, chances: Generator, states: Array) -> Matrix:
    matrix = sparse.csc_array(
        chances.off_diagonal + sparse.diags_array(np.maximum(1 - chances.exit_rates, 0), format="csc")
    )
    return Matrix(model=model, method="one step", matrix=matrix, states=states)


def _power(model: Model, moves: Generator, states: Array, span: float, discrete: bool) -> Matrix:
    matrix, error = dense_exponential.exponential(moves, span, discrete)
    return Matrix(model=model, method="squaring", matrix=sparse.csc_array(matrix), states=states, error=error)


def _generator(model: Model, time: float | None, cells: Any) -> tuple[Generator, Array]:
    if require_model(model).depends_on_time != (time is not None):
        raise InputError(
            "The model depends on time, so it has a matrix for each instant. Say which, as in time=0."
            if time is None
            else "The model does not depend on time. Leave time out."
        )
    time = 0.0 if time is None else number(time, "time")
    return solver_for(model, cells).generator(time)

"""The matrices that users ask for, from a model's generator Q.

In continuous time P(dt) = exp(Q dt), or I + Q dt to first order. A discrete chain has P = I + Q dt by definition,
and its power for several steps. Columns are the states that are left, and rows those that are entered.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy import sparse

from kolmogorov._util.arrays import EPS, Array
from kolmogorov.errors import InputError, quote
from kolmogorov.integrators import dense_exponential
from kolmogorov.linalg.generators import Generator
from kolmogorov.models.base import Model
from kolmogorov.models.chain import event_chain
from kolmogorov.models.discrete import DiscreteChain, check_step
from kolmogorov.models.stepped import SteppedChain
from kolmogorov.results.matrix import Matrix

Assemble: TypeAlias = Callable[[float], tuple[Generator, Array]]
"""Given a time, a model's generator then, and its n × d states."""

# time + dt may round to just below the time of a reset that is meant to end the step.
_STEP_END_ROUNDING = 4 * EPS


def generator(model: Model, assemble: Assemble, time: float | None) -> Matrix:
    """Return the Q of a model in continuous time."""
    rates, states = assemble(_instant(model, time))
    return Matrix(model=model, method="generator", matrix=rates.matrix(), states=states)


def continuous_transitions(
    model: Model, assemble: Assemble, dt: float | None, *, exact: bool, time: float | None
) -> Matrix:
    """Return the P(dt) of a model in continuous time."""
    if dt is None:
        raise InputError("A model in continuous time has a P for each step. Say which, as in dt=0.01.")
    if exact and model.depends_on_time:
        raise InputError("exp(Q dt) is not exact when rates depend on time. Use solve, or leave exact out.")
    rates, states = assemble(_instant(model, time))
    if exact:
        return _by_squaring(model, rates, states, dt, discrete=False)
    check_step(model.scope, dt, states, rates.exit_rates)
    if time is not None:
        end = time + dt
        _refuse_reset(model, states, time, end + _STEP_END_ROUNDING * abs(end))
    return _one_step(model, rates.scaled(dt), states)


def discrete_transitions(
    model: DiscreteChain, assemble: Assemble, dt: float | None, *, exact: bool, time: float | None
) -> Matrix:
    """Return the P of a discrete chain, or its power if `dt` spans several steps."""
    if exact:
        raise InputError("A discrete chain's P is exact as it stands. Leave exact out.")
    steps = 1.0 if dt is None else _steps_to(model, dt)
    if steps != 1 and model.depends_on_time:
        raise InputError("P changes from step to step when rates depend on time. Leave dt out, or use solve.")
    steps_before = _steps_to(model, _instant(model, time))
    # The instant is the one that solve takes for this step, to the last digit.
    begin = steps_before * model.dt
    rates, states = assemble(begin)
    if time is not None:
        _refuse_reset(model, states, begin, (steps_before + 1) * model.dt)
    if isinstance(model, SteppedChain):
        model.check_step(states, rates.exit_rates)
    probabilities = rates.scaled(model.dt)
    if steps == 1:
        return _one_step(model, probabilities, states)
    return _by_squaring(model, probabilities, states, steps, discrete=True)


def _instant(model: Model, time: float | None) -> float:
    """The time at which to take the rates. It must be given if they depend on it, and only then."""
    if time is None and model.depends_on_time:
        raise InputError(
            "The model depends on time, so it has a matrix for each instant. Say which, as in time=0."
        )
    if time is not None and not model.depends_on_time:
        raise InputError("The model does not depend on time. Leave time out.")
    return 0.0 if time is None else time


def _steps_to(model: DiscreteChain, time: float) -> float:
    return float(model.steps(np.array([time]))[0])


def _refuse_reset(model: Model, states: Array, begin: float, end: float) -> None:
    """Refuse a step in which a reset fires, since the matrix would leave it out."""
    chain = event_chain(model)
    if chain is None:
        return
    turns_true = chain.reset_rules.holding(states, end) & ~chain.reset_rules.holding(states, begin)
    fires = turns_true.any(axis=1)
    if fires.any():
        name = list(chain.resets)[fires.argmax()]
        raise InputError(
            f"The reset {quote(name)} fires between t={begin:g} and t={end:g}, and P(dt) holds "
            "only the events. Take another step, or use solve."
        )


def _one_step(model: Model, probabilities: Generator, states: Array) -> Matrix:
    """I + Q dt, given Q dt."""
    staying = sparse.diags_array(np.maximum(1 - probabilities.exit_rates, 0), format="csc")
    matrix = sparse.csc_array(probabilities.off_diagonal + staying)
    return Matrix(model=model, method="one step", matrix=matrix, states=states)


def _by_squaring(model: Model, rates: Generator, states: Array, span: float, *, discrete: bool) -> Matrix:
    """exp(Q span), or (I + Q)^span for a discrete chain."""
    matrix, error = dense_exponential.exponential(rates, span, discrete)
    return Matrix(model=model, method="squaring", matrix=sparse.csc_array(matrix), states=states, error=error)

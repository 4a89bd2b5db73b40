"""Whether a quantity that has reached 0 can rise again, so that its first 0 is not its end."""

from __future__ import annotations

import contextlib
from typing import NamedTuple

import numpy as np

from kolmogorov._util.arrays import Array
from kolmogorov.discretization.projection.regions import reachable_region
from kolmogorov.errors import KolmogorovError, quote, warn
from kolmogorov.expressions import Expression
from kolmogorov.expressions.shapes import is_affine
from kolmogorov.models.base import Model, is_distribution
from kolmogorov.models.chain import event_chain
from kolmogorov.models.counts import CountModel
from kolmogorov.models.diffusion import Diffusion
from kolmogorov.results.passage import Passage

_STATES_SEARCHED = 2**11
_TIMES_SEARCHED = 16


class _Inflows(NamedTuple):
    """The events of a chain, or the drifts of a diffusion: their `rates`, and the variables that each `raises`."""

    rates: Array
    raises: Array


def summands(model: Model, tree: Expression) -> Array | None:
    """Return which variables an expression adds up, with positive weights; None if it is no such sum."""
    if not is_affine(tree, set(model.variables)):
        return None
    d = len(model.variables)
    *weights, constant = model.scope.evaluate(tree, np.eye(d + 1, d))
    return np.array(weights) > 0 if constant == 0 and min(weights) >= 0 < max(weights) else None


def warn_of_comeback(model: Model, text: str, tree: Expression, passage: Passage) -> None:
    """Warn if the expression can leave 0 again, and name the sum that cannot, if there is one."""
    gone = summands(model, tree)
    times = np.linspace(0, min(passage.horizon, 10.0), _TIMES_SEARCHED if model.depends_on_time else 1)
    states = None
    # Past the target the model need not be sound, and the answer does not depend on that.
    with contextlib.suppress(KolmogorovError), np.errstate(all="ignore"):
        if isinstance(model, CountModel):
            states = _states_after(model, tree, gone, passage, times)
        elif isinstance(model, Diffusion) and gone is not None:
            states = _pushed_back(model, gone, times)
    if states is None:
        return
    carriers = None if gone is None else _carriers(model, gone, states, times)
    meaning = f"This is the first time that {text} is 0, which need not be its end"
    if gone is None or carriers is None or not carriers.any():
        message = f"{meaning}: it can come back. If the first time is meant, use first_passage, which does not warn."
    else:
        names = np.array(model.variables)
        total = quote(" + ".join(names[gone | carriers]), 400)
        message = (
            f"{meaning}: {', '.join(names[carriers])} can bring it back. For the end, ask for the extinction of "
            f"{total}. If the first time is meant, use first_passage, which does not warn."
        )
    warn(message)


def _states_after(
    model: CountModel, tree: Expression, gone: Array | None, passage: Passage, times: Array
) -> Array | None:
    """States that follow a 0 of the expression, if it is not 0 in them all."""
    if passage.arrival is not None:
        likeliest = np.argsort(-passage.arrival.probabilities)[: _STATES_SEARCHED // 2]
        zeros = passage.arrival.states[likeliest]
    elif passage.parts and not passage.parts[0].number("probability").digits:
        return None
    else:
        start = model.initial_distribution()
        seeds = start.states[[start.probabilities.argmax()]]
        nearby = reachable_region(model, seeds, _STATES_SEARCHED, times=times).states
        zeros = nearby[model.scope.evaluate(tree, nearby) == 0]
        if not len(zeros) and gone is not None:
            zeros = np.where(gone, 0, seeds)
    if not len(zeros):
        return None
    states = reachable_region(model, zeros, len(zeros) + _STATES_SEARCHED, times=times).states
    return states if model.scope.evaluate(tree, states).any() else None


def _pushed_back(model: Diffusion, gone: Array, times: Array) -> Array | None:
    """States around the start, if the drift raises the `gone` variables from 0 there and no wall holds them."""
    held = [wall.name for wall in model.finite_boundaries if wall.rule == "absorbing" and wall.offset == 0]
    if np.isin(np.array(model.variables)[gone], held).all():
        return None
    centre = _centre(model)
    # A carrier may start at 0 and be made later.
    states = np.array([centre, np.where(centre == 0, np.abs(centre).max() / 100, centre)])
    return states if _feeding(model, gone, gone, states, times).any() else None


def _centre(model: Model) -> Array:
    """A typical state at the start."""
    if model.start is not None:
        return np.asarray(model.start.probabilities @ model.start.states)
    return np.array(
        [v.median() if is_distribution(v) else model.scope.constant(v, k) for k, v in model.initial.items()]
    )


def _carriers(model: Model, gone: Array, states: Array, times: Array) -> Array | None:
    """The variables that must be 0 as well for those that are `gone` to stay so. None if they rise from nothing."""
    if isinstance(model, CountModel) and model.stoichiometry is None:
        return None
    # An infection stops without hosts too, so the variables that start highest are the first to be let go.
    by_plenty = np.argsort(-_centre(model), kind="stable")
    total = gone.copy()
    while (feeding := _feeding(model, total, total, states, times)).any():
        emptied = np.ones(len(total), bool)
        if _feeding(model, total, emptied, states, times)[feeding].any():
            return None
        for k in by_plenty[~total[by_plenty]]:
            emptied[k] = False
            emptied[k] = _feeding(model, total, emptied, states, times)[feeding].any()
        total = emptied
    return total & ~gone


def _feeding(model: Model, fed: Array, emptied: Array, states: Array, times: Array) -> Array:
    """Which inflows raise a `fed` variable in some of the states, once the `emptied` variables are set to 0."""
    probes = np.repeat(np.where(emptied, 0, states), len(times), axis=0)
    inflows = _inflows(model, probes, np.tile(times, len(states)))
    return np.asarray((inflows.rates > 0).any(axis=1) & inflows.raises[:, fed].any(axis=1))


def _inflows(model: Model, states: Array, times: Array) -> _Inflows:
    if isinstance(model, Diffusion):
        drifts = [model.scope.evaluate(model.drift[name], states, times) for name in model.variables]
        return _Inflows(np.array(drifts), np.eye(len(drifts), dtype=bool))
    assert isinstance(model, CountModel)
    chain = event_chain(model)
    assert chain is not None
    return _Inflows(chain.rates_at(states, times), chain.stoichiometry > 0)

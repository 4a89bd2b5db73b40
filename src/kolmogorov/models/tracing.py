"""The formula of a rate that is a Python function: found by calling it on symbols, then checked on numbers.

No formula is kept, because the function may read a global that changes between two questions.
"""

import numpy as np

from kolmogorov._util.arrays import Array
from kolmogorov.errors import ModelError, quote
from kolmogorov.expressions import Expression
from kolmogorov.models.events import Rate
from kolmogorov.models.scope import Scope
from kolmogorov.models.symbols import Unreadable, formula_of

# A formula and its function round differently, and a difference of near equals magnifies that.
_RELATIVE_SLACK = 1e-9
# Where the rate is about 0, the slack is this share of its median size.
_SLACK_OF_TYPICAL = 1e-12
# The states and times in which a formula is checked. More would cost time at each question, and catch a function
# that leaves its formula in a smaller region.
_TRIAL_POINTS = 64
_LARGEST_COUNTS = (2, 4000)
_DECADES_OF_TIME = (-2, 3.5)


def traced(rate: Rate) -> Expression:
    """Return the expression of a rate, in terms of the variables, the parameters and `t`."""
    if rate.tree is not None:
        return rate.tree
    tree = checked_formula(rate, fixed_parameters=False)
    if tree is None:
        raise ModelError(
            f"The rate of event {quote(rate.event)} is a function whose formula cannot be read, and a "
            "diffusion needs it. Write the rate as text, or with arithmetic and NumPy's functions alone."
        )
    return tree


def checked_formula(rate: Rate, *, fixed_parameters: bool) -> Expression | None:
    """Return the `candidate_formula` of a function, if it gives the function's values in scattered states."""
    tree = candidate_formula(rate, fixed_parameters=fixed_parameters)
    if tree is None or not matches(tree, rate, *_trial_points(rate.scope)):
        return None
    return tree


def candidate_formula(rate: Rate, *, fixed_parameters: bool) -> Expression | None:
    """Return what a function does to symbols, if that is a formula. Check it with `matches`.

    With `fixed_parameters` the function gets those as numbers, so that it may do anything with them.
    """
    scope = rate.scope
    arguments: dict[str, Expression | float] = {}
    for name, tree in rate.arguments.items():
        is_fixed = fixed_parameters and tree.names <= scope.parameters.keys()
        arguments[name] = scope.constant(tree, name) if is_fixed else tree
    try:
        return formula_of(rate.function, arguments)
    except Unreadable:
        return None


def matches(tree: Expression, rate: Rate, states: Array, times: Array) -> bool:
    """Tell whether a formula gives the rate at the n × d `states` and their n `times`, wherever it has one."""
    expected = rate.at(states, times)
    defined = np.isfinite(expected)
    if not defined.any():
        return False
    found = rate.scope.evaluate(tree, states, times)[defined]
    slack = _SLACK_OF_TYPICAL * np.median(np.abs(expected[defined]))
    return bool(np.allclose(found, expected[defined], rtol=_RELATIVE_SLACK, atol=slack))


def _trial_points(scope: Scope) -> tuple[Array, Array]:
    """Counts from 0 to thousands and times from 0.01 to thousands, the same at each call."""
    random = np.random.default_rng(0)
    scales = np.geomspace(*_LARGEST_COUNTS, _TRIAL_POINTS)[:, None]
    states = np.floor(scales * random.random((_TRIAL_POINTS, len(scope.variables))))
    times = 10 ** random.uniform(*_DECADES_OF_TIME, _TRIAL_POINTS)
    return states, times

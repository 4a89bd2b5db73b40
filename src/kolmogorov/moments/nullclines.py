"""The drift in the plane of two variables, whose zeros a phase plot draws as nullclines."""

from collections.abc import Callable, Sequence

import numpy as np

from kolmogorov._util.arrays import FloatArray
from kolmogorov.errors import InputError
from kolmogorov.models.base import Model
from kolmogorov.moments.kinds import rate_equations_of

# The two variables determine the others if they reproduce every direction of motion to this share of the largest.
_CLOSURE_TOLERANCE = 1e-9


def plane_field(
    model: Model | None, names: Sequence[str]
) -> tuple[Callable[[FloatArray], FloatArray], FloatArray]:
    """Return the drift of two variables as a function of n × 2 points, and their bounds: lows, then highs.

    Any other variables must follow from the two by conserved totals.
    """
    ode = rate_equations_of(model, "A plot with nullclines")
    columns = [ode.model.variables.index(name) for name in names]
    start = ode.initial_moments(with_covariance=False).mean
    # `lift`, 2 × d, takes a move in the plane to the move of all the variables.
    if ode.size == 2:
        lift = np.eye(2)[columns]
    else:
        with np.errstate(all="ignore"):
            directions = ode.directions(start)
        lift = np.linalg.pinv(directions[:, columns]) @ directions
        slack = _CLOSURE_TOLERANCE * np.abs(directions).max()
        if not np.allclose(directions[:, columns] @ lift, directions, atol=slack):
            raise _no_nullclines(names, "other variables")
    if ode.model.depends_on_time:
        raise _no_nullclines(names, "the time")

    def drift(points: FloatArray) -> FloatArray:
        terms = ode.terms_in(start + (points - start[columns]) @ lift)
        with np.errstate(all="ignore"):
            return terms @ ode.weights[:, columns]

    return drift, np.array(ode.bounds)[:, columns]


def _no_nullclines(names: Sequence[str], cause: str) -> InputError:
    return InputError(
        f"The drift of {' and '.join(names)} depends on {cause} too, "
        "so this plane has no nullclines. Leave nullclines out."
    )

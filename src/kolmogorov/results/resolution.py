"""Whether an answer that rests on a small probability is resolved by a result whose error is absolute."""

import numpy as np

from kolmogorov._util.arrays import Array
from kolmogorov.errors import SolverError, warn

# A probability gets a warning once the error leaves it fewer than two digits.
_NOTABLE_SHARE = 0.01


def require_resolved(method: str, arguments: Array, sizes: Array, errors: float | Array, what: str) -> None:
    """Raise where one of the `sizes` is swamped by its error, and warn where it has less than two digits.

    The answer of `method` to each of the `arguments` rests on one size. `what` names it, such as "a density".
    A method of several numbers has them along a last axis.
    """
    sizes, errors = (array.ravel() for array in np.broadcast_arrays(sizes, errors))
    with np.errstate(all="ignore"):
        shares = np.where(errors > 0, errors / np.abs(sizes), 0.0)
    if not (shares > _NOTABLE_SHARE).any():
        return
    worst = int(shares.argmax())
    shown = ", ".join(f"{number:.15g}" for number in arguments.reshape(len(sizes), -1)[worst])
    subject = f"{method}({shown}) rests on {what} of {sizes[worst]:.3g}"
    advice = "Solve with a smaller tol, or ask less far into the tail."
    if shares[worst] >= 1:
        raise SolverError(f"{subject}, which an error of {errors[worst]:.1e} cannot tell from 0. {advice}")
    warn(f"{subject}, which is known only to {errors[worst]:.1e}, so it may be far off. {advice}")


def resolved_logarithm(method: str, arguments: Array, sizes: Array, errors: Array, what: str) -> Array:
    """Return the logarithm of the `sizes`, once they are resolved. One that is 0 with no error gives -inf."""
    require_resolved(method, arguments, sizes, errors, what)
    with np.errstate(divide="ignore"):
        return np.asarray(np.log(sizes))

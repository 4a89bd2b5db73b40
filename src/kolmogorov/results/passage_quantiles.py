"""The quantiles of a first-passage time, by a search on its distribution function."""

from collections.abc import Callable

import numpy as np

from kolmogorov._util.arrays import Array
from kolmogorov.errors import SolverError
from kolmogorov.results.distribution_functions import SUM_ROUNDING

_EARLIEST_GUESS = 1e-300
# Each new scale of time costs work, and later ones more. So the search spreads slowly upwards, and faster downwards.
_UPWARDS = 2
_DOWNWARDS = 4


def search(
    curves: Callable[[Array], Array], q: Array, *, guess: float, latest: float, discrete: bool
) -> Array:
    """Return the first times at which the cdf reaches `q`. `curves(times)` gives the cdf, the sf and the flux."""
    from kolmogorov.longrun.curves import first_reaching

    # The cdf of a discrete chain may equal a level, but for rounding.
    slack = SUM_ROUNDING if discrete else 0.0

    def reached(times: Array) -> Array:
        cdf, sf, _ = curves(times)
        # The smaller of the two has more digits.
        by_cdf = cdf >= q * (1 - slack)
        by_sf = sf <= (1 - q) * (1 + slack) + slack * (q < 1)
        return np.asarray(np.where(q <= 0.5, by_cdf, by_sf))

    return first_reaching(reached, *_brackets(reached, q, min(max(guess, _EARLIEST_GUESS), latest), latest))


def _brackets(
    reached: Callable[[Array], Array], q: Array, guess: float, latest: float
) -> tuple[Array, Array]:
    """Times below and above each quantile."""
    low = np.zeros(len(q))
    high = np.full(len(q), np.inf)

    def narrow(waiting: Array, time: float) -> None:
        done = reached(np.array([time]))
        low[waiting & ~done] = time
        high[waiting & done] = time

    time = guess
    while (waiting := high == np.inf).any():
        if low[waiting][0] == latest:
            raise SolverError(
                f"ppf({q[waiting].max():.15g}) lies past t={latest:.3g}, the latest time for which the distribution "
                "is known or that floats can hold. Use log_mean() for the scale."
            )
        narrow(waiting, time)
        time = min(_UPWARDS * time, latest)
    time = guess / _DOWNWARDS
    while time > 0 and (low == 0).any():
        narrow(low == 0, time)
        time /= _DOWNWARDS
    return low, high

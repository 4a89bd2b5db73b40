"""Times of passage as a histogram, with the runs that were cut off (censored)."""

import contextlib
import dataclasses
import zlib

import numpy as np

from kolmogorov._util.arguments import refuse_dates
from kolmogorov._util.arrays import Array
from kolmogorov.errors import InputError, SolverError, quote
from kolmogorov.results.passage import Passage
from kolmogorov.results.runs import PassageTimes
from kolmogorov.results.samples import Samples
from kolmogorov.stats.validation import checks, histograms
from kolmogorov.stats.validation.checks import Check, RowTests

NAME = "time of arrival"
# The quantiles at which the times are cut: 128 equal parts, and thinner ones in each tail, most in the late one.
_LEVELS = np.r_[
    np.geomspace(1e-6, 1 / 128, 8)[:-1], np.arange(1, 128) / 128, 1 - np.geomspace(1 / 128, 1e-6, 14)[1:]
]
# A share of a time that only its writing to a file can account for.
_MOMENT = 1e-9
# A time in a discrete chain may miss a whole number of steps by the first, plus the second as a share.
_OFF_STEP = 1e-6
_OFF_STEP_SHARE = 1e-12
# The runs that arrive at once, or never, are tested apart from the rest from this mass on.
_LEAST_ATOM = 1e-6
# The open cell after the last quantile is taken to end at this multiple of it.
_PAST_LAST_QUANTILE = 1.05


def observed(samples: object, horizon: object, censored: object) -> tuple[Array, Array]:
    """Return the times of arrival, inf where there was none, and up to when each run was watched."""
    if isinstance(samples, PassageTimes):
        if horizon is not None or censored is not None:
            raise InputError("These passage times know their horizon. Leave horizon and censored out.")
        horizon = samples.horizon
        samples = samples.times
    times = _times_of(samples)
    ends = _floats(np.inf if horizon is None else horizon)
    if ends.shape not in ((), times.shape) or not (ends > 0).all():
        raise InputError(
            f"horizon is {quote(horizon)}. Give the time at which the runs were cut off, or one a run."
        )
    if censored is None:
        return np.where(times > ends, np.inf, times), np.broadcast_to(ends, times.shape)
    flags = _floats(censored)
    if horizon is not None or flags.shape != times.shape or not np.isin(flags, (0, 1)).all():
        raise InputError(
            "censored needs True or False for each run, and takes the place of horizon. Give one."
        )
    is_cut = flags == 1
    cuts = times[is_cut]
    has_common_horizon = cuts.size and cuts.min() == cuts.max() >= times.max()
    end_of_others = cuts[0] if has_common_horizon else np.inf
    return np.where(is_cut, np.inf, times), np.where(is_cut, times, end_of_others)


def tested(passage: Passage, times: Array, ends: Array, error: float) -> RowTests:
    """Test the `times` of arrival of runs that were watched up to their `ends`."""
    dt = passage.dt
    is_timed = passage.model is not None and passage.model.depends_on_time
    if dt is None:
        # A run that was cut off is often saved with the horizon for its time. A timed reset can also bring runs
        # in just then, so with rules that depend on time the comparison ends a moment earlier.
        if is_timed:
            ends = ends * (1 - _MOMENT)
        times = np.where(times >= ends, np.inf, times)
    else:
        ends = np.floor(ends / dt + _MOMENT) * dt
    horizon = min(float(ends.max()), passage.horizon)
    if horizon == np.inf and is_timed:
        if (np.isinf(times) & np.isinf(ends)).any():
            raise InputError("Some runs did not arrive, and the rates depend on time. Give their horizon.")
        horizon = float(np.r_[times[np.isfinite(times)], ends[np.isfinite(ends)], 0.0].max())
    row = checks.marginal(_histogram(passage, times, ends, horizon), None, error)
    arrivals = times[np.isfinite(times)]
    impossible = arrivals < 0
    if dt is not None:
        steps = arrivals / dt
        impossible |= np.abs(steps - np.rint(steps)) > _OFF_STEP + _OFF_STEP_SHARE * steps
    if impossible.any():
        finding = f"no run can arrive at time {arrivals[impossible][0]:.12g}"
        row.checks.append(Check(weight=0.0, p_value=0.0, finding=finding))
    return row


def _histogram(passage: Passage, times: Array, ends: Array, horizon: float) -> histograms.Histogram:
    """The first cell holds the arrivals at time 0, and the last the runs that had not arrived by the `horizon`."""
    is_endless = horizon == np.inf
    arriving = float(passage.probability if is_endless else passage.cdf(horizon))
    quantiles = np.asarray(passage.ppf(arriving * _LEVELS)) if arriving > 0 else np.empty(0)
    edges = np.unique(np.r_[0.0, quantiles[quantiles < horizon]])
    cdf = np.r_[passage.cdf(edges), arriving]
    last = np.finfo(float).max if is_endless else horizon
    cells = np.searchsorted(np.r_[edges, last] + (passage.dt or 0.0) / 2, times)
    cut_early = np.flatnonzero(np.isinf(times) & (ends < horizon))
    if cut_early.size:
        # Such a run is finished by an exact draw, given that it had not arrived. The data are the seed.
        random = np.random.default_rng(zlib.crc32(times.tobytes()))
        distinct, index = np.unique(ends[cut_early], return_inverse=True)
        passed = np.asarray(passage.cdf(distinct))[index]
        cells[cut_early] = np.searchsorted(cdf, passed + (1 - passed) * random.random(cut_early.size))

    top = min(horizon, _PAST_LAST_QUANTILE * edges[-1]) if edges[-1] or is_endless else horizon
    histogram = histograms.between(NAME, np.r_[edges, top], cdf, cells, times, np.nan)
    histogram.lows[0] = 0.0
    histogram.highs[-2] = horizon
    if passage.dt is not None:
        histogram.values[1:-1] += passage.dt / 2
    histogram.atoms[[0, -1]] = histogram.masses[[0, -1]] > _LEAST_ATOM
    arrivals = np.where(np.isfinite(times), times, histogram.values[cells])[cells < len(cdf)]
    mean = histogram.masses[:-1] @ histogram.values[:-1] / arriving if arriving > 0 else np.nan
    if is_endless:
        # Where the passage refuses its mean, that of the cells stands in.
        with contextlib.suppress(SolverError):
            mean = passage.mean()
    return dataclasses.replace(histogram, draws=arrivals, mean=mean, unfinished=True)


def _times_of(samples: object) -> Array:
    if isinstance(samples, Samples) and len(samples.variables) == len(samples.times) == 1:
        if not np.isnan(samples.times[0]):
            raise InputError(
                f"These samples are states at t={samples.times[0]:g}, and a Passage is a distribution of times. "
                "Give the model first, or times of passage with no time stated, as from simulate_passage."
            )
        samples = samples[samples.variables[0]][:, 0]
    times = _floats(samples)
    if times.ndim != 1 or not times.size or np.isnan(times).any():
        raise InputError(
            f"The times of passage are {quote(samples)}. Give one number for each run, with inf for a run "
            "that did not arrive, or the result of simulate_passage."
        )
    return times


def _floats(values: object) -> Array:
    """The values as floats, or nan if they are none."""
    refuse_dates(values, "Times of passage")
    try:
        return np.array(values, float)
    except (TypeError, ValueError, OverflowError):
        return np.array(np.nan)

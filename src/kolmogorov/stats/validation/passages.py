"""Times of passage on cells, with the runs that were cut off."""

import contextlib
import dataclasses
import zlib
from typing import Any

import numpy as np

from kolmogorov._util.arguments import refuse_dates
from kolmogorov._util.arrays import Array
from kolmogorov.errors import InputError, SolverError, quote
from kolmogorov.results.runs import PassageTimes
from kolmogorov.results.samples import Samples
from kolmogorov.stats.validation import cells, checks
from kolmogorov.stats.validation.checks import Check, Draft

NAME = "time of arrival"
_LEVELS = np.r_[
    np.geomspace(1e-6, 1 / 128, 8)[:-1], np.arange(1, 128) / 128, 1 - np.geomspace(1 / 128, 1e-6, 14)[1:]
]


def observed(samples: Any, horizon: Any, censored: Any) -> tuple[Array, Array]:
    """Return the times of arrival, inf where there was none, and up to when each run was watched."""
    if isinstance(samples, PassageTimes):
        if horizon is not None or censored is not None:
            raise InputError("These passage times know their horizon. Leave horizon and censored out.")
        samples, horizon = samples.times, samples.horizon
    if isinstance(samples, Samples) and len(samples.variables) == len(samples.times) == 1:
        if not np.isnan(samples.times[0]):
            raise InputError(
                f"These samples are states at t={samples.times[0]:g}, and a Passage is a law of times. Give the "
                "model first, or times of passage with no time stated, as from simulate_passage."
            )
        samples = samples[samples.variables[0]][:, 0]
    times = _floats(samples)
    if times.ndim != 1 or not times.size or np.isnan(times).any():
        raise InputError(
            f"The times of passage are {quote(samples)}. Give one number for each run, with inf for a run "
            "that did not arrive, or the result of simulate_passage."
        )
    ends = _floats(np.inf if horizon is None else horizon)
    if ends.shape not in ((), times.shape) or not (ends > 0).all():
        raise InputError(
            f"horizon is {quote(horizon)}. Give the time at which the runs were cut off, or one a run."
        )
    if censored is not None:
        cut = _floats(censored)
        if horizon is not None or cut.shape != times.shape or not np.isin(cut, (0, 1)).all():
            raise InputError(
                "censored needs True or False for each run, and takes the place of horizon. Give one."
            )
        last = times[cut == 1]
        common = last.size and last.min() == last.max() >= times.max()
        return np.where(cut == 1, np.inf, times), np.where(cut == 1, times, last[0] if common else np.inf)
    return np.where(times > ends, np.inf, times), np.broadcast_to(ends, times.shape)


def draft(passage: Any, times: Array, ends: Array, error: float) -> Draft:
    """Test times of arrival against a `Passage`."""
    step = passage.dt
    timed = passage.model is not None and passage.model.depends_on_time
    if step is None:
        # A run that was cut off is often saved with the horizon for its time. A timed reset can also bring runs
        # in just then, so with rules that depend on time the comparison ends a moment earlier.
        ends = ends * (1 - 1e-9) if timed else ends
        times = np.where(times >= ends, np.inf, times)
    else:
        ends = np.floor(ends / step + 1e-9) * step
    horizon = min(float(ends.max()), passage.horizon)
    if horizon == np.inf and timed:
        horizon = float(np.r_[times[np.isfinite(times)], ends[np.isfinite(ends)], 0.0].max())
        if (np.isinf(times) & np.isinf(ends)).any():
            raise InputError("Some runs did not arrive, and the rates depend on time. Give their horizon.")
    ladder = _ladder(passage, times, ends, horizon)
    found = checks.marginal(ladder, None, error)
    arrived = times[np.isfinite(times)]
    odd = (arrived < 0) | (
        step is not None and np.abs(arrived / step - np.rint(arrived / step)) > 1e-6 + 1e-12 * arrived / step
    )
    if odd.any():
        found.checks.append(Check(0.0, 0.0, f"no run can arrive at time {arrived[odd][0]:.12g}"))
    return found


def _ladder(passage: Any, times: Array, ends: Array, horizon: float) -> cells.Ladder:
    reached = float(passage.probability if horizon == np.inf else passage.cdf(horizon))
    cuts = np.asarray(passage.ppf(reached * _LEVELS)) if reached > 0 else np.empty(0)
    edges = np.unique(np.r_[0.0, cuts[cuts < horizon]])
    below = np.r_[passage.cdf(edges), reached]
    last = horizon if horizon < np.inf else np.finfo(float).max
    places = np.searchsorted(np.r_[edges, last] + (passage.dt or 0.0) / 2, times)
    early = np.flatnonzero(np.isinf(times) & (ends < horizon))
    if early.size:
        # A run that was cut off early is finished by a draw from the law, given that it had not arrived.
        random = np.random.default_rng(zlib.crc32(times.tobytes()))
        distinct, index = np.unique(ends[early], return_inverse=True)
        done = np.asarray(passage.cdf(distinct))[index]
        places[early] = np.searchsorted(below, done + (1 - done) * random.random(early.size))
    top = min(horizon, 1.05 * edges[-1]) if edges[-1] or horizon == np.inf else horizon
    ladder = cells.between(NAME, np.r_[edges, top], below, places, times, np.nan)
    ladder.lows[0], ladder.highs[-2] = 0.0, horizon
    if passage.dt is not None:
        ladder.values[1:-1] += passage.dt / 2
    ladder.atoms[[0, -1]] = ladder.masses[[0, -1]] > 1e-6
    draws = np.where(np.isfinite(times), times, ladder.values[places])[places < len(below)]
    mean = ladder.masses[:-1] @ ladder.values[:-1] / reached if reached > 0 else np.nan
    if horizon == np.inf:
        with contextlib.suppress(SolverError):
            mean = passage.mean()
    return dataclasses.replace(ladder, draws=draws, mean=mean, unfinished=True)


def _floats(values: Any) -> Array:
    refuse_dates(values, "Times of passage")
    try:
        return np.array(values, float)
    except (TypeError, ValueError, OverflowError):
        return np.array(np.nan)

"""Dates and durations are refused wherever a number is taken. NumPy would count them in its own unit."""

import datetime

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import kolmogorov as kg

MODEL = kg.Chain(["X -> ; k*X"], initial={"X": 2}, parameters={"k": 1})
WALK = kg.Diffusion(drift={"X": 0}, noise={"X": 1}, initial={"X": 0})
ADVICE = "dates or durations.*timedelta64"

SINGLE = [
    np.timedelta64(1, "D"),
    np.timedelta64(1, "ns"),
    np.array(np.timedelta64(1, "ns")),
    np.datetime64(1, "ns"),
    pd.Timedelta(days=1),
    datetime.date(2020, 3, 1),
]
SEVERAL = [
    pd.to_timedelta([1, 2], "D"),
    pd.date_range("2020-03-01", periods=2, tz="UTC"),
    pd.Series(pd.to_timedelta([1, 2], "D")).astype("category"),
    np.array([1, 2], "m8[ns]"),
    xr.DataArray(np.array([1, 2], "M8[ns]")),
    [0.5, np.timedelta64(1, "ns")],
    [datetime.timedelta(1), datetime.timedelta(2)],
]


@pytest.mark.parametrize(
    "ask",
    [
        lambda x: kg.solve(MODEL, x),
        lambda x: kg.solve(MODEL, 5, start=x),
        lambda x: kg.mean_field(MODEL, 5, start=x),
        lambda x: kg.linear_noise(MODEL, 5, start=x),
        lambda x: kg.solve(MODEL, 1).at(x),
        lambda x: kg.simulate(WALK, 1, dt=x),
        lambda x: kg.simulate_paths(MODEL, x),
        lambda x: kg.simulate_passage(MODEL, "X == 0", horizon=x),
        lambda x: kg.Samples(1, {"X": [1]}).at(x),
        lambda x: kg.Samples.from_dataframe({"X": [1]}, time=x),
        lambda x: MODEL.discrete(x),
        lambda x: MODEL.replace(k=x),
        lambda x: MODEL.replace(X=x),
        lambda x: WALK.replace(X=x),
        lambda x: kg.Chain([kg.Event({"X": 1}, x)], initial={"X": 0}),
        lambda x: kg.Diffusion(drift={"X": 0}, noise={"X": 1}, initial={"X": 0}, domain={"X": (0, x)}),
    ],
)
def test_one_value(ask):
    for value in SINGLE:
        with pytest.raises((kg.InputError, kg.ModelError), match=ADVICE):
            ask(value)


@pytest.mark.parametrize(
    "ask",
    [
        lambda x: kg.solve(MODEL, x),
        lambda x: kg.solve(WALK, x),
        lambda x: kg.mean_field(MODEL, x),
        lambda x: kg.simulate(MODEL, x),
        lambda x: kg.extinction(MODEL, "X").cdf(x),
        lambda x: kg.sweep(repr, MODEL, {"k": x}),
        lambda x: kg.Samples(x, {"X": [[1, 2]]}),
        lambda x: kg.Samples.from_dataframe(pd.DataFrame({"time": x, "X": [1, 2]})),
        lambda x: kg.Samples.from_dataframe(pd.DataFrame({"X": [1, 2]}, index=x)),
        lambda x: kg.Samples.from_xarray(xr.Dataset({"X": ("time", [1, 2])}, {"time": np.asarray(x)})),
    ],
)
def test_several_values(ask):
    for values in SEVERAL:
        with pytest.raises(kg.InputError, match=ADVICE):
            ask(values)


def test_the_advice_works():
    days = pd.to_timedelta([12, 48], "h") / np.timedelta64(1, "D")
    assert kg.solve(MODEL, days).mean("X") == pytest.approx(2 * np.exp([-0.5, -2]))


@pytest.mark.parametrize("times", [np.array([1 + 1j]), np.ma.array([1, 2], mask=[False, True])])
def test_times_lose_no_imaginary_part_and_no_mask(times):
    with pytest.raises(kg.InputError, match="Give one time"):
        kg.solve(MODEL, times)

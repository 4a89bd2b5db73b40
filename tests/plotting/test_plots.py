import matplotlib as mpl
import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from matplotlib.path import Path
from scipy import stats

import kolmogorov as kg

TIMES = np.linspace(0, 2, 9)


@pytest.fixture
def ax():
    return Figure().add_subplot()


@pytest.fixture(scope="module")
def results():
    model = kg.Chain(["-> X + Y; 40", "-> X; 30", "X -> ; X", "Y -> ; Y"], initial={"X": 5, "Y": 0})
    return [question(model, TIMES) for question in (kg.solve, kg.linear_noise, kg.mean_field)]


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def drawn(ax):
    return [line.get_xydata() for line in ax.lines if len(line.get_xdata())]


@pytest.mark.parametrize(
    "kind", ["auto", "laws", "distributions", "heatmap", "bands", "mean", "joint", "phase"]
)
def test_every_kind_draws_every_description_and_leaves_matplotlib_alone(results, ax, kind):
    settings, figures = dict(mpl.rcParams), pyplot.get_fignums()
    for result in results:
        assert result.plot(ax, kind=kind, label="a", color="red", lw=1) is ax
    ax.figure.draw_without_rendering()
    assert ax.get_xlabel() in ("X", "time")
    assert ax.get_ylabel()
    assert (dict(mpl.rcParams), pyplot.get_fignums()) == (settings, figures)


def test_laws_of_several_descriptions_share_an_axis(results, ax):
    for result, label in zip(results, ["chain", "normal", "ODE"], strict=True):
        result[-1].plot(ax, variables="Y", label=label)
    assert legend(ax) == ["chain", "normal", "ODE"]
    assert ax.get_ylabel() == "probability or density"
    assert (
        len({line.get_color() for line in ax.lines} | {mpl.colors.to_hex(ax.patches[1].get_edgecolor())}) == 3
    )
    heights, edges, _ = ax.patches[1].get_data()
    assert heights == pytest.approx(stats.poisson(-40 * np.expm1(-2)).pmf(edges[:-1] + 0.5), abs=1e-9)


def test_bands_lie_at_the_quantiles(results, ax):
    results[0].plot(ax, variables="Y", kind="bands")
    outer, inner = (band.get_paths()[0].vertices for band in ax.collections)
    truth = stats.poisson(-40 * np.expm1(-2))
    assert set(outer[outer[:, 0] == 2, 1]) == set(truth.ppf([0.025, 0.975]))
    assert set(inner[inner[:, 0] == 2, 1]) == set(truth.ppf([0.25, 0.75]))


@pytest.mark.parametrize("which", [0, 1])
def test_regions_hold_their_share_of_the_mass(results, ax, which):
    law = results[which][-1]
    law.plot(ax, kind="regions")
    draws = law.rvs(20_000, seed=1)
    shares = [Path(line[np.isfinite(line[:, 0])]).contains_points(draws).mean() for line in drawn(ax)]
    assert shares == pytest.approx([0.5, 0.95, 0.99], abs=0.012)
    assert legend(ax) == ["50% region", "95% region", "99% region"]


def test_nullclines_are_where_the_drift_vanishes(ax):
    path = kg.mean_field(kg.example("competition", X1=20, X2=5), [0, 1, 2, 5])
    path.plot(ax, kind="phase", variables=("X2", "X1"), nullclines=True)
    orbit, second, first = drawn(ax)
    assert orbit[0].tolist() == [5, 20]
    assert first[:-1] @ [0.02, 0.03] == pytest.approx(2, abs=1e-3)
    assert second[:-1] @ [0.04, 0.01] == pytest.approx(1.5, abs=1e-3)
    assert ax.get_xlim()[1] < 30


def test_nullclines_need_a_closed_plane(ax):
    events = ["S + I -> 2 I; 2*S*I/100", "I -> R; I", "R -> S; 0.1*R"]
    path = kg.mean_field(kg.Chain(events, initial={"S": 98, "I": 2, "R": 0}), TIMES * 10)
    path.plot(ax, kind="phase", nullclines=True)
    assert drawn(ax)[2][:-1, 0] == pytest.approx(50)
    leaking = kg.mean_field(kg.Chain([*events, "R -> ; R"], initial={"S": 98, "I": 2, "R": 0}), TIMES)
    with pytest.raises(kg.InputError, match="other variables"):
        leaking.plot(ax, kind="phase", nullclines=True)


def test_a_law_at_one_state_can_be_drawn(results, ax):
    for result in results:
        for options in ({}, {"variables": "X"}, {"kind": "regions"}):
            result[0].plot(ax, **options)
    ax.figure.draw_without_rendering()
    assert ax.get_xlim()[0] < 5 < ax.get_xlim()[1]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"kind": "band"}, "Did you mean 'bands'"),
        ({"variables": "x"}, "Did you mean 'X'"),
        ({"kind": "phase", "variables": "X"}, "two variables"),
        ({"kind": "bands", "variables": ["X", "Y"]}, "at most 1"),
        ({"ax": "X"}, "variables="),
    ],
)
def test_bad_options(results, options, words):
    with pytest.raises(kg.InputError, match=words):
        results[0].plot(**options)


def test_an_option_that_the_picture_lacks_is_refused(ax):
    sis = kg.example("sis", N=10)
    laws = kg.solve(sis, [1, 2])
    samples = kg.simulate(sis, [1], runs=100, seed=1)
    simulated = samples, kg.simulate_passage(sis, "I == 0", runs=5, seed=1), kg.validate(sis, samples)
    for result in laws, laws[0], kg.linear_noise(sis), kg.extinction(sis, "I"), kg.generator(sis), *simulated:
        with pytest.raises(kg.InputError, match="no option 'colour'"):
            result.plot(ax, colour="red")
    with pytest.raises(kg.InputError, match="kind='phase'"):
        laws.plot(ax, kind="mean", nullclines=True)


def test_a_passage_takes_the_short_names_of_options(ax):
    (line,) = kg.extinction(kg.example("sis", N=10), "I").plot(ax, c="red", lw=3).lines
    assert (line.get_color(), line.get_linewidth()) == ("red", 3)

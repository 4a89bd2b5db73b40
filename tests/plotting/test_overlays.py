"""A correct simulation must look right over the exact answer."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

import kolmogorov as kg


@pytest.fixture
def ax():
    return Figure().add_subplot()


@pytest.mark.parametrize(("size", "runs"), [(100, 400), (100, 10_000), (5000, 400), (5000, 10_000)])
def test_a_spike_keeps_its_height(ax, size, runs):
    random = np.random.default_rng(1)
    draws = random.integers(1, size, runs)
    draws[: runs // 4] = 0
    draws[-runs // 10 :] = size // 2
    heights, edges, _ = kg.Samples(1, {"I": draws}).plot(ax).patches[0].get_data()
    for count in 0, size // 2:
        assert heights[np.searchsorted(edges, count) - 1] == pytest.approx(np.mean(draws == count))
    assert heights @ np.diff(edges) == pytest.approx(1)


def test_absorbed_runs_are_a_stem_and_no_part_of_the_density(ax):
    draws = np.r_[np.zeros(250), np.linspace(0.001, 1, 750)]
    heights = kg.Samples(1, {"X": draws}).plot(ax).patches[0].get_data()[0]
    assert heights == pytest.approx(0.75, rel=0.1)
    assert ax.collections[0].get_segments()[0].tolist() == [[0, 0], [0, 0.25]]


def test_the_bands_of_runs_show_the_mean_and_the_same_quantiles_as_a_solution(ax):
    truth = stats.geom(0.2)
    draws = truth.ppf((np.arange(10_000) + 0.5) / 10_000)
    kg.Samples(np.arange(8), {"X": np.tile(draws[:, None], 8)}).plot(ax)
    assert ax.lines[0].get_ydata() == pytest.approx(truth.mean(), rel=1e-3)
    assert set(ax.collections[0].get_paths()[0].vertices[:, 1]) == set(truth.ppf([0.025, 0.975]))


@pytest.mark.parametrize("scale", ["linear", "log"])
def test_a_legend_covers_no_line(ax, scale):
    ax.set_yscale(scale)
    times = np.linspace(0, 60, 400)
    for phase in range(4):
        wave = 2 + np.sin(times + phase)
        kg.Samples(times, {"X": wave[None, :]}).plot(ax, label=f"phase {phase}")
    ax.figure.draw_without_rendering()
    box = ax.get_legend().get_window_extent()
    assert not any(box.count_contains(ax.transData.transform(line.get_xydata())) for line in ax.lines)
    assert ax.get_autoscaley_on()


def test_a_legend_leaves_the_users_limits_alone(ax):
    ax.set_ylim(0, 5)
    kg.Samples(np.arange(8), {"X": np.tile(np.arange(6)[:, None], 8)}).plot(ax)
    assert ax.get_ylim() == (0, 5)

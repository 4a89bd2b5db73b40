"""What falls between the points of a grid is found, or warned of."""

import numpy as np
import pytest
from scipy import stats

import kolmogorov as kg
from kolmogorov.stats.validation.reachability import Reachability

STANDARD = kg.Diffusion(drift={"X": 0, "Y": 0}, noise={"X": 1, "Y": 1}, initial={"X": 0, "Y": 0})


def correlated(width):
    """Y is X but for a noise of this width."""
    return kg.Diffusion(
        drift={"X": 0, "Y": 0}, noise={"X": [1, 0], "Y": [1, width]}, initial={"X": 0, "Y": 0}
    )


@pytest.mark.parametrize("kind", ["kolmogorov", "wasserstein"])
def test_two_ridges_that_share_their_cells_warn(kind):
    narrow, wider = (kg.linear_noise(correlated(width), 1)[0] for width in (1e-4, 1e-3))
    with pytest.warns(UserWarning, match="may be far off"):
        kg.distance(narrow, wider, kind)


def test_the_total_variation_of_two_ridges_warns():
    narrow = kg.solve(correlated(1e-3), 1)[0]
    with pytest.warns(UserWarning, match="may be far off"):
        kg.distance(narrow, kg.linear_noise(correlated(3e-3), 1)[0])


@pytest.mark.filterwarnings("error")
def test_resolved_distances_do_not_warn():
    normal = kg.linear_noise(STANDARD, 1)[0]
    moved = kg.solve(STANDARD.replace(X=0.5), 1)[0]
    gap = 2 * stats.norm.cdf(0.25) - 1
    found = [kg.distance(normal, moved, kind) for kind in ("tv", "ks", "wasserstein")]
    assert found == pytest.approx([gap, gap, 0.5], rel=3e-3)


def test_a_small_region_of_a_normal_distribution_is_found():
    normal = kg.linear_noise(STANDARD, 1)[0]
    disc = normal.probability("(X - 0.4)^2 + (Y - 0.3)^2 < 0.05^2")
    assert disc == pytest.approx(stats.ncx2(2, 0.25).cdf(0.05**2), rel=1e-2)
    interval = normal.probability("(X - 0.3031)^2 < 1e-8")
    assert interval == pytest.approx(2e-4 * stats.norm.pdf(0.3031), rel=1e-6)


def test_a_small_step_beside_a_huge_burst_is_not_taken_for_a_conserved_total():
    model = kg.Chain(["-> 100000000 X; 0.01*(X == 0)", "-> Y; Y < 9"], initial={"X": 0, "Y": 0})
    assert Reachability(model, ["X", "Y"]).excludes(np.array([[0, 5], [7, 5]])).tolist() == [False, True]

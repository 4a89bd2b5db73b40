"""The methods that `scipy.stats` names, against its distributions and against closed forms."""

import contextlib
import math
import re
import warnings

import numpy as np
import pytest
from scipy import stats

import kolmogorov as kg

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

MOLECULES = kg.Chain(["-> X; k", "X -> ; X"], parameters={"k": 6}, initial={"X": 0})
PAIR = kg.Chain(["-> X; 60", "X -> ; X", "-> Y; 90", "Y -> ; Y"], initial={"X": 0, "Y": 0})
DECAY = kg.Chain(["X -> ; 2*(X > 0)"], initial={"X": 3})
WALK = kg.Diffusion(drift={"X": 1}, noise={"X": 1}, initial={"X": 0})
SQUARE_ROOT = kg.Diffusion(
    drift={"X": "0.3 - X"},
    noise={"X": "sqrt(2*X)"},
    domain={"X": (0, np.inf)},
    initial={"X": 1},
    boundaries={"X": ("reflecting", "auto")},
)
POISSON_AT_1 = stats.poisson(6 * (1 - math.exp(-1)))
# How to make each result, its true distribution, and the accuracy asked of it.
CASES = {
    "steady counts": (lambda: kg.stationary(MOLECULES), stats.poisson(6), 1e-7),
    "counts": (lambda: kg.solve(MOLECULES, 1)[0], POISSON_AT_1, 1e-7),
    "density": (lambda: kg.solve(WALK, 4)[0], stats.norm(4, 2), 1e-4),
    "singular density": (lambda: kg.stationary(SQUARE_ROOT), stats.gamma(0.3), 1e-3),
    "normal": (lambda: kg.linear_noise(PAIR).marginal("X"), stats.norm(60, 60**0.5), 1e-7),
    "passage": (lambda: kg.extinction(DECAY, "X"), stats.gamma(3, scale=0.5), 1e-7),
    "steps": (lambda: kg.extinction(DECAY.replace(X=1).discrete(0.125), "X"), None, 1e-7),
    "hitting time": (lambda: kg.first_passage(WALK, "X >= 2"), stats.invgauss(0.5, scale=4), 1e-4),
}


@pytest.fixture(scope="module", params=[name for name in CASES if name != "steps"])
def case(request):
    make, truth, accuracy = CASES[request.param]
    return make(), truth, accuracy


@pytest.fixture(scope="module")
def plane():
    model = kg.Diffusion(drift={"X": "-X", "Y": "-Y"}, covariance={"X": 2, "Y": 2}, initial={"X": 0, "Y": 0})
    return kg.stationary(model)


def test_quantiles(case):
    result, truth, accuracy = case
    assert result.median() == pytest.approx(truth.median(), accuracy)
    assert result.interval(0.8) == pytest.approx(truth.interval(0.8), accuracy)
    levels = np.array([[0.01, 0.3], [0.6, 0.8]])
    np.testing.assert_allclose(result.isf(levels), truth.isf(levels), accuracy)
    np.testing.assert_allclose(result.interval([0.5, 0.7]), truth.interval([0.5, 0.7]), accuracy)


def test_logarithms(case):
    result, truth, accuracy = case
    name = "logpmf" if hasattr(truth.dist, "pmf") else "logpdf"
    points = truth.ppf([0.2, 0.5, 0.95])
    np.testing.assert_allclose(
        getattr(result, name)(points), getattr(truth, name)(points), atol=10 * accuracy
    )
    assert isinstance(getattr(result, name)(points[0]), float)
    assert getattr(result, name)(np.inf) == -np.inf
    if truth.support()[0] == 0:
        assert getattr(result, name)(-1) == -np.inf


def test_entropy(case):
    result, truth, accuracy = case
    assert result.entropy() == pytest.approx(truth.entropy(), accuracy)


def test_expectations_of_functions_that_branch_or_reduce(case):
    result, truth, accuracy = case
    edge = truth.mean() + 0.123
    assert result.expect(lambda X: 1 if edge < X else 0) == pytest.approx(truth.sf(edge), accuracy)
    assert result.expect(lambda x: np.sum([x, x])) == pytest.approx(2 * truth.mean(), accuracy)
    assert result.expect(np.square) == pytest.approx(truth.moment(2), 10 * accuracy)
    assert result.expect(lambda x: 3) == pytest.approx(3, accuracy)


@pytest.mark.parametrize("name", ["steady counts", "counts", "density", "passage", "hitting time"])
def test_tails_below_the_error_are_refused(name):
    result = CASES[name][0]()
    logarithm = result.logpmf if "counts" in name else result.logpdf
    for question in (lambda: result.isf(1e-40), lambda: result.interval(1), lambda: logarithm([3, 200])):
        with pytest.raises(kg.SolverError, match="cannot tell from 0"):
            question()


@pytest.mark.parametrize(
    "name", ["steady counts", "counts", "density", "singular density", "passage", "hitting time"]
)
def test_a_logarithm_given_in_silence_is_right(name):
    make, truth, _ = CASES[name]
    result = make()
    method = "logpmf" if "counts" in name else "logpdf"
    levels = 10.0 ** -np.arange(1, 15, 0.5)
    for x in np.r_[truth.ppf(levels), truth.isf(levels)]:
        try:
            found = getattr(result, method)(x)
        except (kg.SolverError, UserWarning):
            continue
        assert found == pytest.approx(getattr(truth, method)(x), abs=0.02), x


def test_a_tail_near_the_error_warns():
    result = kg.solve(MOLECULES, 1)[0]
    with pytest.warns(UserWarning, match="known only to"):
        result.isf(10 * result.error)


@pytest.mark.parametrize("name", ["counts", "density", "normal", "passage"])
def test_an_infinite_expectation_is_never_silent(name):
    with pytest.raises((kg.KolmogorovError, UserWarning)):
        CASES[name][0]().expect(lambda x: np.exp(x * x / 5))


def test_a_pole_is_refused():
    with pytest.raises(kg.KolmogorovError):
        kg.solve(WALK, 4)[0].expect(lambda X: 1 / abs(X - 4.1))


def test_far_tails_that_are_known():
    capped = kg.Chain(["-> X; 100 - X", "X -> ; X"], initial={"X": 0}, limits={"X": 100})
    steady = kg.stationary(capped)
    truth = stats.binom(100, 0.5)
    np.testing.assert_allclose(steady.logpmf([0, 100, 101, 2.5]), truth.logpmf([0, 100, 101, 2.5]), 1e-10)
    assert steady.isf(truth.sf(95) * 1.01) == 95
    assert steady.interval(1) == (0, 100)
    normal = CASES["normal"][0]()
    assert normal.logpdf(2000) == pytest.approx(CASES["normal"][1].logpdf(2000), 1e-7)
    assert normal.isf(1e-200) == pytest.approx(CASES["normal"][1].isf(1e-200), 1e-7)


def test_isf_inverts_sf():
    counts = kg.stationary(MOLECULES)
    np.testing.assert_array_equal(counts.isf(counts.sf(np.arange(15))), np.arange(15))


def test_the_steps_of_a_discrete_chain():
    steps = CASES["steps"][0]()
    truth = stats.geom(0.25)
    np.testing.assert_allclose(steps.logpmf([0, 0.125, 0.2, 1]), truth.logpmf([0, 1, 1.6, 8]))
    assert steps.interval(0.9) == tuple(np.array(truth.interval(0.9)) / 8)
    assert steps.entropy() == pytest.approx(truth.entropy(), 1e-9)
    assert steps.expect(lambda t: t * t) == pytest.approx(truth.moment(2) / 64, 1e-9)


def test_a_passage_that_may_never_end():
    race = kg.Chain(["X -> ; X", "X -> Y; 3*X"], initial={"X": 1, "Y": 0})
    passage = kg.first_passage(race, "X + Y == 0")
    assert passage.median() == passage.isf(0.7) == np.inf
    assert passage.isf(0.875) == pytest.approx(math.log(2) / 4)
    assert passage.expect(lambda t: math.exp(-t)) == pytest.approx(4 / 5, 1e-9)
    assert passage.entropy() == pytest.approx(1 - math.log(4), 1e-8)


def test_a_passage_on_two_scales_of_time():
    epidemic = kg.extinction(kg.example("sis", I=8), "I")
    assert epidemic.expect(lambda t: t) == pytest.approx(epidemic.mean(), 1e-8)
    assert epidemic.expect(lambda t: t < 30) == pytest.approx(epidemic.cdf(30), 1e-8)


def test_rounding_at_the_start_of_a_passage_is_no_atom():
    hitting = CASES["hitting time"][0]()
    # 1/t magnifies what the grid leaves in the first instants. The warning's estimate must cover that.
    with pytest.warns(UserWarning, match="could change it by") as caught:
        found = hitting.expect(lambda t: 1 / t)
    stated = float(re.search(r"change it by (\S+)", str(caught[0].message))[1])
    assert found == pytest.approx(1 / 2 + 1 / 4, abs=stated)
    for logarithm in (hitting.logpmf, hitting.logpdf):
        with contextlib.suppress(kg.SolverError):
            assert logarithm(0) == -np.inf


def test_a_passage_that_depends_on_time():
    passage = kg.extinction(kg.Chain(["X -> ; t*X"], initial={"X": 1}), "X")
    assert passage.isf(0.1) == pytest.approx(stats.rayleigh.isf(0.1))
    assert passage.logpdf(2) == pytest.approx(stats.rayleigh.logpdf(2))
    with pytest.raises(kg.SolverError, match="depends on time"):
        passage.expect(np.sqrt)


def test_atoms_count_in_expectations_and_rule_out_an_entropy():
    frequency = kg.solve(kg.example("kimura"), 100)[0]
    assert frequency.expect(lambda X: X == 0) == pytest.approx(frequency.atoms[1][0])
    assert frequency.interval(1) == frequency.interval(0.9) == (0, 1)
    with pytest.raises(kg.InputError, match="atoms"):
        frequency.entropy()
    # By this time the density between the atoms is nearly uniform.
    assert frequency.given("X > 0 and X < 1").entropy() == pytest.approx(0, abs=0.05)


def test_a_density_of_two_variables(plane):
    truth = stats.multivariate_normal([0, 0])
    assert plane.logpdf(1, [0.5]) == pytest.approx([truth.logpdf([1, 0.5])], abs=10 * plane.error)
    assert plane.entropy() == pytest.approx(truth.entropy(), abs=10 * plane.error)
    assert plane.expect(lambda X, Y: (X + Y) ** 2) == pytest.approx(2, 10 * plane.error)
    assert plane.expect(lambda Y: Y > 0.3) == pytest.approx(stats.norm.sf(0.3), abs=plane.error)
    with pytest.raises(kg.SolverError, match=r"logpdf\(1, 40\)"):
        plane.logpdf(1, 40)


@pytest.mark.parametrize("gap", [0, 0.3, 1, 2])
def test_a_jump_across_a_plane_is_right_or_warns(plane, gap):
    with warnings.catch_warnings(record=True, action="always") as caught:
        found = plane.expect(lambda X, Y: Y + gap < X)
    assert caught or found == pytest.approx(stats.norm.sf(gap / 2**0.5), abs=plane.error)


def test_a_normal_distribution_of_several_variables():
    normal = kg.linear_noise(PAIR)
    assert normal.entropy() == pytest.approx(stats.multivariate_normal([0, 0], [60, 90]).entropy())
    assert normal.expect(lambda X, Y: X * Y) == pytest.approx(60 * 90)
    assert normal.expect(lambda Y: Y > 95) == pytest.approx(stats.norm(90, 90**0.5).sf(95))
    assert normal.expect(lambda: 2) == 2
    with pytest.raises(kg.SolverError, match="as text"):
        normal.expect(lambda X, Y: X + 25 > Y)
    closed = kg.Chain(["A -> B; A", "B -> A; B"], initial={"A": 50, "B": 0})
    with pytest.raises(kg.InputError, match="conserved"):
        kg.linear_noise(closed).entropy()


def test_a_function_takes_parameters_and_the_time():
    result = kg.solve(MOLECULES, 1)[0]
    assert result.expect(lambda X, k, t: k * X + t) == pytest.approx(6 * POISSON_AT_1.mean() + 1)
    assert result.expect("X^2") == result.mean("X^2")


@pytest.mark.parametrize(
    ("function", "words"),
    [
        (3, "Give a function"),
        (lambda Z: Z, "'Z', which is no variable"),
        (lambda X, t: X, "uses t"),
        (lambda X: 1 / X, "at X=0"),
        (lambda X: [X, X], "TypeError"),
    ],
)
def test_bad_functions(function, words):
    with pytest.raises(kg.InputError, match=words):
        kg.stationary(MOLECULES).expect(function)


def test_a_solution_over_time(tmp_path):
    model = kg.Chain(["X -> Y; X"], initial={"X": 20, "Y": 0})
    times = np.array([2, 0.5])
    solution = kg.solve(model, times)
    left = stats.binom(20, np.exp(-times))
    np.testing.assert_array_equal(solution.marginal("X").ppf([0.1, 0.9]), left.ppf([[0.1], [0.9]]).T)
    alive = solution.given("X > 0").marginal("X")
    np.testing.assert_allclose(alive.mean(), left.mean() / left.sf(0))
    assert (alive.error > solution.error).all()
    kg.save(alive, tmp_path / "alive.npz")
    np.testing.assert_array_equal(kg.load(tmp_path / "alive.npz").mean(), alive.mean())
    assert isinstance(kg.linear_noise(model, times).marginal("Y"), kg.Approximation)
    with pytest.raises(kg.InputError, match="marginal"):
        solution.ppf(0.5)
    with pytest.raises(kg.SolverError, match="At t=0:"):
        kg.solve(model, [1, 0]).given("Y > 0")


def test_the_names_are_offered_for_completion(case):
    assert {"median", "interval", "isf", "logpmf", "logpdf", "entropy", "expect"} <= set(dir(case[0]))

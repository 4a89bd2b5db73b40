"""Long-run questions whose answer is decided outside the first box of states."""

import math

import numpy as np
import pytest
from scipy import stats

import kolmogorov as kg

pytestmark = pytest.mark.filterwarnings("error")


def birth_death(up, down, start=0):
    return kg.Chain([kg.Event({"X": 1}, up), kg.Event({"X": -1}, down)], initial={"X": start})


def two_queues(*events, **more):
    queues = ["-> A; 1", "A -> ; A", "-> B; 1", "B -> ; B"]
    return kg.Chain([*queues, *events], initial={"A": 0, "B": 0} | more)


@pytest.mark.parametrize(
    ("until", "first"), [("abs(X - 100000) <= 5", 99_995), ("mod(X, 70001) == 70000", 70_000)]
)
def test_a_narrow_far_target_is_met(until, first):
    passage = kg.first_passage(birth_death(1, "X > 0"), until)
    assert [passage.probability, passage.mean()] == pytest.approx([1, first * (first + 1) / 2], rel=1e-10)


def test_a_far_target_catches_the_paths_that_escape():
    passage = kg.first_passage(birth_death("2*X", "X", 1), "X == 0 or abs(X - 50000) <= 5")
    assert passage.probability == pytest.approx(1, rel=1e-10)


def test_a_target_off_the_rays_that_is_too_far_is_refused():
    with pytest.raises(kg.SolverError, match="more than the limit"):
        kg.first_passage(two_queues(), "(A - 30000)^2 + (B - 10000)^2 <= 4")


def test_a_target_off_the_rays_makes_a_rate_of_decay():
    """Far out the target is left at once and hardly ever met again, so the rate is the flux into it."""
    until = "abs(A - 70) + abs(B - 50) == 0"
    decay = kg.quasi_stationary(two_queues(), until).log_decay_rate
    flux = stats.poisson(1).logpmf([70, 50]).sum() + math.log(120)
    assert decay == pytest.approx(flux, abs=0.05)


@pytest.mark.parametrize(
    ("events", "until", "unless"),
    [
        (["-> 2 A; 1", "2 A -> ; A > 1"], "A == 7", None),
        (["-> A; 1"], "A == 2", None),
        (["-> A; 1", "A -> ; 1"], "A == 0", "A == 3"),
        (["-> A + B; 1", "A + B -> ; A*B"], "A - B == 3", None),
        (["-> A; 1", "A -> ; A", "-> B; A*(1 - B)", "B -> ; B"], "B == 2", None),
    ],
    ids=["parity", "one way", "behind the rival", "conserved", "range"],
)
def test_an_invariant_proves_probability_zero(events, until, unless):
    chain = kg.Chain(events, initial={"A": 4, "B": 0})
    assert kg.first_passage(chain, until, unless=unless).probability == 0


def test_a_state_in_the_box_may_be_reached_only_from_outside():
    chain = kg.Chain(["-> 2 X; 2", "2 X -> ; X*(X > 1)", "X -> ; X == 700"], initial={"X": 0})
    assert kg.first_passage(chain, "X == 7").probability == pytest.approx(1, rel=1e-10)


@pytest.mark.parametrize("down", ["X*(abs(X - 5000) > 0.5)", lambda X: X * (np.abs(X - 5000) > 0.5)])
def test_a_gate_one_state_wide_traps_the_chain(down):
    counts = np.arange(5000, 5100)
    weights = np.cumprod(np.r_[1, 5 / counts[1:]])
    mean = kg.stationary(birth_death(5, down)).mean()
    assert mean == pytest.approx(weights @ counts / weights.sum(), rel=1e-12)


def test_a_mode_that_only_slow_rates_make():
    slow = "/(1 + 1e60*(X > 3000))"
    assert kg.stationary(birth_death("0.99" + slow, "(X > 0)" + slow)).mean() == pytest.approx(3100, rel=1e-9)


def test_rates_that_underflow_make_no_trap():
    with pytest.raises(kg.SolverError, match="below the range of floats"):
        kg.stationary(birth_death("0.5*exp(-X)", "exp(-X)*(X > 0)"))


def test_a_latch_far_off_the_rays_is_named():
    with pytest.warns(UserWarning, match="A=20000, B=7000"):
        kg.stationary(two_queues("-> D; (1 - D)*(A == 20000)*(B == 7000)", D=0))


def test_a_mode_off_the_rays_is_named():
    inside = "(abs(A - 30000) < 300)*(abs(B - 7000) < 100)"
    with pytest.warns(UserWarning, match="A=30001, B=7001, where the mean drift comes to rest"):
        kg.stationary(two_queues(f"-> A; 30000*{inside}", f"-> B; 7000*{inside}"))


def test_a_function_that_can_only_be_sampled_is_named():
    with pytest.warns(UserWarning, match="only sampled"):
        mean = kg.stationary(birth_death(lambda X: 3 + 0 * stats.norm.cdf(X), "X")).mean()
    assert mean == pytest.approx(3, rel=1e-12)


def test_what_happens_at_the_largest_counts_is_seen():
    with pytest.raises(kg.SolverError, match="more than the limit"):
        kg.extinction(birth_death("2*X", "X + X^2/1e12", 1), "X")
    with pytest.raises(kg.SolverError, match="without bound"):
        kg.stationary(birth_death("1 + X^2/1e13", "X"))


def test_a_trend_is_not_extrapolated_past_a_far_rival():
    passage = kg.first_passage(birth_death("X", "X", 1), "X == 0", unless="X >= 1e8")
    with pytest.raises(kg.SolverError, match="does not settle"):
        _ = passage.probability


@pytest.mark.parametrize("others", [[], ["-> G; 1 - G", "G -> ; G"]])
def test_fast_rates_do_not_hide_an_escape(others):
    events = ["-> X; (X + 1)^8*(X + 3)", "X -> ; (X + 1)^8*X", *others]
    with pytest.raises(kg.SolverError, match="no stationary distribution"):
        kg.stationary(kg.Chain(events, initial={"X": 0} | ({"G": 0} if others else {})))


def test_an_outward_drift_that_noise_overcomes_is_no_escape():
    n = np.arange(2000.0)
    weights = np.cumprod(np.r_[1, (n + 1) ** 8 * (n + 0.5) / ((n + 2) ** 8 * (n + 1))])
    found = kg.stationary(birth_death("(X + 1)^8*(X + 0.5)", "(X + 1)^8*X"))
    assert found.pmf(0) == pytest.approx(1 / weights.sum(), rel=1e-11)


@pytest.mark.parametrize(("start", "tol"), [(1, 1e-10), (100_000, 1e-11)])
def test_the_error_covers_rounding_along_a_line_of_equal_rates(start, tol):
    passage = kg.first_passage(birth_death(0.3, 0.3, start), "X == 200000", unless="X == 0", tol=tol)
    assert abs(passage.probability - start / 200_000) <= passage.error <= tol
    assert passage.error_kind == ("bound" if start == 1 else "estimate")


def test_growth_held_in_check_by_killing_has_a_quasi_stationary_distribution():
    """The chance of surviving from x is z^x, where 2 z² - 3.1 z + 1 = 0, and immigration turns it into 1 - z."""
    chain = kg.Chain(["-> X; 2*X + 1", "X -> ; X", "-> D; 0.1*X"], initial={"X": 0, "D": 0})
    z = (3.1 - math.sqrt(3.1**2 - 8)) / 4
    assert kg.quasi_stationary(chain, "D == 1").decay_rate == pytest.approx(1 - z, rel=1e-10)


def test_a_rough_start_is_no_reason_to_refuse():
    chain = birth_death("0.5*X", "X", 20)
    rough = kg.solve(chain, 1, tol=1e-3)[0]
    again = chain.starting_from(rough)
    assert kg.stationary(again).pmf(0) == pytest.approx(1, abs=2 * rough.error)
    assert kg.quasi_stationary(again, "X == 0").decay_rate == pytest.approx(0.5, rel=1e-6)
    seasonal = birth_death("0.5*X + 0*sin(t)", "X").starting_from(rough)
    exact = (-math.expm1(-1.5) / (1 - 0.5 * math.exp(-1.5))) ** 20
    for model in again, seasonal:
        assert kg.extinction(model, "X").cdf(2) == pytest.approx(exact, abs=3 * rough.error)

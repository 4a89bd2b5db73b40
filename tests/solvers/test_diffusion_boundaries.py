"""Boundaries of diffusions against closed forms, in other units and in the mirror."""

import numpy as np
import pytest
from scipy import special, stats

import kolmogorov as kg

HALF_LINE = (0, np.inf)
# A boundary's place, and the direction in which the domain lies.
ENDS = [(0, 1), (1, -1), (1000, 1)]


def diffusion(drift, noise, start, domain=HALF_LINE, rule=None):
    return kg.Diffusion(
        drift={"X": drift},
        noise={"X": noise},
        initial={"X": start},
        domain={"X": domain},
        boundaries=rule and {"X": rule},
    )


def at_end(end, sign, drift, noise, start, length=1.0, rule=None):
    """The diffusion whose depth h from `end` has these coefficients."""
    depth = f"({sign}*(X - {end}))"
    domain = tuple(sorted((end, end + sign * length)))
    drift = f"{sign}*({drift.replace('h', depth)})"
    return diffusion(drift, noise.replace("h", depth), end + sign * start, domain, rule)


def within(result, end, sign, depths):
    return result.cdf(end + depths) if sign > 0 else result.sf(end - depths)


@pytest.mark.parametrize("start", [0, 1e-12, 0.5, 1])
def test_rare_mutation_reflects_from_any_start(start):
    model = diffusion("-0.01*X*(1 - X) + 1e-12*(1 - 2*X)", "sqrt(X*(1 - X)/20000)", start, (0, 1))
    assert model.boundaries["X"] == ("reflecting", "reflecting")


@pytest.mark.parametrize(
    ("drift", "noise", "rule"),
    [
        ("0.5 - 1e9*X", "sqrt(X)", "unreachable"),
        ("0.4999999 + 1e9*X", "sqrt(X)", "reflecting"),
        ("-X", "X + 1e-30", "reflecting"),
        ("X*log(1/X)", "X", "unreachable"),
        ("X*log(1/X)", "sqrt(X)", "absorbing"),
        ("0", "X^0.9999", "absorbing"),
        ("-0.5/X", "1", "absorbing"),
        ("0", "acos(1 - X)", "absorbing"),
        ("1e-9*(sin(t) > 0.99)*(t > 1000)", "sqrt(X)", "reflecting"),
        ("1 - 0.9*(t > 300)*(sin(50*t) > 0.999)", "sqrt(X)", "reflecting"),
    ],
)
def test_fellers_classes(drift, noise, rule):
    assert diffusion(drift, noise, 0.5, (0, 1)).boundaries["X"][0] == rule


def test_a_boundary_with_no_class_is_refused():
    with pytest.raises(kg.ModelError, match="X=0 cannot be classified"):
        diffusion("1 + sin(1/X)", "sqrt(X)", 0.5)


@pytest.mark.parametrize("unit", [1e-30, 1e-9, 1e15])
def test_square_root_process_from_zero_in_any_unit(unit):
    result = kg.solve(diffusion(f"0.2*{unit} - X", f"sqrt({unit}*X)", 0), 1)[0]
    levels = np.array([0.05, 0.5, 0.99])
    quantiles = stats.gamma(0.4, scale=-unit * np.expm1(-1) / 2).ppf(levels)
    assert result.cdf(quantiles) == pytest.approx(levels, abs=result.error)


@pytest.mark.parametrize(("end", "sign"), ENDS[:2])
@pytest.mark.parametrize("ratio", [-2, 0.6, 0.91, 0.999])
@pytest.mark.parametrize("process", ["square root", "bessel"])
def test_absorption_at_any_feller_ratio(process, ratio, end, sign):
    drift, noise = (f"{2 * ratio}", "2*sqrt(h)") if process == "square root" else (f"{ratio / 2}/h", "1")
    shape = 1 - ratio if process == "square root" else (1 - ratio) / 2
    times = np.array([0.3, 3])
    solution = kg.solve(at_end(end, sign, drift, noise, 1, np.inf, "absorbing"), times)
    missed = solution.probability(f"X == {end}") - special.gammaincc(shape, 0.5 / times)
    assert (np.abs(missed) <= solution.error).all()


def test_absorption_stops_when_the_ratio_passes_one():
    result = kg.solve(diffusion("0.4 + (t > 1)", "sqrt(X)", 0.5, rule="absorbing"), 2, tol=1e-4)[0]
    assert result.probability("X == 0") == pytest.approx(special.gammaincc(0.2, 1), abs=result.error)


def test_absorption_of_one_of_two_variables():
    model = kg.Diffusion(
        drift={"X": "0.4e-9", "Y": "-Y"},
        noise={"X": "sqrt(1e-9*X)", "Y": 1},
        initial={"X": 0.5e-9, "Y": 0},
        domain={"X": HALF_LINE},
        boundaries={"X": "absorbing"},
    )
    result = kg.solve(model, 1)[0]
    assert result.probability("X == 0") == pytest.approx(special.gammaincc(0.2, 1), abs=result.error)


def test_the_generator_of_an_absorbed_square_root_process_has_no_negative_rate():
    model = diffusion("0.45 - X", "sqrt(X)", 0.5, rule="absorbing")
    assert kg.quasi_stationary(model, "X == 0").decay_rate == pytest.approx(0.1, rel=1e-5)
    matrix = kg.generator(model, cells=60).matrix.toarray()
    assert (matrix - np.diag(matrix.diagonal())).min() >= 0


@pytest.mark.parametrize(("end", "sign"), ENDS)
class TestEveryEndAlike:
    def test_wrights_distribution(self, end, sign):
        result = kg.stationary(at_end(end, sign, "2e-4*(1 - h) - h", "sqrt(h*(1 - h))", 0))
        depths = 2.0 ** -np.array([30, 7, 1])
        expected = stats.beta(4e-4, 2).cdf(depths)
        assert within(result, end, sign, depths) == pytest.approx(expected, abs=result.error)

    def test_reflected_bessel_process(self, end, sign):
        result = kg.stationary(at_end(end, sign, "-0.4/h", "1", 0.5))
        depths = 2.0 ** -np.array([30, 7, 1])
        assert within(result, end, sign, depths) == pytest.approx(depths**0.2, abs=result.error)

    def test_completed_sweep(self, end, sign):
        result = kg.solve(at_end(end, sign, "100*h*(1 - h)", "sqrt(h*(1 - h))", 2**-7), 0.5)[0]
        assert result.probability(f"X == {end + sign}") == pytest.approx(-np.expm1(-200 / 128), abs=1e-7)

    def test_unbounded_start(self, end, sign):
        start = stats.beta(2, 0.2, loc=end - 1) if sign < 0 else stats.beta(0.2, 2, loc=end)
        low, high = start.support()
        spread = f"(X - {low})*({high} - X)"
        solution = kg.solve(diffusion(0, f"sqrt({spread})", start, (low, high)), [0, 0.5])
        assert solution.mean(spread) == pytest.approx(0.4 / 2.2 / 3.2 * np.exp([0, -0.5]), abs=1e-6)
        assert within(solution[0], end, sign, 2.0**-40) == pytest.approx(
            stats.beta(0.2, 2).cdf(2.0**-40), abs=1e-6
        )

    def test_simulation_feeds_in_no_more_than_the_drift(self, end, sign):
        model = at_end(end, sign, "0.01 - h", "sqrt(h)", 0, np.inf)
        runs = kg.simulate(model, [1], runs=20_000, dt=0.01, seed=1)
        depth = sign * (runs.mean("X")[0] - end)
        # The standard error is 3e-4. Mirroring gives about ten times the mean.
        assert depth == pytest.approx(-0.01 * np.expm1(-1), abs=1.3e-3)


def test_a_push_far_from_the_start_is_not_ignored():
    model = kg.Diffusion(
        drift={"X": "1e-12*max(Y - 10, 0)", "Y": 20},
        noise={"X": "sqrt(X)", "Y": 5},
        initial={"X": 0.1, "Y": 1},
        domain={"X": HALF_LINE},
    )
    with pytest.raises(kg.SolverError, match="the drift leads away"):
        kg.solve(model, 1)
    with pytest.raises(kg.SolverError, match="the drift leads away"):
        kg.simulate(model, [1], runs=20, dt=0.01, seed=1)


@pytest.mark.parametrize("opening", ["(Y > 1e6)", "(Y == 777)", "(t > 1e3)*(sin(t) > 0.99)"])
def test_a_level_that_is_rarely_passed_is_no_boundary(opening):
    def domain(extra):
        events = [f"-> X; max(20 - X, 0) + {extra}", "X -> ; X", "-> Y; 5", "Y -> ; Y"]
        return kg.Chain(events, initial={"X": 3, "Y": 5}).diffusion().domain["X"]

    assert domain(0) == (0, 20)
    assert domain(opening) == HALF_LINE

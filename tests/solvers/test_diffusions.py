import numpy as np
import pytest
from scipy import linalg, special, stats

import kolmogorov as kg

HALF = {"X": (0, np.inf)}
TURNING, NOISE = np.array([[-1.0, 2.0], [-2.0, -1.0]]), np.array([[1.0, 0.6], [0.6, 1.0]])


def line(drift=0, noise=1, start=0, **rest):
    return kg.Diffusion(drift={"X": drift}, noise={"X": noise}, initial={"X": start}, **rest)


class Kimura:
    """The series for the neutral model with N = 100."""

    def __init__(self, start, t):
        self.i = i = np.arange(1, 100)
        modes = special.eval_gegenbauer(i - 1, 1.5, 1 - 2 * start) * np.exp(-i * (i + 1) * t / 400)
        self.weights = 4 * (2 * i + 1) * start * (1 - start) / (i * (i + 1)) * modes
        fixed = start + (self.weights / 2) @ (-1.0) ** i
        self.atoms = [1 - start - self.weights.sum() / 2, fixed]

    def pdf(self, x):
        return special.eval_gegenbauer(self.i - 1, 1.5, 1 - 2 * x[..., None]) @ self.weights


def square_root(t, sigma):
    scale = sigma**2 * -np.expm1(-2 * t) / 8
    return stats.ncx2(0.32 / sigma**2, 0.05 * np.exp(-2 * t) / scale, scale=scale)


def relaxed(t):
    return stats.norm(2 * np.exp(-t), np.sqrt(-np.expm1(-2 * t) / 2))


def true_error(law, exact):
    edges = np.unique(law.edges[0])
    s, weights = np.polynomial.legendre.leggauss(40)
    widths = np.diff(edges)[:, None]
    x = edges[:-1, None] + widths * (s + 1) / 2
    inside = (np.abs(law.pdf(x) - exact.pdf(x)) * widths * weights / 2).sum()
    if isinstance(exact, Kimura):
        return (
            inside
            + np.abs([law.probability("X == 0"), law.probability("X == 1")] - np.array(exact.atoms)).sum()
        )
    return inside + exact.cdf(edges[0]) + exact.sf(edges[-1])


def plane(matrix, covariance):
    return kg.Diffusion(
        drift={name: f"{a}*X + {b}*Y" for name, (a, b) in zip("XY", matrix, strict=True)},
        covariance={"X": covariance[0][0], "X,Y": covariance[0][1], "Y": covariance[1][1]},
        initial={"X": 1, "Y": 0},
    )


def plane_error(law, matrix, covariance, t):
    flow, limit = (
        linalg.expm(np.array(matrix) * t),
        linalg.solve_continuous_lyapunov(matrix, -np.array(covariance)),
    )
    root = np.linalg.cholesky(limit - flow @ limit @ flow.T)
    z = np.stack(np.meshgrid(*[np.linspace(-7, 7, 281)] * 2), axis=-1)
    x = flow[:, 0] + z @ root.T
    found = law.pdf(x[..., 0], x[..., 1]) * np.linalg.det(root)
    return np.abs(found - stats.norm.pdf(z).prod(axis=-1)).sum() * 0.05**2


CLOSED_FORMS = {
    "kimura": (kg.example("kimura", X=0.1), 50, Kimura(0.1, 50)),
    "normal": (kg.example("ornstein_uhlenbeck"), 1, relaxed(1)),
    "log-normal": (kg.example("geometric_brownian"), 2, stats.lognorm(0.4 * 2**0.5, scale=np.exp(0.84))),
    "chi-square": (kg.example("cir"), 1, square_root(1, 0.3)),
    "unbounded": (kg.example("cir", sigma=0.6), 1, square_root(1, 0.6)),
}


@pytest.mark.parametrize("tol", [1e-4, 1e-5, 1e-6, 1e-7])
@pytest.mark.parametrize("name", CLOSED_FORMS)
def test_the_true_error_is_within_tol_and_the_estimate(name, tol):
    model, t, exact = CLOSED_FORMS[name]
    law = kg.solve(model, t, tol=tol)[0]
    assert true_error(law, exact) <= law.error <= tol


@pytest.mark.parametrize("name", ["kimura", "normal", "log-normal", "chi-square"])
def test_a_fixed_grid_is_of_second_order(name):
    model, t, exact = CLOSED_FORMS[name]
    laws = [kg.solve(model, t, cells=cells)[0] for cells in (200, 800)]
    coarse, fine = (true_error(law, exact) for law in laws)
    assert np.log(coarse / fine) / np.log(4) == pytest.approx(2, abs=0.2)
    assert fine <= laws[1].error <= 2 * fine


@pytest.mark.parametrize("tol", [1e-2, 1e-3, 1e-4, 1e-5])
def test_two_variables_meet_the_tolerance(tol):
    law = kg.solve(plane(TURNING, NOISE), 0.5, tol=tol)[0]
    assert plane_error(law, TURNING, NOISE, 0.5) <= law.error <= tol


def test_a_fixed_grid_of_two_variables_is_at_least_of_fifth_order():
    errors = [
        plane_error(kg.solve(plane(TURNING, NOISE), 0.5, cells=n)[0], TURNING, NOISE, 0.5) for n in (32, 64)
    ]
    assert np.log2(errors[0] / errors[1]) > 4.8


@pytest.mark.parametrize(
    ("matrix", "covariance"),
    [([[-1, 0], [0, -1]], [[1, 1.999], [1.999, 4]]), ([[0, 1], [-1, -0.5]], [[0, 0], [0, 0.25]])],
    ids=["strong correlation", "noise in one variable"],
)
def test_nearly_singular_noise(matrix, covariance):
    law = kg.solve(plane(matrix, covariance), 2)[0]
    assert plane_error(law, matrix, covariance, 2) <= law.error <= 1e-3


@pytest.mark.parametrize(
    ("model", "t", "exact"),
    [
        (line(30), 1, stats.norm(30)),
        (line("-X^3", 1, 50), 20, stats.gennorm(4, scale=2**0.25)),
        (line("100*(1 < t < 1.01)"), 2, stats.norm(1, 2**0.5)),
        (line(0, "t"), 2, stats.norm(0, (8 / 3) ** 0.5)),
        (line(start=stats.norm(0, 2)), 1, stats.norm(0, 5**0.5)),
        (line("1/X", domain=HALF), 1, stats.maxwell()),
        (line(domain=HALF), 1, stats.halfnorm()),
        (line(0, "X", 1, domain=HALF, calculus="stratonovich"), 1, stats.lognorm(1)),
        (line("-X", 0, stats.norm(1, 0.2)), 1, stats.norm(1 / np.e, 0.2 / np.e)),
    ],
    ids=[
        "drift",
        "steep well",
        "pulse",
        "noise in time",
        "density",
        "Bessel",
        "reflected",
        "Stratonovich",
        "no noise",
    ],
)
def test_other_closed_forms(model, t, exact):
    law = kg.solve(model, t)[0]
    assert true_error(law, exact) <= law.error <= 1e-5


def test_times_on_every_scale_and_in_any_order():
    solution = kg.solve(kg.example("ornstein_uhlenbeck"), [1e9, 0, 1e-6, 1])
    assert solution[1].probability("X == 2") == 1
    assert all(true_error(solution[k], relaxed(solution.times[k])) <= solution.error[k] for k in (0, 2, 3))


def test_neutral_kimura_keeps_mass_and_mean_and_decays():
    for cells in (None, 100):
        solution = kg.solve(kg.example("kimura", X=0.3), [5, 1000, 1200], cells=cells)
        assert np.allclose([law.probabilities.sum() for law in solution], 1, rtol=0, atol=1e-12)
        assert np.allclose(solution.mean(), 0.3, rtol=0, atol=1e-12)
        inside = solution.probability("0 < X < 1")
        assert inside[2] / inside[1] == pytest.approx(np.exp(-200 / 200), rel=1e-6)


def test_a_periodic_variable_wraps():
    model = line(1, 0.3, 1, domain={"X": (0, "2*pi")}, boundaries={"X": "periodic"})
    assert kg.solve(model, 10)[0].mean("cos(X)") == pytest.approx(np.cos(11) * np.exp(-0.45), abs=1e-6)


def test_a_restart_goes_on_with_density_and_atoms():
    model = kg.example("kimura", X=0.1)
    law = kg.solve(model.starting_from(kg.solve(model, 30)[0]), 50, start=30)[0]
    assert true_error(law, Kimura(0.1, 50)) <= law.error <= 2e-5


def test_noise_matrices_with_one_covariance_give_one_law():
    def law(noise):
        return kg.solve(
            kg.Diffusion(drift={"X": "-X", "Y": "X - Y"}, noise=noise, initial={"X": 1, "Y": 0}), 1
        )[0]

    first, second = law({"X": [5, 0], "Y": [3, 4]}), law({"X": [3, 4], "Y": [5, 0]})
    x, y = np.meshgrid(np.linspace(-9, 9, 30), np.linspace(-9, 9, 30))
    assert np.allclose(first.pdf(x, y), second.pdf(x, y), rtol=0, atol=1e-9)


def test_the_survivor_lives_on_along_the_edge():
    both = kg.Chain(["-> X; X", "X -> ; 2*X", "-> Y; Y", "Y -> ; Y/2"], initial={"X": 2, "Y": 3}).diffusion()
    law, alone = kg.solve(both, 1.5)[0], kg.solve(kg.example("linear_birth_death").diffusion(), 1.5)[0]
    gone = np.exp(-2 * 2 / (3 * np.expm1(1.5)))
    assert law.probability("X == 0") == pytest.approx(gone, abs=law.error)
    assert law.probability("X == 0 and Y == 0") == pytest.approx(gone * alone.cdf(0), abs=law.error)
    assert np.allclose(law.given("X == 0").marginal("Y").cdf([2, 6, 15]), alone.cdf([2, 6, 15]), atol=1e-3)


def test_mass_on_an_edge_sticks_where_it_meets_a_reflecting_side():
    chain = kg.Chain(["-> X; X + Y", "X -> ; X", "-> Y; Y", "Y -> ; Y"], initial={"X": 1, "Y": 0})
    law = kg.solve(chain.diffusion(), 2)[0]
    assert law.probability("X == 0") == pytest.approx(np.exp(-1 / 2), abs=law.error)


def test_the_triangle_keeps_a_martingale_of_shared_noise():
    # With no drift but recovery, S keeps its mean however the two trade mass.
    law = kg.solve(kg.example("noisy_sir", alpha=0, delta=0, S=0.5, I=0.4), 1, tol=1e-2)[0]
    assert law.mean() == pytest.approx([0.5, 0.4 / np.e], abs=1e-4)
    assert law.probability("S + I > 1") == 0


@pytest.mark.parametrize(
    "pair",
    [
        lambda N: (kg.example("sis", N=N, I=N // 5), kg.example("sis", N=N, I=N // 5).diffusion(), 3, 1),
        lambda N: (kg.wright_fisher(N, copies=N), kg.example("kimura", N=N), N // 2, 2 * N),
    ],
    ids=["sis", "Wright–Fisher"],
)
def test_a_chain_and_its_diffusion_come_closer(pair):
    gaps = []
    for N in (20, 80, 320):
        chain, diffusion, t, scale = pair(N)
        counts, law = kg.solve(chain, t)[0], kg.solve(diffusion, t)[0]
        x = counts.states[:-1, 0]
        gaps.append(np.abs(counts.cdf(x) - law.cdf((x + 0.5) / scale)).max())
    assert gaps[2] < gaps[1] / 1.5 < gaps[0] / 1.5**2


def test_the_generator_of_one_variable_is_a_jump_chain():
    found = kg.generator(kg.example("kimura", s=0.5, u=0.001), cells=50)
    matrix = found.matrix.toarray()
    assert found.states.shape == (51, 1)
    assert (matrix - np.diag(np.diag(matrix)) >= 0).all()
    assert np.abs(matrix.sum(axis=0)).max() < 1e-12 * np.abs(matrix).max()


def test_scipys_routine_gives_the_same_law():
    law = kg.solve(kg.example("kimura", X=0.1), 50, method="expm_multiply")[0]
    assert "expm_multiply" in law.method
    assert true_error(law, Kimura(0.1, 50)) <= law.error


@pytest.mark.parametrize(
    ("ask", "error", "words"),
    [
        (lambda: kg.solve(line(0, "sqrt(X)", 1), 1), kg.ModelError, "at X=-.*not positive semi-definite"),
        (lambda: kg.solve(plane(TURNING, [[1, 2], [2, 1]]), 1), kg.ModelError, "at X=.*Y=.*not positive"),
        (lambda: kg.solve(line("log(X)", 1, 1), 1), kg.ModelError, "drift of X is nan at X=-"),
        (lambda: kg.solve(line("1/(X - 0.3)"), 1), kg.ModelError, "not finite at X=0.3"),
        (lambda: kg.solve(line(1e6), 1), kg.SolverError, "linear_noise"),
        (lambda: kg.solve(line(0, "1/(X - 0.3)"), 1), kg.ModelError, "not finite at X=0.3"),
        (
            lambda: kg.solve(line("tan(X)", 1, 1, domain={"X": (0, 3)}), 1),
            kg.ModelError,
            "not finite at X=1.57",
        ),
        (lambda: kg.solve(line(1, 0), 1), kg.SolverError, "mean_field"),
        (lambda: kg.solve(line("(t > 500)", "sqrt(X)", 1, domain=HALF), 600), kg.SolverError, "leads away"),
        (lambda: kg.solve(plane([[0, 0], [0, 0]], [[1, 1], [1, 1]]), 1), kg.SolverError, "on a curve"),
        (lambda: kg.solve(line("X^2", 1, 1), 5), kg.SolverError, "explode"),
        (lambda: kg.solve(line(), 1, cells=20, tol=1e-6), kg.SolverError, "cells=20 the error is about"),
        (lambda: kg.solve(line(), 1, cells=(20, 20)), kg.InputError, "one for each variable"),
        (
            lambda: kg.solve(
                kg.Chain(["-> X; 1", "-> Y; 1", "-> Z; 1"], initial=dict.fromkeys("XYZ", 0)).diffusion(), 1
            ),
            kg.SolverError,
            "3 variables.*simulate",
        ),
    ],
)
def test_refusals(ask, error, words):
    with pytest.raises(error, match=words):
        ask()


def test_the_prey_fills_the_corner_of_its_triangle():
    law = kg.solve(kg.example("predator_prey", N=10, n=0, m=8).diffusion(), 5, tol=1e-2)[0]
    alone = kg.Chain(["-> m; m*(10 - m)/50"], initial={"m": 8}).diffusion()
    assert law.probability("m == 10") == pytest.approx(kg.solve(alone, 5).probability("m == 10")[0], abs=1e-2)


def test_exponential_growth_is_followed():
    law = kg.solve(kg.example("linear_birth_death").diffusion(), 40)[0]
    assert law.probability("X == 0") == pytest.approx(np.exp(-2), abs=1e-5)
    assert law.mean() == pytest.approx(3 * np.exp(20), rel=1e-4)


def test_a_point_start_in_a_strong_drift_needs_no_second_mesh():
    law, x = kg.solve(line("-200*X", 1, 5), 0.01)[0], np.linspace(0.3, 1.1, 4001)
    truth = stats.norm(5 * np.exp(-2), np.sqrt(-np.expm1(-4) / 400))
    assert np.abs(law.pdf(x) - truth.pdf(x)).sum() * (x[1] - x[0]) <= law.error <= 1e-5
    assert law.work["grids"] == 2

"""Changes to a problem that must not change its answer, over random chains and diffusions.

They need no reference, and they find the places where a probe or a threshold decides an answer. A refusal
fails too, since every model here is an ordinary one. The examples are the same in every run. For a long run,
give their number for each test:

    KOLMOGOROV_EXAMPLES=200 pytest tests/test_invariances.py
"""

import os
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import kolmogorov as kg

QUESTIONS = ["solve", "stationary", "quasi_stationary", "first_passage"]
# Each of two answers may be off by the default tolerance, and a mean or a decay rate by a few times that.
CHAINS_AGREE = 1e-8
DIFFUSIONS_AGREE = 4e-5
PLANES_AGREE = 2e-3
FALSE_ALARM = 1e-7


def examples(quick):
    return settings(max_examples=int(os.environ.get("KOLMOGOROV_EXAMPLES", quick)))


def magnitudes(low, high):
    """Numbers of two digits, spread evenly over the decades."""
    return st.sampled_from([float(f"{x:.2g}") for x in np.geomspace(low, high, 40)])


UNITS = st.sampled_from([1e-9, 3600.0, 1e-3, 7e8, 0.3])


@dataclass(frozen=True)
class Reaction:
    """An event of X, which stays within 0 to N, and of Y, which has no bound. Its rate is written three ways."""

    change: dict[str, int]
    rate: str
    rewritten: str
    function: Callable


ALWAYS = [
    Reaction({"X": 1}, "X*(N - X)/N", "X - X^2/N", lambda X, Y, N: np.prod([X, N - X]) / N),
    Reaction({"X": -1}, "X", "abs(-X)", lambda X, Y, N: X),
    Reaction({"Y": -1}, "Y", "max(Y, 0)", lambda X, Y, N: np.linalg.norm([Y, 0 * X])),
]
SOMETIMES = [
    Reaction({"X": 1}, "(X < N)", "min(N - X, 1)", lambda X, Y, N: 1 if X < N else 0),
    Reaction({"X": -2}, "X*(X - 1)/N", "(X^2 - X)/N", lambda X, Y, N: X * (X - 1) / N),
    Reaction({"X": -1}, "(X > 3)", "where(X <= 3, 0, 1)", lambda X, Y, N: np.any(X > 3)),
    Reaction({"Y": 1}, "1", "exp(0*Y)", lambda X, Y, N: 1),
    Reaction({"Y": 3}, "X/N", "1 - (N - X)/N", lambda X, Y, N: np.mean([X, X]) / N),
    Reaction({"X": -1, "Y": 1}, "X/(1 + Y)", "X*(1 + Y)^(-1)", lambda X, Y, N: X / (1 + np.max(Y))),
    Reaction(
        {"X": -1}, "X*Y/(X + Y + 1)", "X - X*(X + 1)/(X + Y + 1)", lambda X, Y, N: X * Y / np.sum([X, Y, 1])
    ),
]
SEASONS = ["1", "(1 + 0.5*sin(3*t))", "where(t < 0.7, 1, 0.25)"]
NONE_LEFT = ["X < 1", "not X > 0", "abs(X + 2) <= 2", "X*(Y + 1) == 0", "X^2 < 0.5", "min(X, 5) <= 0"]


@dataclass(frozen=True)
class ChainProblem:
    """A chain, and how it is written down. `answer` does not depend on the fields that have defaults."""

    reactions: list[tuple[Reaction, float]]
    size: int
    start: tuple[int, int]
    time: float
    season: str
    limits: dict[str, int]
    time_unit: float = 1.0
    mirrored: bool = False
    rates_as: str = "rate"
    order: str = "XY"
    none_left: str = "X == 0"

    def text(self, text):
        return text.replace("X", "(N - X)") if self.mirrored else text

    def model(self, seasonal=False):
        events = []
        for reaction, constant in self.reactions:
            change = {name: -k if self.mirrored and name == "X" else k for name, k in reaction.change.items()}
            rate = self.rate(reaction, constant * self.time_unit)
            if seasonal and not events:
                rate += "*" + self.season.replace("t", f"(t*{self.time_unit})")
            events.append(kg.Event(change, rate))
        x, y = self.start
        start = {"X": self.size - x if self.mirrored else x, "Y": y}
        initial = {name: start[name] for name in self.order}
        return kg.Chain(events, parameters={"N": self.size}, initial=initial, limits=self.limits)

    def rate(self, reaction, constant):
        if self.rates_as == "function":
            return lambda X, Y, N: constant * reaction.function(X, Y, N)
        return f"{constant}*({self.text(getattr(reaction, self.rates_as))})"

    def probabilities(self, distribution):
        conditions = [f"X <= {k}" for k in range(self.size)] + ["Y == 0", "Y > 3", "X > Y"]
        return [distribution.probability(self.text(condition)) for condition in conditions]

    def answer(self, question):
        time = self.time / self.time_unit
        until = self.text(self.none_left)
        if question == "solve":
            return self.probabilities(kg.solve(self.model(seasonal=self.rates_as != "function"), time)[0])
        if question == "stationary":
            return self.probabilities(kg.stationary(self.model()))
        if question == "quasi_stationary":
            found = kg.quasi_stationary(self.model(), until)
            return [found.log_decay_rate - np.log(self.time_unit), *self.probabilities(found)]
        passage = kg.first_passage(self.model(), until)
        return [passage.probability, np.log(passage.mean() * self.time_unit), passage.cdf(time)]


@st.composite
def chains(draw):
    extras = draw(st.lists(st.sampled_from(SOMETIMES), min_size=1, max_size=4))
    reactions = [(reaction, draw(magnitudes(0.2, 4))) for reaction in ALWAYS + extras]
    size = draw(st.integers(5, 25))
    start = draw(st.integers(1, size)), draw(st.integers(0, 4))
    return ChainProblem(
        reactions, size, start, draw(magnitudes(0.8, 8)), draw(st.sampled_from(SEASONS)), limits={}
    )


def assert_same_chain(question, problem, **changes):
    changed = replace(problem, **changes)
    assert changed.answer(question) == pytest.approx(problem.answer(question), abs=CHAINS_AGREE)


@pytest.mark.parametrize("question", QUESTIONS)
class TestChains:
    @examples(4)
    @given(chains(), UNITS)
    def test_another_unit_of_time(self, question, problem, unit):
        assert_same_chain(question, problem, time_unit=unit)

    @examples(4)
    @given(chains())
    def test_the_mirror_image(self, question, problem):
        assert_same_chain(question, problem, mirrored=True)

    @examples(4)
    @given(chains(), st.sampled_from(NONE_LEFT))
    def test_rates_and_conditions_written_another_way(self, question, problem, condition):
        assert_same_chain(question, problem, rates_as="rewritten", none_left=condition)

    @examples(4)
    @given(chains())
    def test_python_functions_in_place_of_text(self, question, problem):
        # Most of these functions must be called state by state, which makes the search of an open region slow.
        capped = replace(problem, season="1", limits={"Y": 12})
        assert_same_chain(question, capped, rates_as="function")

    @examples(4)
    @given(chains())
    def test_variables_in_another_order(self, question, problem):
        assert_same_chain(question, problem, order="YX")


@examples(8)
@given(chains(), st.sampled_from([0.5, 0.01, 0.99]))
def test_a_chain_solved_in_two_calls(problem, share):
    model = problem.model(seasonal=True)
    pause = share * problem.time
    resumed = kg.solve(model.starting_from(kg.solve(model, pause)[0]), problem.time, start=pause)[0]
    direct = kg.solve(model, problem.time)[0]
    assert 2 * kg.distance(direct, resumed) <= direct.error + resumed.error


@examples(4)
@given(chains())
def test_the_long_run_of_a_chain_stays_as_it_is(problem):
    model = problem.model()
    at_rest = kg.stationary(model)
    assert kg.distance(at_rest, kg.solve(model.starting_from(at_rest), problem.time)[0]) <= CHAINS_AGREE
    lingering = kg.quasi_stationary(model, "X == 0")
    survival = kg.first_passage(model.starting_from(lingering), "X == 0").sf(problem.time)
    assert survival == pytest.approx(np.exp(-lingering.decay_rate * problem.time), abs=CHAINS_AGREE)


@examples(4)
@given(chains())
def test_a_chain_against_the_simulator(problem):
    model = problem.model(seasonal=True)
    report = kg.validate(model, kg.simulate(model, problem.time, runs=2000, seed=1), alpha=FALSE_ALARM)
    assert report.passed, str(report)


@dataclass(frozen=True)
class Family:
    """dx = drift dt + noise dW, with x mostly between 0 and 1. `rewritten` is the same drift and noise."""

    drift: str
    noise: str
    rewritten: tuple[str, str]
    domain: tuple[float, float]
    boundaries: str | None = None


FAMILIES = [
    Family("a*(1 - x) - b*x", "sqrt(x*(1 - x))", ("a - (a + b)*x", "(x - x^2)^0.5"), (0, 1)),
    Family("(a - b)*x*(1 - x)", "sqrt(x*(1 - x))", ("(b - a)*(x^2 - x)", "sqrt(x)*sqrt(1 - x)"), (0, 1)),
    Family("a - (1 + b)*x", "sqrt(x)", ("a - x - b*x", "x^0.5"), (0, np.inf)),
    Family("-b*x", "sqrt(a*x)", ("0 - x*b", "sqrt(a)*sqrt(abs(x))"), (0, np.inf)),
    Family("a*x - (1 + b)*x^3", "0.7", ("x*(a - x*x - b*x*x)", "sqrt(0.49)"), (-np.inf, np.inf)),
    Family("(1 + a)*x*(1 - x)", "0.5*x", ("(1 + a)*(x - x^2)", "sqrt(x^2/4)"), (0, np.inf)),
    Family("a*sign(0.4 - x)", "0.5 + b*x", ("where(x < 0.4, a, -a)", "(1 + 2*b*x)/2"), (0, 1), "reflecting"),
    Family("a*sin(6*x) - b", "1", ("2*a*sin(3*x)*cos(3*x) - b", "-1"), (0, 1), "absorbing"),
]
PLACES = [0.02, 0.3, 0.55, 0.97]
EXIT_LOW, EXIT_HIGH = 0.05, 0.9


@dataclass(frozen=True)
class DiffusionProblem:
    """A diffusion in X = origin + unit*x. `answer` does not depend on the fields that have defaults."""

    family: Family
    a: float
    b: float
    start: float
    time: float
    origin: float = 0.0
    unit: float = 1.0
    time_unit: float = 1.0
    rewritten: bool = False

    def place(self, x):
        return self.origin + self.unit * x

    def text(self, text):
        if (self.origin, self.unit) == (0, 1):
            return text.replace("x", "X")
        return text.replace("x", "(1 - X)" if self.origin else f"(X/{self.unit})")

    def model(self):
        family = self.family
        drift, noise = family.rewritten if self.rewritten else (family.drift, family.noise)
        return kg.Diffusion(
            drift={"X": f"{self.unit * self.time_unit}*({self.text(drift)})"},
            noise={"X": f"{self.unit * self.time_unit**0.5}*({self.text(noise)})"},
            parameters={"a": self.a, "b": self.b},
            initial={"X": self.place(self.start)},
            domain={"X": tuple(sorted(map(self.place, family.domain)))},
            boundaries={"X": family.boundaries} if family.boundaries else {},
        )

    def probabilities(self, distribution):
        ends = [end for end in self.family.domain if np.isfinite(end)]
        atoms = [distribution.probability(f"X == {self.place(end)}") for end in ends]
        return atoms + [distribution.probability(self.text(f"x < {x}")) for x in PLACES]

    def answer(self, question):
        time = self.time / self.time_unit
        low, high = sorted([self.place(EXIT_LOW), self.place(EXIT_HIGH)])
        until = f"not {low} < X < {high}" if self.rewritten else f"X <= {low} or X >= {high}"
        if question == "solve":
            return self.probabilities(kg.solve(self.model(), time)[0])
        if question == "stationary":
            return self.probabilities(kg.stationary(self.model()))
        if question == "quasi_stationary":
            found = kg.quasi_stationary(self.model(), until)
            return [found.log_decay_rate - np.log(self.time_unit), *self.probabilities(found)]
        passage = kg.first_passage(self.model(), until)
        upwards = passage.exit.probability(self.text("x > 0.5"))
        return [upwards, np.log(passage.mean() * self.time_unit), passage.cdf(time)]


diffusions = st.builds(
    DiffusionProblem,
    family=st.sampled_from(FAMILIES),
    a=magnitudes(0.002, 5),
    b=magnitudes(0.01, 5),
    start=st.sampled_from([0.5, 0.1, 0.4, 0.85]),
    time=magnitudes(0.02, 30),
)


def assert_same_diffusion(question, problem, **changes):
    changed = replace(problem, **changes)
    assert changed.answer(question) == pytest.approx(problem.answer(question), abs=DIFFUSIONS_AGREE)


@pytest.mark.parametrize("question", QUESTIONS)
class TestDiffusions:
    @examples(4)
    @given(diffusions, UNITS, UNITS)
    def test_other_units_of_state_and_time(self, question, problem, unit, time_unit):
        assert_same_diffusion(question, problem, unit=unit, time_unit=time_unit)

    @examples(4)
    @given(diffusions)
    def test_the_mirror_image(self, question, problem):
        assert_same_diffusion(question, problem, origin=1.0, unit=-1.0)

    @examples(3)
    @given(diffusions, st.sampled_from([1e-9, -1e-15, 1e-12]))
    def test_a_start_moved_by_a_hair(self, question, problem, hair):
        assert_same_diffusion(question, problem, start=problem.start + hair)

    @examples(3)
    @given(diffusions)
    def test_coefficients_and_conditions_written_another_way(self, question, problem):
        assert_same_diffusion(question, problem, rewritten=True)


@pytest.mark.parametrize("question", ["solve", "stationary"])
@examples(4)
@given(diffusions, st.sampled_from([1e-12, 1e-9, 1e-30]))
def test_a_start_moved_off_a_boundary_by_a_hair(question, problem, hair):
    if (problem.family.drift, problem.family.noise) == ("(1 + a)*x*(1 - x)", "0.5*x"):
        # With noise in proportion to x, no run leaves 0 and every other run grows away from it.
        problem = replace(problem, family=FAMILIES[0])
    assert_same_diffusion(question, replace(problem, start=0.0), start=hair)


@examples(5)
@given(diffusions, st.sampled_from([0.5, 0.05, 0.95]))
def test_a_diffusion_solved_in_two_calls(problem, share):
    model = problem.model()
    pause = share * problem.time
    resumed = kg.solve(model.starting_from(kg.solve(model, pause)[0]), problem.time, start=pause)[0]
    assert problem.probabilities(resumed) == pytest.approx(problem.answer("solve"), abs=DIFFUSIONS_AGREE)


@examples(3)
@given(diffusions)
def test_a_diffusion_against_the_simulator(problem):
    """The simulator's steps bias it next to a boundary, so only probabilities of wide sets are compared."""
    runs = 2000
    model = problem.model()
    time = min(problem.time, 1.0)
    samples = kg.simulate(model, time, runs=runs, seed=1, dt=time / 1000)
    exact = kg.solve(model, time)
    five_standard_errors = 5 * 0.5 / runs**0.5
    for condition in "X < 0.3", "X < 0.7":
        assert samples.probability(condition) == pytest.approx(
            exact.probability(condition), abs=five_standard_errors
        )


@pytest.mark.parametrize("question", ["solve", "stationary"])
@examples(2)
@given(magnitudes(0.5, 2), magnitudes(0.3, 1), st.sampled_from(["Y", "Y^3"]), st.sampled_from([0.0, 0.5]))
def test_the_variables_of_a_diffusion_in_another_order(question, coupling, noise, friction, shared):
    drift = {"X": f"{coupling}*Y - X", "Y": f"-X - {friction}"}
    noises = {"X": [noise, 0], "Y": [shared, 1]}
    start = {"X": 1, "Y": 0}
    answers = []
    for order in "XY", "YX":
        tables = ({name: table[name] for name in order} for table in (drift, noises, start))
        model = kg.Diffusion(**dict(zip(("drift", "noise", "initial"), tables, strict=True)))
        found = kg.solve(model, 1)[0] if question == "solve" else kg.stationary(model)
        answers.append([found.probability(condition) for condition in ("X < 0.2", "Y < -0.3", "X < Y")])
    assert answers[0] == pytest.approx(answers[1], abs=PLANES_AGREE)

"""`system_size=` and `reversible=`, against closed forms."""

import json
import math
import warnings

import numpy as np
import pytest
from sbml_text import assignment, decay, document, element, event, function, reaction, rule, species
from sbml_text import math as mathml
from scipy import stats

import kolmogorov as kg
from kolmogorov.cli import main

LEVELS = pytest.mark.parametrize("level", [2, 3])
FLOW = "=> X; 2; X => ; 0.5*X; X = 0.25"


def quietly(load, *arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        return load(*arguments, **options)


def rates(model, *state):
    return model.rates_at(np.array([state]), 0.0)[:, 0].tolist()


def one_reaction(reactants, products, law, *, reversible=True, **parameters):
    return document(
        Species=[species("A", 6), species("B", 0), species("C", 1)],
        Reactions=[reaction("R", reactants, products, law, reversible=reversible)],
        parameters=parameters,
    )


def test_survivors_are_binomial_and_newcomers_poisson(load):
    solution = kg.solve(quietly(load, FLOW, "m.ant", system_size=40), [2])
    survival = math.exp(-1)
    newcomers = 160 * (1 - survival)
    assert solution.mean("X")[0] == pytest.approx(10 * survival + newcomers, rel=1e-8)
    assert solution.var("X")[0] == pytest.approx(10 * survival * (1 - survival) + newcomers, rel=1e-8)


@LEVELS
def test_concentrations_in_a_compartment_follow_the_rate_equation(load, level):
    given = {"hasOnlySubstanceUnits": False, "initialConcentration": 0.25}
    text = document(
        level=level,
        size=2,
        Species=[species("A", **given), species("B", **given)],
        Reactions=[reaction("R", {"A": 1, "B": 1}, {}, "cell*k*A*B", level=level)],
        parameters={"k": 3},
    )
    model = load(text, system_size=100)
    concentration = 0.25 / (1 + 3 * 0.25)
    assert kg.mean_field(model, [1]).mean("A")[0] == pytest.approx(200 * concentration, rel=1e-7)
    assert kg.mean_field(model.replace(cell=4), [1]).mean("A")[0] == pytest.approx(
        400 * concentration, rel=1e-7
    )


def test_every_species_is_a_count_and_other_formulas_keep_their_units(load):
    text = document(
        Species=[species("X", 0.2), species("Food", 0.125, boundaryCondition=True), species("Twice")],
        Reactions=[reaction("R", {}, {"X": 1}, "Food*Twice")],
        Rules=[rule("Twice", "2*X"), rule("flux", "R"), rule("level", "X")],
        InitialAssignments=[assignment("total", "X + Food")],
        parameters={"flux": None, "level": None, "total": None},
    )
    model = quietly(load, text, system_size=100)
    start = kg.solve(model, [0])
    expected = {"X": 20, "Food": 12.5, "Twice": 40, "flux": 0.05, "level": 0.2, "total": 0.325}
    assert {name: start.mean(name)[0] for name in expected} == pytest.approx(expected)
    assert rates(model, 20) == pytest.approx([5])
    assert rates(model.replace(Food=25), 20) == pytest.approx([10])


def test_a_start_is_rounded_and_follows_its_parameter(load):
    text = decay(InitialAssignments=[assignment("X", "first")], parameters={"first": 0.1234})
    model = quietly(load, text, system_size=1000)
    assert kg.solve(model, [0]).mean("X")[0] == 123
    assert kg.solve(model.replace(first=0.0456), [0]).mean("X")[0] == 46


@pytest.mark.parametrize(("amount", "count"), [(0.004, 0), (0.025, 3)])
def test_rounding_that_moves_a_start_far_warns(load, amount, count):
    with pytest.warns(UserWarning, match=f"'X' from .* to {count}.*larger system size"):
        model = load(decay(Species=[species("X", amount)]), system_size=100)
    assert model.initial["X"] == count


def test_an_event_reads_and_sets_amounts(load):
    dose = event("dose", "time >= 1 && X < 0.5", {"X": "X + 0.101"})
    model = load(decay(Species=[species("X", 0.2)], Events=[dose]), system_size=100)
    expected = (20 * math.exp(-0.5) + 10) * math.exp(-0.5)
    assert kg.solve(model, [2]).mean("X")[0] == pytest.approx(expected, rel=1e-8)


def test_an_event_rounds_every_half_upward(load):
    halving = event("division", "time >= 1", {"X": "X/2"})
    model = load(decay("0", Species=[species("X", 0.29)], Events=[halving]), system_size=100)
    assert kg.solve(model, [2]).mean("X")[0] == pytest.approx(15)


def test_a_clash_at_time_0_is_judged_on_the_rounded_start(load):
    events = [event("a", "X >= 0.3", {"X": "X + 1"}), event("b", "time >= 0", {"X": "2*X"})]
    with pytest.raises(kg.ModelError, match="same instant"):
        load(decay(Species=[species("X", 0.2999)], Events=events), system_size=10)


@pytest.mark.parametrize(
    ("amount", "size", "words"),
    [(0.25, None, "system_size=.*--system-size"), (1, 6e23, "smaller system size"), (-1, 10, "0 or more")],
)
def test_a_start_that_is_no_count_gets_its_own_advice(load, amount, size, words):
    with pytest.raises(kg.ModelError, match=words):
        load(decay(Species=[species("X", amount)]), system_size=size)


@pytest.mark.parametrize("size", [0, -1, math.inf, math.nan, "100"])
def test_a_bad_system_size_is_refused(load, size):
    with pytest.raises(kg.InputError, match="system_size"):
        load(decay(), system_size=size)


def test_an_unknown_reading_is_refused(load):
    with pytest.raises(kg.InputError, match="one_way"):
        load(decay(), reversible="oneway")


@pytest.mark.parametrize("options", [{"system_size": 10}, {"reversible": "split"}])
def test_toml_takes_neither_option(load, options):
    with pytest.raises(kg.InputError, match="for SBML and Antimony"):
        load('initial = {X = 1}\n[events]\nd = "X -> ; X"', "m.toml", **options)


def in_units(level, kind, scale=0, multiplier=1):
    unit = element("unit", kind=kind, scale=scale, multiplier=multiplier, exponent=1)
    units = element(
        "listOfUnitDefinitions", element("unitDefinition", element("listOfUnits", unit), id="substance")
    )
    text = decay(level=level, model={"substanceUnits": "substance"} if level == 3 else {})
    return text.replace("<listOfCompartments", units + "<listOfCompartments")


@LEVELS
def test_declared_moles_warn_without_a_system_size(load, level):
    with pytest.warns(UserWarning, match=r"1e-09 mol.*system_size=.*6.022e\+14"):
        load(in_units(level, "mole", scale=-9))
    with pytest.warns(UserWarning, match="1 mol"):
        load(decay(level=level, Species=[species("X", 20, substanceUnits="mole")]))
    quietly(load, in_units(level, "mole"), system_size=1)
    quietly(load, in_units(level, "item"))
    quietly(load, in_units(level, "mole", multiplier=1.66054e-24))
    quietly(load, decay(level=level))


def test_a_net_rate_in_concentrations_is_split(load):
    model = quietly(load, "A -> B; 2*A - B; A = 0.3; B = 0", "m.ant", system_size=100)
    assert kg.stationary(model).probability("B == 20") == pytest.approx(stats.binom.pmf(20, 30, 2 / 3))


def test_split_reads_birth_and_death(load):
    text = "-> X; d*(9 - X); d = 2; X = 0"
    with pytest.warns(UserWarning, match='reversible="split".*reversible="one_way"'):
        load(text, "m.ant")
    model = quietly(load, text, "m.ant", reversible="split")
    assert kg.stationary(model).probability("X == 7") == pytest.approx(stats.poisson.pmf(7, 9))


def test_one_way_reads_the_filling_of_places(load):
    model = quietly(load, "-> X; d*(9 - X); d = 2; X = 0", "m.ant", reversible="one_way")
    expected = stats.binom.pmf(7, 9, 1 - math.exp(-2))
    assert kg.solve(model, [1])[0].probability("X == 7") == pytest.approx(expected)


@pytest.mark.parametrize(
    ("reactants", "law", "expected"),
    [
        ({}, "3*B*(1 - B/10)", [6, 1.2]),
        ({}, "3*(5 - B) - 4*B", [9, 8]),
        ({}, "1 + 3*(5 - B)", [16, 6]),
        ({}, "-3*(B - 5)", [15, 6]),
        ({}, "(5 - B)*(1 - p)*(2 - exp(-time))", [3.75, 1.5]),
        ({"A": 1}, "ln(1 + A) - ln(1 + B)", [math.log(5), math.log(3)]),
        ({"A": 1}, "A*(A - 1)*(5 - B)", [60, 24]),
        ({"A": 1}, "A*(1 - C/4)", [3]),
        ({"A": 1}, "A*(A - 1)/2", [6]),
    ],
)
def test_split_multiplies_out_only_what_may_be_two_directions(load, reactants, law, expected):
    model = quietly(load, one_reaction(reactants, {"B": 1}, law, p=0.25), reversible="split")
    assert rates(model, 4, 2, 1) == pytest.approx(expected)


def test_split_overrules_the_mark_only_for_a_clear_net_rate(load):
    net = one_reaction({"A": 1}, {"B": 1}, "A - B", reversible=False)
    assert rates(quietly(load, net, reversible="split"), 4, 2, 1) == [4, 2]
    assert rates(quietly(load, net, reversible="one_way"), 4, 2, 1) == [2]
    filling = one_reaction({}, {"B": 1}, "9 - B", reversible=False)
    assert rates(quietly(load, filling, reversible="split"), 4, 2, 1) == [7]


def test_split_refuses_a_net_rate_with_no_terms(load):
    with pytest.raises(kg.ModelError, match="two irreversible reactions") as caught:
        load(one_reaction({"A": 1}, {"B": 1}, "ln((1 + A)/(1 + B))"), reversible="split")
    assert "reversible=" not in str(caught.value)


def test_split_does_not_choose_between_two_differences(load):
    with pytest.warns(UserWarning, match="read as one-way"):
        model = load(one_reaction({}, {"B": 1}, "(5 - B)*(7 - B)"), reversible="split")
    assert rates(model, 4, 2, 1) == [15]


def test_a_concentration_less_1_counts_no_pairs(load):
    text = one_reaction({}, {"B": 1}, "B*(B - 1)")
    with pytest.warns(UserWarning, match="one-way"):
        load(text, system_size=10)
    assert rates(load(text, system_size=10, reversible="split"), 0, 5, 0) == pytest.approx([2.5, 5])


@pytest.mark.parametrize("through_rule", [False, True])
def test_an_event_may_set_a_parameter_from_its_own_first_value(load, through_rule):
    text = document(
        Species=[species("X", 0)],
        Reactions=[reaction("R", {}, {"X": 1}, "k")],
        InitialAssignments=[assignment("k0", "same" if through_rule else "k")],
        Rules=[rule("same", "k")],
        Events=[event("up", "time >= 1", {"k": "3*k0"}), event("back", "time >= 2", {"k": "k0"})],
        parameters={"k": 2, "k0": None, "same": None},
    )
    model = load(text)
    assert kg.solve(model, [3]).mean("X")[0] == pytest.approx(2 + 6 + 2)
    assert kg.solve(model.replace(k_initial=1), [3]).mean("X")[0] == pytest.approx(1 + 3 + 1)


@pytest.mark.parametrize("package", ["layout", "render"])
def test_level_2_may_name_a_package_for_pictures(load, package):
    address = f"http://www.sbml.org/sbml/level3/version1/{package}/version1"
    older = f'xmlns:{package}_L2="http://projects.eml.org/bcb/sbml/level2" {package}_L2:required="false"'
    model = load(decay(level=2, root=f'xmlns:{package}="{address}" {package}:required="false" {older}'))
    assert rates(model, 20) == [10]


def test_an_unknown_part_of_a_picture_is_passed_over(load):
    root = " ".join(
        f'xmlns:{name}="http://www.sbml.org/sbml/level3/version1/{name}/version1" {name}:required="false"'
        for name in ("layout", "render")
    )
    styles = element("render:listOfGlobalRenderInformation", element("render:globalRenderInformation"))
    dimensions = '<layout:dimensions layout:width="1" layout:height="1"/>'
    layouts = element(
        "layout:listOfLayouts", f'<layout:layout layout:id="view">{dimensions}</layout:layout>{styles}'
    )
    text = decay(root=root).replace("</model>", layouts + "</model>")
    assert rates(load(text), 20) == [10]


def annotated(name, body, definition):
    mark = element("function", xmlns="http://sbml.org/annotations/function", definition=definition)
    return element("functionDefinition", element("annotation", mark) + mathml(body), id=name)


@pytest.mark.parametrize(("name", "test", "expected"), [("max", ">=", 20), ("min", "<=", 3)])
def test_copasi_marks_min_and_max_but_defines_them(load, name, test, expected):
    body = f"lambda(a, b, piecewise(a, a {test} b, b))"
    marked = annotated("F", body, f"http://sbml.org/annotations/function/{name}")
    plain = function("G", "lambda(a, F(a, 3))")
    assert rates(load(decay("G(X)", FunctionDefinitions=[marked, plain])), 20) == [expected]


def test_another_marked_function_is_still_refused(load):
    marked = annotated("F", "lambda(a, a)", "http://sbml.org/annotations/function/other")
    with pytest.raises(kg.ModelError, match="annotation"):
        load(decay("F(X)", FunctionDefinitions=[marked]))


def command(*arguments):
    with pytest.raises(SystemExit) as stopped:
        main([str(argument) for argument in arguments])
    return stopped.value.code


def test_the_flags_reach_the_reader(tmp_path, capsys):
    path = tmp_path / "m.xml"
    path.write_text(
        document(
            Species=[species("X", 0.5)], Reactions=[reaction("R", {}, {"X": 1}, "0.9 - X", reversible=True)]
        )
    )
    assert command("stationary", path, "--system-size", 10, "--reversible", "split", "--json") == 0
    assert json.loads(capsys.readouterr().out)["rows"][0]["mean"] == pytest.approx(9)


@pytest.mark.parametrize("flag", ["--system-size 10", "--reversible split"])
@pytest.mark.parametrize(
    "line",
    [
        "solve sis --times 1",
        "stationary sis",
        "quasi-stationary sis --until I==0",
        "extinction sis I",
        "passage sis --until I==0",
        "simulate sis --times 1 --runs 2",
        "validate sis runs.csv",
    ],
)
def test_every_command_takes_the_flags_but_not_for_the_catalogue(line, flag, capsys):
    assert command(*line.split(), *flag.split()) == 2
    assert "for SBML and Antimony" in capsys.readouterr().err

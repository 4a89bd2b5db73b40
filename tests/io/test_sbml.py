import math
import sys

import numpy as np
import pytest
from sbml_text import assignment, decay, document, element, function, reaction, rule, species
from sbml_text import math as mathml

import kolmogorov as kg

LEVELS = pytest.mark.parametrize("level", [2, 3])
SURVIVING = 20 * math.exp(-0.5)


def mean(model, name="X", time=1):
    return kg.solve(model, [time]).mean(name)[0]


def rate(model, *state, t=0.0):
    return model.rates_at(np.array([state]), t)[:, 0].tolist()


def refusal(load, text, *words, kind=kg.ModelError):
    with pytest.raises(kind) as caught:
        load(text)
    assert all(word in str(caught.value) for word in ("model.xml", *words)), caught.value


@LEVELS
def test_decay_has_the_binomial_law(load, level):
    law = kg.solve(load(decay(level=level)), [1])[0]
    p = math.exp(-0.5)
    assert law.pmf(12) == pytest.approx(math.comb(20, 12) * p**12 * (1 - p) ** 8, abs=1e-10)


@LEVELS
@pytest.mark.parametrize(("only_substance", "expected"), [(True, 10), (False, 2.5)])
@pytest.mark.parametrize("start", [{"amount": 20}, {"initialConcentration": 5}])
def test_variables_are_amounts_and_formulas_may_see_concentrations(
    load, level, only_substance, expected, start
):
    model = load(
        decay(level=level, size=4, Species=[species("X", hasOnlySubstanceUnits=only_substance, **start)])
    )
    assert model.initial_distribution().states.tolist() == [[20]]
    assert rate(model, 20) == [expected]


def test_a_concentration_follows_a_replaced_size(load):
    both = [
        species("X", initialConcentration=5),
        species("B", initialConcentration=3, boundaryCondition=True),
    ]
    model = load(decay(size=4, Species=both)).replace(cell=10)
    assert (mean(model, "X", 0), mean(model, "B", 0)) == (50, 30)


@LEVELS
def test_boundary_and_constant_species_stay_and_can_be_asked_for(load, level):
    text = document(
        level=level,
        Species=[species("A", 2.5, boundaryCondition=True), species("X", 0), species("C", 3, constant=True)],
        Reactions=[reaction("make", {"A": 1}, {"X": 1, "C": 1}, "A*C", level=level)],
    )
    model = load(text)
    assert model.variables == ("X",)
    solution = kg.solve(model, [2])
    assert [solution.mean(name)[0] for name in "AXC"] == pytest.approx([2.5, 15, 3])
    assert solution.std("A")[0] == pytest.approx(0, abs=1e-12)
    assert rate(model.replace(A=1), 0) == [3]


def test_a_catalyst_need_not_be_whole(load):
    assert rate(load(decay("E*X", Species=[species("X", 20), species("E", 0.25)])), 20) == [5]


@LEVELS
def test_local_parameters_shadow_global_ones_and_species(load, level):
    reactions = [
        reaction("a", {}, {"X": 1}, "d + X", {"d": 7, "X": 100}, level=level),
        reaction("b", {"X": 1}, {}, "d*X", level=level),
    ]
    model = load(decay(level=level, parameters={"a_d": 1}, Reactions=reactions))
    assert rate(model, 20) == [107, 10]
    assert rate(model.replace(a_d_=8, d=1), 20) == [108, 20]


@LEVELS
def test_functions_call_functions_and_arguments_do_not_leak(load, level):
    functions = [function("twice", "lambda(X, d, less(d, X)*2)"), function("less", "lambda(X, t, X - t)")]
    assert rate(load(decay("twice(d, X)", level=level, FunctionDefinitions=functions)), 20) == [39]


@LEVELS
def test_initial_assignments_use_starting_values_and_follow_parameters(load, level):
    text = decay(
        "half*X/N",
        level=level,
        size=2,
        parameters={"n": 5, "N": None, "half": 99, "y": None},
        Species=[species("X", 1, hasOnlySubstanceUnits=False)],
        InitialAssignments=[assignment("N", "y + time"), assignment("X", "2*n"), assignment("half", "d/2")],
        Rules=[rule("y", "3*X")],
    )
    model = load(text)
    assert [mean(model, name, 0) for name in ("X", "N", "y")] == [20, 30, 30]
    assert rate(model, 6, t=3.0) == pytest.approx([0.25 * 3 / 30])
    assert [mean(model.replace(n=6, d=2), name, 0) for name in ("X", "N", "half")] == [24, 36, 1]


@LEVELS
def test_names_defined_by_rules_can_be_asked_for_as_amounts(load, level):
    text = decay(
        level=level,
        size=3,
        parameters={"z": None, "flux": None},
        Species=[species("X", 20), species("y", hasOnlySubstanceUnits=False)],
        Rules=[rule("z", "y + 1"), rule("y", "2*X"), rule("flux", "decay")],
    )
    found = [mean(load(text), name) for name in ("y", "z", "flux")]
    assert found == pytest.approx([6 * SURVIVING, 2 * SURVIVING + 1, SURVIVING / 2])


def test_rates_and_sizes_may_depend_on_time(load):
    growing = decay(Species=[species("X", 20, hasOnlySubstanceUnits=False)], Rules=[rule("cell", "1 + time")])
    assert mean(load(growing), time=3) == pytest.approx(20 / math.sqrt(4))
    assert mean(load(decay("piecewise(0, time < 2, d)*X")), time=3) == pytest.approx(SURVIVING)


def test_conversion_factors_scale_the_changes_and_cannot_be_replaced(load):
    text = document(
        model={"conversionFactor": "usual"},
        parameters={"usual": 2, "own": 6},
        Species=[species("X", 0), species("Y", 0, conversionFactor="own")],
        Reactions=[reaction("make", {}, {"X": 1, "Y": 0.5}, "1")],
    )
    assert load(text).stoichiometry.tolist() == [[2, 3]]
    with pytest.raises(kg.InputError, match="own"):
        load(text).replace(own=8)


def test_stoichiometry_from_formulas(load):
    named = [reaction("burst", {}, {"X": {"id": "n"}}, "n")]
    model = load(decay(Reactions=named, InitialAssignments=[assignment("n", "8*d")]))
    assert (model.stoichiometry.tolist(), rate(model, 0)) == ([[4]], [4])
    inside = {"inside": element("stoichiometryMath", mathml("6*d"))}
    level2 = decay(level=2, Reactions=[reaction("burst", {}, {"X": inside}, "1", level=2)])
    assert load(level2).stoichiometry.tolist() == [[3]]


def test_ids_that_the_expression_language_reserves(load):
    law = "<apply><plus/><ci>t</ci><ci>pi</ci><pi/><ci>not</ci><ci>exp</ci><ci>t_</ci>" + (
        '<csymbol definitionURL="http://www.sbml.org/sbml/symbols/time">t</csymbol></apply>'
    )
    model = load(decay(law, parameters={"t": 100, "pi": 20, "not": 1000, "exp": 0.5, "t_": 1e4}))
    assert rate(model, 1, t=7.0) == pytest.approx([11127.5 + math.pi])
    assert {"t__", "pi_", "not_"} <= set(model.parameters)


FORMULAS = {
    "X - d - 1": 1.5,
    "-X + 2^X^d": -3 + 2 ** (3**0.5),
    "(-d)^2 + 1e-2 + exponentiale": 0.26 + math.e,
    "root(3, 9*X) + sqrt(X)": 3 + 3**0.5,
    "log(3, X^2) + ln(X) + floor(log10(1000))": 5 + math.log(3),
    "ceil(d) + floor(-d) + abs(-X) + factorial(X)": 9,
    "piecewise(1, X < 2, 2, X < 4, 3, X < 5, 4)": 2,
    "piecewise(5, lt(1, X, 4) && !(X == 2))": 5,
    "xor(true, X > 1, X > 2) + 2*xor(true, X > 1) + 4*(false || X != 3) + 8*implies(X > 5, false)": 9,
    "10 + rem(-7, X) + quotient(-7, X) + min(X, 2, 5) + max(X, d)": 12,
    "sec(d) + csc(d) + cot(d)": 1 / math.cos(0.5) + 1 / math.sin(0.5) + 1 / math.tan(0.5),
    "sech(d) + csch(d) + coth(d)": 1 / math.cosh(0.5) + 1 / math.sinh(0.5) + 1 / math.tanh(0.5),
    "arcsec(X) + 2*arccsc(X) + arccot(X)": math.acos(1 / 3) + 2 * math.asin(1 / 3) + math.atan(1 / 3),
    "arccosh(X) - arcsinh(-X) + arctanh(d)": math.acosh(3) + math.asinh(3) + math.atanh(0.5),
    "arcsech(d) - arccsch(-X) + arccoth(X)": math.acosh(2) + math.asinh(1 / 3) + math.atanh(1 / 3),
    "avogadro*1e-23": 6.02214179,
    '<cn type="rational">1<sep/>4</cn>': 0.25,
    "<apply><plus/>" + "<ci>X</ci>" * 3000 + "</apply>": 9000,
    "piecewise(" + ", ".join(f"{k}, X*70 <= {k}" for k in range(365)) + ", 0)": 210,
}


@pytest.mark.parametrize("formula", FORMULAS, ids=lambda formula: formula[:30])
def test_mathml(load, formula):
    text = decay(formula).replace("version1", "version2").replace('version="1"', 'version="2"')
    assert rate(load(text), 3) == pytest.approx([FORMULAS[formula]], rel=1e-14)


@pytest.mark.parametrize(("concentration", "size"), [(0.07, 100), (7e15, 1e-15), (2.333333333333, 3)])
def test_amounts_that_are_whole_up_to_rounding(load, concentration, size):
    model = load(decay(size=size, Species=[species("X", initialConcentration=concentration)]))
    assert model.initial_distribution().states.tolist() == [[7]]


@pytest.mark.parametrize("amount", [2.5, 1e-15, 20.0001, -1, "INF", "NaN"])
def test_amounts_that_are_not_whole(load, amount):
    refusal(load, decay(Species=[species("X", amount)]), "'X'", "whole")


def test_attributes_that_level_3_requires_may_be_left_out(load):
    text = document(
        Compartments=[element("compartment", id="cell")],
        Species=[element("species", id="X", compartment="cell", initialAmount=20)],
        Parameters=[
            element("parameter", id="d", value=0.5, units="per fortnight"),
            element("parameter", id="u"),
        ],
        Reactions=[reaction("decay", {"X": {}}, {}, "d*X", reversible=None, fast=None)],
    ).replace('constant="true"', "")
    assert mean(load(text)) == pytest.approx(SURVIVING)


def test_notes_and_optional_packages_change_nothing(load):
    root = 'xmlns:layout="http://www.sbml.org/sbml/level3/version1/layout/version1" layout:required="false"'
    text = decay(root=root).replace(
        "<listOfCompartments", "<notes>plain, not XHTML</notes><listOfRules/><listOfCompartments"
    )
    assert rate(load(text), 20) == [10]


def test_a_missing_size_is_one_with_a_warning(load):
    with pytest.warns(UserWarning, match="'cell' has no size"):
        model = load(decay(size=None, Species=[species("X", 20, hasOnlySubstanceUnits=False)]))
    assert rate(model, 20) == [10]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "iso-8859-2"])
def test_encodings(load, encoding):
    text = "\n" + decay(model={"name": "Erdős"}).replace("UTF-8", encoding).replace("\n", "\r\n")
    assert load(text.encode(encoding), "model.txt").title == "Erdős"


def package(name, required='{}:required="true"'):
    return f'xmlns:{name}="http://www.sbml.org/sbml/level3/version1/{name}/version1" {required.format(name)}'


FAST = decay(Reactions=[reaction("quick", {"X": 1}, {}, "d*X", fast=True)])
RANDOM = (
    '<annotation><distribution xmlns="http://sbml.org/annotations/distribution" definition="x"/></annotation>'
)
REFUSED = {
    "delay": decay("d*delay(X, 1)"),
    "rateOf": decay("rateOf(X)").replace("version1", "version2").replace('version="1"', 'version="2"'),
    "rate rule": decay(Rules=[rule("d", "1", "rateRule")]),
    "algebraic rule": decay(Rules=[rule(None, "d - 1", "algebraicRule")]),
    "'quick' is marked fast": FAST,
    "marked fast": FAST.replace("version1", "version2").replace('version="1"', 'version="2"'),
    "package 'comp'": decay(root=package("comp")),
    "package 'qual'": decay(root=package("qual", "")),
    "package 'novel'": decay(root=package("novel")),
    "constraint": decay(Constraints=[element("constraint", mathml("X > 3"))]),
    "changes 'X' by -1.5": decay(Reactions=[reaction("r", {"X": 1.5}, {}, "X")]),
    "changes with X": decay(Reactions=[reaction("r", {}, {"X": {"id": "n"}}, "1")], Rules=[rule("n", "X")]),
    "kinetic law of reaction 'decay' is missing": decay(None),
    "Did you mean 'X'": decay("d*x"),
    "parameter 'k', which has no initial value": decay("k*X", parameters={"k": None}),
    "species 'X', which has no initial value": decay(Species=[species("X")]),
    "lacks hasOnlySubstanceUnits": decay(size=2, Species=[species("X", 20, hasOnlySubstanceUnits=None)]),
    "circle": decay(parameters={"k": 1}, Rules=[rule("d", "k"), rule("k", "d")]),
    "calls itself": decay("f(X)", FunctionDefinitions=[function("f", "lambda(x, f(x))")]),
    "no function definition": decay("f(X)"),
    "random draw": decay(
        "f(X)", FunctionDefinitions=[element("functionDefinition", RANDOM + mathml("lambda(x, x)"), id="f")]
    ),
    "second <parameter>": decay(parameters={"X": 1}),
    "which a rule sets": decay(Rules=[rule("X", "1")]),
    "no species that": decay(Species=[species("X", 20, boundaryCondition=True)]),
}


@pytest.mark.parametrize("name", REFUSED)
def test_what_would_change_the_meaning_is_refused_by_name(load, name):
    refusal(load, REFUSED[name], name)


DAMAGED = {
    "cut short": decay()[:-40],
    "misspelt attribute": decay().replace("boundaryCondition", "boundryCondition"),
    "misspelt element": decay().replace("listOfReactants", "listOfReagents"),
    "misspelt list": decay(level=2).replace("listOfReactions", "listOfReaction"),
    "word for a number": decay().replace('stoichiometry="1"', 'stoichiometry="two"'),
    "word for a number, Level 2": decay(level=2).replace('stoichiometry="1"', 'stoichiometry="two"'),
    "word for a truth": decay().replace('boundaryCondition="false"', 'boundaryCondition="yes"'),
    "misspelt attribute, Level 2": decay(level=2).replace("OnlySubstance", "OnlySubstances"),
    "fraction for an integer": decay('<cn type="integer">2.5</cn>'),
    "another base": decay('<cn type="integer" base="2">10</cn>'),
    "decimal comma": decay("<cn>0,5</cn>"),
    "unknown operator": decay("<apply><gcd/><ci>X</ci><cn>2</cn></apply>"),
    "two lists": decay().replace("</listOfReactions>", "</listOfReactions><listOfReactions/>"),
    "no model": decay().split("<model")[0] + "</sbml>",
    "other XML": "<html/>",
    "empty": "",
}


@pytest.mark.parametrize("name", DAMAGED)
def test_damaged_files_are_never_half_read(load, name):
    refusal(load, DAMAGED[name], kind=kg.InputError)


@pytest.mark.parametrize("law", ["d*X - d*Y", "d*(X - Y)", "d*X*(1 - Y/X)", "(X - Y)/(1/d)"])
def test_a_net_rate_is_split_however_it_is_written(load, law):
    pair = [species("X", 20), species("Y", 0)]
    model = load(decay(Species=pair, Reactions=[reaction("swap", {"X": 1}, {"Y": 1}, law, reversible=True)]))
    assert list(model.events) == ["swap", "swap_reverse"]
    # Each molecule flips by itself, so the count is binomial.
    flipped = (1 - np.exp(-2.0)) / 2
    assert kg.solve(model, 2).var("Y")[0] == pytest.approx(20 * flipped * (1 - flipped), rel=1e-8)


def test_a_net_rate_with_a_factor_that_starts_at_zero_is_split(load):
    three = [species("X", 20), species("Y", 0), species("E", 0)]
    reactions = [
        reaction("swap", {"X": 1}, {"Y": 1}, "E*(X - Y)", reversible=True),
        reaction("make", {}, {"E": 1}, "1"),
    ]
    assert "swap_reverse" in load(decay(Species=three, Reactions=reactions)).events


def test_a_net_rate_that_is_marked_irreversible_is_warned_of(load):
    pair = [species("X", 20), species("Y", 0)]
    with pytest.warns(UserWarning, match="form of a net rate"):
        load(decay(Species=pair, Reactions=[reaction("swap", {"X": 1}, {"Y": 1}, "d*X - d*Y")]))


def test_a_point_compartment_of_level_3_keeps_its_size(load):
    point = element("compartment", id="cell", size=4, spatialDimensions=0, constant=True)
    counted = [species("X", 20, hasOnlySubstanceUnits=False)]
    assert rate(load(decay(Compartments=[point], Species=counted)), 20) == [0.5 * 20 / 4]


def test_a_rate_that_needs_its_reactants_is_one_way(load):
    pair = [species("X", 20), species("Y", 0)]
    one_way = [reaction("infect", {"X": 1}, {"Y": 1}, "d*X*(21 - Y)", reversible=True)]
    with pytest.warns(UserWarning, match="read as one-way"):
        assert rate(load(decay(Species=pair, Reactions=one_way)), 20, 0) == [210]


def test_a_net_rate_that_is_reached_is_refused_by_the_solver(load):
    with pytest.warns(UserWarning, match="read as one-way"):
        model = load(decay(Reactions=[reaction("exchange", {}, {"X": 1}, "20.5 - X", reversible=True)]))
    with pytest.raises(kg.ModelError, match=r"exchange.*split"):
        kg.solve(model, [1])


def exchange(reactants, products, law):
    """A reversible reaction in concentrations, between X and the boundary species S."""
    both = [
        species(name, initialConcentration=5, hasOnlySubstanceUnits=False, boundaryCondition=name == "S")
        for name in "XS"
    ]
    swap = reaction("swap", reactants, products, law, reversible=True)
    return decay(size=2, Species=both, Reactions=[swap], Rules=[rule("net", "S - X")], parameters={"net": 0})


@pytest.mark.parametrize(
    "sides", [({"S": 1}, {"X": 1}, "cell*d*net"), ({"X": 1}, {"S": 1}, "cell*(d*X - d*S)")]
)
def test_a_net_rate_with_a_boundary_concentration_is_split(load, sides):
    steady = kg.stationary(load(exchange(*sides)))
    assert (steady.mean("X"), steady.var("X")) == pytest.approx((10, 10), rel=1e-8)


@pytest.mark.parametrize(
    "law", ["cell*(5 - d*X)", "(5 - d*X)/(1 + X)", "d*X - 2", "cell*(d*X - 2)", "cell*d*(9 - X)"]
)
def test_a_scaled_difference_of_rates_is_warned_of(load, law):
    with pytest.warns(UserWarning, match="read as one-way"):
        load(exchange({}, {"X": 1}, law))


@pytest.mark.filterwarnings("error")
def test_a_count_of_pairs_is_one_way(load):
    assert rate(load(exchange({}, {"X": 1}, "d*X*(X - 1)/2")), 10) == [5]


@pytest.mark.parametrize(("operation", "qualifier"), [("root", "degree"), ("log", "logbase")])
def test_a_qualifier_after_its_argument_is_refused(load, operation, qualifier):
    law = f"<apply><{operation}/><ci>X</ci><{qualifier}><cn>3</cn></{qualifier}></apply>"
    refusal(load, decay(law), qualifier, "directly", kind=kg.InputError)


def test_a_missing_extra_is_named(load, monkeypatch):
    text = decay()
    monkeypatch.setitem(sys.modules, "libsbml", None)
    refusal(load, text, 'pip install "kolmogorov[sbml]"', kind=kg.InputError)

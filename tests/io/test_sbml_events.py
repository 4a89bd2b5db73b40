import math

import pytest
from sbml_text import decay, document, event, reaction, species

import kolmogorov as kg


def means(model, name, times):
    return kg.solve(model, times).mean(name).tolist()


def counter(*events, **changes):
    """X counts a Poisson process of rate k, from 0. Y changes only by events."""
    usual = {
        "Species": [species("X", 0), species("Y", 0)],
        "Reactions": [reaction("tick", {}, {"X": 1}, "k")],
    }
    return document(parameters={"k": 1.5}, Events=list(events), **(usual | changes))


@pytest.mark.parametrize("level", [2, 3])
@pytest.mark.parametrize(
    ("when", "at_two"), [("time >= 2", 50), ("2 <= time", 50), ("time == 2", 50), ("time > 2", 20 / math.e)]
)
def test_a_reset_at_a_time(load, level, when, at_two):
    model = load(decay(level=level, Events=[event("refill", when, {"X": "50"}, level=level)]))
    assert means(model, "X", [2, 4]) == pytest.approx([at_two, 50 / math.e])
    assert means(model, "X", [4]) == pytest.approx([50 / math.e])


def test_a_reset_on_the_state_assigns_from_the_state_before(load):
    model = load(counter(event("carry", "X > 1", {"X": "0", "Y": "Y + X"})))
    assert means(model, "X", [1]) == pytest.approx([(1 - math.exp(-3)) / 2])
    assert means(model, "X + Y", [1]) == pytest.approx([1.5])


def test_events_assign_concentrations(load):
    concentration = [species("X", 20, hasOnlySubstanceUnits=False)]
    model = load(decay(size=10, Species=concentration, Events=[event("e", "time >= 1", {"X": "0.7"})]))
    assert means(model, "X", [1]) == pytest.approx([7])


@pytest.mark.parametrize(("level", "initial_value", "start"), [(3, False, 5), (3, True, 20), (2, None, 20)])
def test_a_trigger_that_holds_at_the_start(load, level, initial_value, start):
    cull = event("cull", "X > 10", {"X": "5"}, level=level, initialValue=initial_value)
    assert means(load(decay(level=level, Events=[cull])), "X", [0]) == [start]


def test_a_missing_initial_value_matters_only_if_the_trigger_holds(load):
    left_out = {"initialValue": None, "persistent": None, "early": None}
    assert load(decay(Events=[event("e", "X > 30", {"X": "5"}, **left_out)])).resets
    with pytest.raises(kg.ModelError, match="initialValue"):
        load(decay(Events=[event("e", "X > 10", {"X": "5"}, **left_out)]))


def test_events_switch_parameters(load):
    model = load(counter(event("up", "time >= 1", {"k": "4.25"}), event("down", "time >= 2", {"k": "0.5"})))
    assert means(model, "X", [1, 2, 4]) == pytest.approx([1.5, 5.75, 6.75])
    assert means(model.replace(k_initial=2), "k", [0, 1.5, 3]) == pytest.approx([2, 4.25, 0.5])


def test_an_event_scales_a_parameter_once(load):
    assert means(load(counter(event("half", "time > 1", {"k": "k/2"}))), "X", [3]) == pytest.approx([3])


def test_the_state_switches_a_parameter(load):
    model = load(counter(event("stop", "X >= 1", {"k": "0"})))
    assert means(model, "X", [1]) == pytest.approx([1 - math.exp(-1.5)])


def test_an_event_counts_in_a_parameter_or_a_boundary_species(load):
    both = [species("X", 0), species("Y", 0, boundaryCondition=True)]
    model = load(counter(event("tally", "X >= 1", {"X": "0", "Y": "Y + 1"}), Species=both))
    assert means(model, "Y", [2]) == pytest.approx([3])


def test_priorities_order_events_that_fire_together(load):
    add = event("add", "time >= 1", {"Y": "Y + 3"}, priority="1", early=False)
    double = event("double", "time >= 1", {"Y": "2*Y + 1"}, priority="2", early=False)
    assert means(load(counter(add, double)), "Y", [2]) == pytest.approx([4])


def test_events_that_cannot_coincide_may_share_a_species(load):
    doses = [event(f"dose{k}", f"time >= {k}", {"Y": "Y + 1"}) for k in (1, 2, 3)]
    bounds = [event("high", "X > 5", {"X": "X - 2"}), event("low", "X < 1", {"X": "X + 2"})]
    assert means(load(counter(*doses, *bounds)), "Y", [2.5]) == pytest.approx([2])


REFUSED = {
    "'late' has a delay": [event("late", "X > 1", {"X": "0"}, delay="2")],
    "same instant": [event("a", "time >= 1", {"X": "Y"}), event("b", "time >= 1", {"Y": "X"})],
    "'a' and 'b'": [event("a", "X > 1", {"X": "0"}), event("b", "X >= 2", {"Y": "1"}, persistent=False)],
    "different priorities": [event(name, "X > 1", {"Y": y}, priority="1") for name, y in ("a1", "b2")],
    "priority of event 'a' changes with X": [event(name, "X > 1", {"Y": "1"}, priority="X") for name in "ab"],
    "parameter 'k' from the state": [event("a", "X > 1", {"k": "k/2"})],
    "depends on the time": [event("a", "X > 1", {"k": "time"})],
    "no quantity": [event("a", "X > 1", {"Z": "1"})],
}


@pytest.mark.parametrize("words", REFUSED)
def test_events_that_a_chain_cannot_hold(load, words):
    with pytest.raises(kg.ModelError, match=words):
        load(counter(*REFUSED[words]))


@pytest.mark.parametrize(
    ("due", "set_off"),
    [
        ({"new": {"X": "7"}}, {"new": {"Y": "X"}, "priority": "1"}),
        ({"new": {"Y": "X"}}, {"new": {"X": "7"}, "priority": "3"}),
        ({"new": {"Y": "0"}}, {"new": {"X": "7"}, "priority": "1", "persistent": False}),
        ({"new": {"X": "7"}}, {"new": {"X": "5"}, "priority": "2"}),
    ],
)
def test_an_event_that_is_set_off_can_clash_with_one_that_is_due(load, due, set_off):
    first = event("first", "time >= 1", {"Y": "1"}, priority="4")
    text = counter(first, event("due", "time >= 1", priority="2", **due), event("off", "Y > 0", **set_off))
    with pytest.raises(kg.ModelError, match=r"'(due|off)' and '(due|off)' may fire at the same instant"):
        load(text)


def test_an_event_may_read_what_set_it_off(load):
    doses = [event(f"dose{k}", f"time >= {k}", {"Y": "Y + 2"}) for k in (1, 2)]
    assert means(load(counter(*doses, event("spill", "Y > 3", {"Y": "Y - 1"}))), "Y", [3]) == pytest.approx(
        [3]
    )


@pytest.mark.parametrize(("initial_value", "k", "start"), [(False, 3, 5), (False, 1, 0), (True, 3, 0)])
def test_a_trigger_on_constants_fires_at_the_start_or_never(load, initial_value, k, start):
    model = load(counter(event("switch", "k > 2", {"Y": "5"}, initialValue=initial_value)))
    assert means(model.replace(k=k), "Y", [0, 1]) == pytest.approx([start, start])


def test_a_delay_of_zero_is_none(load):
    assert list(load(counter(event("now", "X > 1", {"X": "0"}, delay="0"))).resets) == ["now"]

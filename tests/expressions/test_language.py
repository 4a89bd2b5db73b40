import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import kolmogorov as kg
from kolmogorov.expressions import Name, Number, call, evaluate, parse
from kolmogorov.expressions.breakpoints import switching_times
from kolmogorov.expressions.functions import OPERATIONS
from kolmogorov.expressions.intervals import enclose
from kolmogorov.expressions.switching import is_stepwise


def _calls(parts):
    return st.sampled_from(sorted(OPERATIONS)).flatmap(
        lambda name: st.tuples(*[parts] * OPERATIONS[name].least).map(lambda given: call(name, *given))
    )


TREES = st.recursive(
    st.just(Name("t")) | st.sampled_from([-2.0, 0.5, 1.0, 3.0]).map(Number), _calls, max_leaves=8
)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-2^2", -4),
        ("2^3^2", 512),
        ("2**-1*4", 2),
        ("8/4/2", 1),
        ("1 - 2 - 3", -4),
        ("(1 < 2) + (2 < 3)", 2),
        ("3 > 2 > 1", 1),
        ("not 1 > 2 and 0 or 5", 1),
        ("mod(-1, 3) + min(3, 2, 4)", 4),
        ("lambda*β − gamma", 5),
        ("cos(pi) + 1e1 + .5", 9.5),
    ],
)
def test_values(text, value):
    assert evaluate(parse(text), {"lambda": 2.0, "β": 3.0, "gamma": 1.0}) == value


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("(1).__class__", "character 4"),
        ("__import__('os')", "no function"),
        ("2 X", "an operator"),
        ("X = 1", "=="),
        ("(1 + ", "ends where"),
        ("exp(1, 2)", "Give it 1"),
        ("epx(1)", "'exp'"),
    ],
)
def test_mistakes(text, words):
    with pytest.raises(kg.ModelError, match=words):
        parse(text)


@settings(max_examples=200)
@given(TREES)
def test_printing_keeps_the_value(tree):
    times = {"t": np.array([-1.3, 0.0, 0.4, 2.0])}
    np.testing.assert_array_equal(evaluate(parse(str(tree)), times), evaluate(tree, times))


@settings(max_examples=300)
@given(TREES, st.floats(-4, 4), st.floats(0.001, 5))
def test_intervals_enclose_the_values(tree, begin, width):
    from kolmogorov.expressions import walk

    times = {"t": np.linspace(begin, begin + width, 101)}
    if all(np.isfinite(evaluate(node, times)).all() for node in walk(tree)):
        low, high = enclose(tree, {}, begin, begin + width)
        values = evaluate(tree, times)
        slack = 1e-9 * (1 + np.abs(values))
        assert not (values < low - slack).any()
        assert not (values > high + slack).any()


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("t >= 2", [2]),
        ("t > 0", [5e-324]),
        ("(t > 2 and t <= 3)*t", [math.nextafter(2, 3), math.nextafter(3, 4)]),
        ("mod(t, 2)", [2, 4]),
        ("abs(t - 1) + floor(t/3)", [1, 3]),
        ("t >= X", [1, 4]),
    ],
)
def test_switches_are_exact(text, expected):
    assert switching_times([parse(text)], {"X": np.array([1.0, 4.0, 1.0, 9.0])}, 0, 5).tolist() == expected


def test_stepwise():
    assert is_stepwise(parse("exp(floor(t))*X + where(sin(t), 1, 2)"))
    assert not is_stepwise(parse("t*(t > 1)"))


@pytest.mark.parametrize(
    ("text", "begin", "end", "inside"),
    [("1/(-t)", -1, 0, -0.001), ("(-t)^-1", -1, 0, -0.001), ("(-1)^floor(t)", 0.5, 2.5, 1.5)],
)
def test_intervals_hold_at_a_negative_zero_and_for_a_negative_base(text, begin, end, inside):
    low, high = enclose(parse(text), {}, begin, end)
    assert low <= evaluate(parse(text), {"t": inside}) <= high

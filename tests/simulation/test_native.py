import ctypes

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from kolmogorov.expressions import Name, call, evaluate
from kolmogorov.expressions.compiled.enclosures import enclosure
from kolmogorov.expressions.compiled.native import compiled
from kolmogorov.expressions.compiled.tape import Tape, Workspace
from kolmogorov.expressions.functions import OPERATIONS

ODD = [0.0, 1.0, -1.0, 0.5, -2.5, 2.5, 3.0, 0.46, 170.5, np.inf, -np.inf, np.nan]


def machine_code(write):
    """A function of the slots t, u, x and y, which returns the values that `write` puts on a tape."""
    space = Workspace({})
    space.reserve(6)
    space.slots = {"t": 0, "u": 1, "x": 2, "y": 3}
    tape = Tape(space)
    for slot, value in enumerate(write(tape), 4):
        tape.store(slot, value)
    code, w = compiled((tape.steps(),)), space.array()

    def run(*values):
        w[:4] = values
        ctypes.CFUNCTYPE(None, ctypes.c_void_p)(code.addresses[0])(w.ctypes.data)
        return w[4:6].copy()

    return run


@pytest.mark.parametrize("name", OPERATIONS)
def test_every_operation_means_what_it_does_in_numpy(name):
    tree = call(name, *map(Name, "txy"[: OPERATIONS[name].most or 3]))
    run = machine_code(lambda tape: [tape.value(tree)])
    cases = np.random.default_rng(0).choice(ODD, (300, 3))
    if name == "factorial":  # At its poles SciPy's versions differ between inf and nan.
        cases = cases[np.isfinite(cases[:, 0]) & (cases[:, 0] != -1)]
    expected = evaluate(tree, dict(zip("txy", cases.T, strict=True)))
    np.testing.assert_allclose([run(t, 0, x, y)[0] for t, x, y in cases], expected, rtol=1e-12)


def applied(parts):
    return st.sampled_from(list(OPERATIONS)).flatmap(
        lambda name: st.tuples(*[parts] * OPERATIONS[name].least).map(lambda chosen: call(name, *chosen))
    )


def assert_enclosed(tree):
    run = machine_code(lambda tape: enclosure(tape, tree, (tape.load(0), tape.load(1))))
    random = np.random.default_rng(1)
    for _ in range(60):
        t, width = random.uniform(-4, 7), 10 ** random.uniform(-3, 1)
        x, y = random.integers(-3, 4, 2).astype(float)
        low, high = run(t, t + width, x, y)
        values = evaluate(tree, {"t": np.linspace(t, t + width, 101), "x": x, "y": y})
        nodes = [
            evaluate(part, {"t": np.linspace(t, t + width, 101), "x": x, "y": y}) for part in tree.arguments
        ]
        if all(np.isfinite(part).all() for part in (values, *nodes)):
            slack = 1e-9 * (1 + np.abs(values).max())
            assert not low > values.min() + slack, (str(tree), t, width, x, y)
            assert not high < values.max() - slack, (str(tree), t, width, x, y)


@pytest.mark.parametrize("name", OPERATIONS)
def test_every_operation_is_enclosed(name):
    t, x = Name("t"), Name("x")
    for parts in ([t, x, t], [x, t, t], [call("neg", t), call("sin", t), x]):
        assert_enclosed(call(name, *parts[: OPERATIONS[name].least]))


@given(applied(applied(st.sampled_from([Name("t"), Name("t"), Name("x"), Name("y")]))))
def test_nested_operations_are_enclosed(tree):
    assert_enclosed(tree)


def test_bounds_close_in_on_a_smooth_rate():
    tree = call("*", Name("x"), call("+", 1, call("cos", Name("t"))))
    low, high = machine_code(lambda tape: enclosure(tape, tree, (tape.load(0), tape.load(1))))(
        1, 1.001, 10, 0
    )
    assert 0 < high - low < 0.01

"""Answers from outside the package, for the tests to compare with."""

import itertools

import numpy as np
from hypothesis import strategies as st
from scipy import linalg, stats

import kolmogorov as kg


def l1(law, states, probabilities):
    """The L1 distance between a result and probabilities on states."""
    gaps = dict(zip(map(tuple, np.reshape(states, (len(probabilities), -1))), probabilities, strict=True))
    for state, mass in zip(map(tuple, law.states), law.probabilities, strict=True):
        gaps[state] = gaps.get(state, 0.0) - mass
    return sum(map(abs, gaps.values()))


def l1_from_pmf(law, pmf):
    values = np.arange(2 * law.states.max() + 100)
    return np.abs(law.pmf(values) - pmf(values)).sum()


def dense_generator(events, caps):
    """The plain way to build Q: every state of a box, one event at a time. `events` is [(change, rate(state))]."""
    states = list(itertools.product(*(range(cap + 1) for cap in caps)))
    index = {state: k for k, state in enumerate(states)}
    matrix = np.zeros((len(states), len(states)))
    for state in states:
        for change, rate in events:
            after = tuple(np.add(state, change))
            if after in index:
                matrix[index[after], index[state]] += rate(state)
                matrix[index[state], index[state]] -= rate(state)
    return np.array(states), matrix


def dense_law(states, matrix, start, t):
    return linalg.expm(matrix * t)[:, (states == start).all(axis=1).argmax()]


def birth_death_pmf(b, d, start, t):
    """Kendall's law of the linear birth-death chain: each founder leaves none, or a geometric number."""
    growth = np.exp((b - d) * t)
    empty = b * t / (1 + b * t) if b == d else d * (growth - 1) / (b * growth - d)
    ratio = empty * b / d

    def pmf(x):
        lines = np.arange(1, start + 1)[:, None]
        alive = stats.binom.pmf(lines, start, 1 - empty) * stats.nbinom.pmf(x - lines, lines, 1 - ratio)
        return alive.sum(axis=0) + (x == 0) * empty**start

    return pmf


@st.composite
def random_chains(draw):
    """A capped chain with mass-action rates: the model, its box of states, its dense Q, and its start."""
    caps = draw(st.sampled_from([(6,), (40,), (150,), (3, 30), (12, 12), (2, 5, 8)]))
    names = "XYZ"[: len(caps)]
    rows, plain = [], []
    for _ in range(draw(st.integers(1, 5))):
        change = draw(st.tuples(*(st.integers(-2, 3) for _ in caps)))
        constant, factor = 10 ** draw(st.floats(-2, 1)), draw(st.integers(-1, len(caps) - 1))
        guards = [f"({name} >= {-step})" for name, step in zip(names, change, strict=True)]
        text = "*".join([repr(constant), "1" if factor < 0 else names[factor], *guards])
        rows.append(kg.Event(dict(zip(names, change, strict=True)), text))
        plain.append((change, lambda state, c=constant, k=factor: c * (1 if k < 0 else state[k])))
    start = draw(st.tuples(*(st.integers(0, cap) for cap in caps)))
    model = kg.Chain(
        rows, initial=dict(zip(names, start, strict=True)), limits=dict(zip(names, caps, strict=True))
    )
    return model, *dense_generator(plain, caps), start

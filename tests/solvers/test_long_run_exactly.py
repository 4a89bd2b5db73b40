"""Random small chains, with rates over 30 orders of magnitude, against arithmetic of 1,700 digits."""

import mpmath
import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import kolmogorov as kg

mp = mpmath.mp.clone()
mp.dps = 1700


@st.composite
def chains(draw):
    """Rates [to, from], of any structure: several classes, absorbing states, states out of reach."""
    n, density = draw(st.integers(2, 7)), draw(st.sampled_from([0.3, 0.5, 0.9]))
    random = np.random.default_rng(draw(st.integers(0, 2**32)))
    return 10 ** random.uniform(-15, 15, (n, n)) * (random.random((n, n)) < density) * (1 - np.eye(n))


def model_of(rates):
    return kg.Chain.from_matrix(rates - np.diag(rates.sum(axis=0)), initial=0, sums="columns")


def negated_generator(rates, shift=0):
    matrix = -mp.matrix(rates.tolist())
    for k in range(len(rates)):
        matrix[k, k] = shift - mp.fsum(matrix[:, k])
    return matrix


def agree(found, true):
    true = [float(x) if abs(x) > 1e-200 else 0.0 for x in true]
    assert list(found) == pytest.approx(true, rel=1e-12, abs=0)


@given(chains())
def test_stationary(rates):
    tiny = mp.mpf(10) ** -350
    true = tiny * mp.lu_solve(negated_generator(rates, tiny), mp.eye(len(rates))[:, 0])
    agree(kg.stationary(model_of(rates)).pmf(np.arange(len(rates))), true)


@given(chains())
def test_passage(rates):
    n, first = len(rates), max(len(rates) - 2, 1)
    passage = kg.first_passage(model_of(rates), f"X >= {first}")
    inverse = negated_generator(rates, mp.mpf(10) ** -350)[:first, :first] ** -1
    into, spent = mp.matrix(rates[first:, :first].tolist()), inverse[:, 0]
    landing = into * spent
    probability = mp.fsum(landing)
    agree([passage.probability], [probability])
    if passage.probability:
        agree(passage.exit.pmf(np.arange(first, n)), landing / probability)
        moments = [mp.factorial(k) * mp.fsum(into * inverse**k * spent) / probability for k in (1, 2, 3)]
        agree([passage.mean(), passage.moment(2), passage.moment(3)], moments)
        agree([passage.var()], [moments[1] - moments[0] ** 2])


@settings(max_examples=30)
@given(chains())
def test_quasi_stationary(rates):
    alive = len(rates) - 1
    law = kg.quasi_stationary(model_of(rates), f"X == {alive}")
    assume(law.decay_rate > 0)
    # Inverse iteration from the start, shifted to just below the rate that is to be checked.
    shift = mp.mpf(law.decay_rate) * (1 - mp.mpf(10) ** -12)
    inverse = negated_generator(rates, -shift)[:alive, :alive] ** -1
    vector = inverse**64 * mp.eye(alive)[:, 0]
    vector /= mp.fsum(vector)
    agree(law.pmf(np.arange(alive)), vector)
    agree([law.decay_rate], [shift + 1 / mp.fsum(inverse * vector)])


@settings(max_examples=15)
@given(chains(), st.floats(-18, 18))
def test_law_of_the_time(rates, decade):
    last, time = len(rates) - 1, 10.0**decade
    passage = kg.first_passage(model_of(rates), f"X == {last}")
    rates = rates * (np.arange(len(rates)) < last)
    with mp.workdps(120):
        law = mp.expm(-negated_generator(rates) * time)[:, 0]
        true = [law[last], mp.fsum(law[:last]), mp.fdot(rates[last].tolist(), law)]
    found = [passage.cdf(time), passage.sf(time), passage.pdf(time)]
    assert found == pytest.approx([float(x) for x in true], rel=1e-10, abs=1e-90)

"""Quadrature rules and polynomial bases on [0, 1].

The Legendre polynomials obey k Pₖ = (2k - 1) x Pₖ₋₁ - (k - 1) Pₖ₋₂, with x = 2s - 1.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre as series

from kolmogorov._util.arrays import Array


class Lobatto(NamedTuple):
    """The Gauss–Lobatto rule of one degree, and the polynomials φ that are 1 at one node and 0 at the rest.

    Attributes
    ----------
    slopes
        [i, j] is φ_j' at node i.
    modes
        Turns values at the nodes into Legendre coefficients.
    inward
        The value at the first node of the polynomial through the other nodes.
    """

    nodes: Array
    weights: Array
    slopes: Array
    modes: Array
    inward: Array


def legendre(s: Array, count: int) -> Array:
    """Return the first `count` Legendre polynomials of [0, 1] at `s`, along a new last axis."""
    points = 2 * np.asarray(s, float) - 1
    # Floats are far quicker than arrays of one.
    x: Array | float = points.item() if points.size == 1 else points
    values = [0 * x + 1, x]
    for k in range(2, count):
        values.append(((2 * k - 1) / k * x) * values[-1] - (k - 1) / k * values[-2])
    return np.array(values[:count]).reshape(count, *points.shape).transpose(*range(1, points.ndim + 1), 0)


def integrals(s: Array, count: int) -> Array:
    """Return the integrals of those polynomials from 0 to `s`."""
    values = legendre(s, count + 1)
    higher = (values[..., 2:] - values[..., :-2]) / (4 * np.arange(1, count) + 2)
    return np.concatenate([np.asarray(s, float)[..., None], higher], axis=-1)


@cache
def gauss(count: int) -> tuple[Array, Array]:
    """Return the nodes and the weights of Gauss's rule."""
    nodes, weights = series.leggauss(count)
    return (nodes + 1) / 2, weights / 2


@cache
def at_gauss(points: int, count: int) -> Array:
    """Return the first `count` Legendre polynomials at the nodes of Gauss's rule, points × count."""
    return legendre(gauss(points)[0], count)


@cache
def projector(count: int) -> Array:
    """Return the matrix from values at Gauss's nodes to Legendre coefficients."""
    return np.asarray((2 * np.arange(count) + 1)[:, None] * at_gauss(count, count).T * gauss(count)[1])


@cache
def lobatto(degree: int) -> Lobatto:
    """Return the rule with `degree + 1` nodes."""
    # The inner nodes are the roots of P'. They are made exactly symmetric.
    inner = np.sort(np.asarray(series.Legendre.basis(degree).deriv().roots().real, float))
    nodes = (np.r_[-1.0, (inner - inner[::-1]) / 2, 1.0] + 1) / 2
    values = legendre(nodes, degree + 1)
    highest = values[:, -1]
    slopes = highest[:, None] / highest / (nodes[:, None] - nodes + np.eye(degree + 1))
    # Each row sums to 0, so that a constant has no slope, whatever the rounding.
    np.fill_diagonal(slopes, 0)
    np.fill_diagonal(slopes, -slopes.sum(axis=1))
    inward = np.linalg.solve(values[1:, :-1].T, values[0, :-1])
    weights = 1 / (degree * (degree + 1) * highest**2)
    return Lobatto(nodes, weights, slopes, np.linalg.inv(values), inward)

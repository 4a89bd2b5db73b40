"""Densities with a closed form, beside py-pde on the same forward equation, at equal L1 error.

The peer's stepper is compiled before it is timed. We get its error as our tolerance.
"""

from functools import partial

import numpy as np
from scipy import linalg, special, stats

import kolmogorov as kg
from benchmarks.timing import median_time, table

# By the number of variables: calls of a few milliseconds need more than three for a steady median.
REPEATS = {1: 15, 2: 3}
ROTATION, NOISE = np.array([[-1.0, 2.0], [-2.0, -1.0]]), np.array([[1.0, 0.6], [0.6, 1.0]])


def kimura_density(x, t, start=0.5, N=100):
    """Kimura's series for the interior, in Gegenbauer polynomials."""
    i = np.arange(1, 200)[:, None]
    modes = special.eval_gegenbauer(i - 1, 1.5, 1 - 2 * start) * special.eval_gegenbauer(
        i - 1, 1.5, 1 - 2 * x
    )
    decay = np.exp(-i * (i + 1) * t / (4 * N))
    return (4 * (2 * i + 1) * start * (1 - start) / (i * (i + 1)) * modes * decay).sum(axis=0)


def line_density(x, t):
    return stats.norm(2 * np.exp(-t), np.sqrt(-np.expm1(-2 * t) / 2)).pdf(x)


def plane_density(x, y, t):
    flow, limit = linalg.expm(ROTATION * t), linalg.solve_continuous_lyapunov(ROTATION, -NOISE)
    return stats.multivariate_normal(flow[:, 0], limit - flow @ limit @ flow.T).pdf(np.stack([x, y], axis=-1))


def plane_model():
    return kg.Diffusion(
        drift={"X": "-X + 2*Y", "Y": "-2*X - Y"},
        covariance={"X": 1, "X,Y": 0.6, "Y": 1},
        initial={"X": 1, "Y": 0},
    )


# Name, our model, the density, the time; the peer's box, cells, equation and head start.
WORKLOADS = [
    (
        "kimura, interior density",
        kg.example("kimura"),
        kimura_density,
        50.0,
        ([(0, 1)], 400, "laplace(x * (1 - x) * p / 400)", 1.0),
    ),
    (
        "ornstein_uhlenbeck",
        kg.example("ornstein_uhlenbeck"),
        line_density,
        1.0,
        ([(-6, 6)], 800, "d_dx(x * p) + laplace(p) / 2", 0.01),
    ),
    (
        "Ornstein–Uhlenbeck, two variables",
        plane_model(),
        plane_density,
        0.5,
        (
            [(-4, 4), (-4, 4)],
            128,
            "d_dx((x - 2*y) * p) + d_dy((2*x + y) * p) + laplace(p) / 2 + 0.6 * d_dx(d_dy(p))",
            0.02,
        ),
    ),
]


def peer(density, t, box, cells, equation, head_start):
    """Return the seconds, the L1 error, and the cells' centres and volume.

    A grid cannot hold a point, so the peer starts a little later, from the exact density.
    """
    import pde

    grid = pde.CartesianGrid(box, cells)
    centres, volume = np.moveaxis(grid.cell_coords, -1, 0), float(np.prod(grid.discretization))
    state = pde.ScalarField(grid, density(*centres, head_start))
    solver = pde.EulerSolver(pde.PDE({"p": equation}, bc={"value": 0}), adaptive=True, tolerance=1e-6)
    stepper = solver.make_stepper(state, dt=1e-5)

    def call():
        field = state.copy()
        stepper(field, head_start, t)
        return field.data

    seconds, found = median_time(call, REPEATS[len(box)])
    return seconds, np.abs(found - density(*centres, t)).sum() * volume, centres, volume


def run():
    rows, right = [], True
    for name, model, density, t, setting in WORKLOADS:
        theirs, their_error, centres, volume = peer(density, t, *setting)
        ours, distribution = median_time(partial(_solved, model, t, their_error), REPEATS[len(centres)])
        error = np.abs(distribution.pdf(*centres) - density(*centres, t)).sum() * volume
        right &= bool(error <= their_error)
        rows.append([name, f"{their_error:.1e}", theirs, f"{error:.1e}", ours, theirs / ours])
    table("Diffusions", ["work", "py-pde's error", "py-pde, s", "our error", "ours, s", "ratio"], rows)
    return right


def _solved(model, t, tol):
    return kg.solve(model, [t], tol=tol)[0]

"""Whole probability distributions of stochastic models, with their error.

Describe a model as a `Chain` of events or as a `Diffusion`, or take an `example`. Then `solve` gives its
distribution over time, from the master equation or the Fokker–Planck equation; `stationary` its steady state; and
`extinction` and `first_passage` the time until something happens. `simulate` draws runs, and `validate` tests
the runs of any simulator.

Examples
--------
>>> import kolmogorov as kg
>>> decay = kg.Chain(["X -> ; 0.1*X"], initial={"X": 20})
>>> print(f"{kg.solve(decay, 10)[0].mean('X'):.4f}")
7.3576
"""

from typing import TYPE_CHECKING

from kolmogorov.errors import InputError, KolmogorovError, ModelError, SolverError
from kolmogorov.version import __version__

# A public name stands in three places, since type checkers read only literal lists and real imports, and real
# imports of everything would make the start slow. tests/test_surface.py checks that the three agree.
__all__ = [
    "Approximation",
    "Chain",
    "Comparison",
    "Density",
    "Diffusion",
    "DiscreteChain",
    "Distribution",
    "Equilibrium",
    "Event",
    "Gaussian",
    "InputError",
    "KolmogorovError",
    "Matrix",
    "Model",
    "ModelError",
    "Passage",
    "PassageTimes",
    "Paths",
    "QuasiStationary",
    "Report",
    "Reset",
    "Result",
    "Samples",
    "Solution",
    "SolverError",
    "SweepError",
    "__version__",
    "distance",
    "example",
    "examples",
    "extinction",
    "first_passage",
    "generator",
    "linear_noise",
    "load",
    "load_model",
    "mean_field",
    "quasi_stationary",
    "read_samples",
    "save",
    "simulate",
    "simulate_passage",
    "simulate_paths",
    "solve",
    "stationary",
    "sweep",
    "transition_matrix",
    "validate",
    "wright_fisher",
]

# The module of each name, which is imported when the name is first used.
_HOMES = {
    "Approximation": "results.approximations",
    "Chain": "models.chain",
    "Comparison": "results.report",
    "Density": "results.density",
    "Diffusion": "models.diffusion",
    "DiscreteChain": "models.discrete",
    "Distribution": "results.distribution",
    "Equilibrium": "results.equilibrium",
    "Event": "models.events",
    "Gaussian": "results.gaussian",
    "Matrix": "results.matrix",
    "Model": "models.base",
    "Passage": "results.passage",
    "PassageTimes": "results.runs",
    "Paths": "results.runs",
    "QuasiStationary": "results.long_run",
    "Report": "results.report",
    "Reset": "models.resets",
    "Result": "results.base",
    "Samples": "results.samples",
    "Solution": "results.solution",
    "SweepError": "solvers.sweeps.answers",
    "distance": "api.distance",
    "example": "catalogue",
    "examples": "catalogue",
    "extinction": "api.passage",
    "first_passage": "api.passage",
    "generator": "api.matrices",
    "linear_noise": "api.linear_noise",
    "load": "io.saved",
    "load_model": "io.model_files",
    "mean_field": "api.mean_field",
    "quasi_stationary": "api.stationary",
    "read_samples": "io.sample_tables",
    "save": "io.saved",
    "simulate": "api.simulate",
    "simulate_passage": "api.simulate",
    "simulate_paths": "api.simulate",
    "solve": "api.solve",
    "stationary": "api.stationary",
    "sweep": "api.sweep",
    "transition_matrix": "api.matrices",
    "validate": "api.validate",
    "wright_fisher": "models.wright_fisher",
}

if TYPE_CHECKING:
    from kolmogorov.api.distance import distance
    from kolmogorov.api.linear_noise import linear_noise
    from kolmogorov.api.matrices import generator, transition_matrix
    from kolmogorov.api.mean_field import mean_field
    from kolmogorov.api.passage import extinction, first_passage
    from kolmogorov.api.simulate import simulate, simulate_passage, simulate_paths
    from kolmogorov.api.solve import solve
    from kolmogorov.api.stationary import quasi_stationary, stationary
    from kolmogorov.api.sweep import sweep
    from kolmogorov.api.validate import validate
    from kolmogorov.catalogue import example, examples
    from kolmogorov.io.model_files import load_model
    from kolmogorov.io.sample_tables import read_samples
    from kolmogorov.io.saved import load, save
    from kolmogorov.models.base import Model
    from kolmogorov.models.chain import Chain
    from kolmogorov.models.diffusion import Diffusion
    from kolmogorov.models.discrete import DiscreteChain
    from kolmogorov.models.events import Event
    from kolmogorov.models.resets import Reset
    from kolmogorov.models.wright_fisher import wright_fisher
    from kolmogorov.results.approximations import Approximation
    from kolmogorov.results.base import Result
    from kolmogorov.results.density import Density
    from kolmogorov.results.distribution import Distribution
    from kolmogorov.results.equilibrium import Equilibrium
    from kolmogorov.results.gaussian import Gaussian
    from kolmogorov.results.long_run import QuasiStationary
    from kolmogorov.results.matrix import Matrix
    from kolmogorov.results.passage import Passage
    from kolmogorov.results.report import Comparison, Report
    from kolmogorov.results.runs import PassageTimes, Paths
    from kolmogorov.results.samples import Samples
    from kolmogorov.results.solution import Solution
    from kolmogorov.solvers.sweeps.answers import SweepError
else:
    # A type checker that saw this function would accept any misspelled name.
    def __getattr__(name: str) -> object:
        from importlib import import_module

        if name not in _HOMES:
            raise AttributeError(f"module 'kolmogorov' has no attribute {name!r}")
        value = getattr(import_module(f"kolmogorov.{_HOMES[name]}"), name)
        globals()[name] = value
        return value


def __dir__() -> list[str]:
    return sorted(__all__)

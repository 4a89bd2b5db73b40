"""Whole probability distributions of stochastic models, with their error."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from kolmogorov.errors import InputError, KolmogorovError, ModelError, SolverError
from kolmogorov.version import __version__

if TYPE_CHECKING:
    from kolmogorov.api.distance import distance as distance
    from kolmogorov.api.linear_noise import linear_noise as linear_noise
    from kolmogorov.api.matrices import generator as generator
    from kolmogorov.api.matrices import transition_matrix as transition_matrix
    from kolmogorov.api.mean_field import mean_field as mean_field
    from kolmogorov.api.passage import extinction as extinction
    from kolmogorov.api.passage import first_passage as first_passage
    from kolmogorov.api.simulate import simulate as simulate
    from kolmogorov.api.simulate import simulate_passage as simulate_passage
    from kolmogorov.api.simulate import simulate_paths as simulate_paths
    from kolmogorov.api.solve import solve as solve
    from kolmogorov.api.stationary import quasi_stationary as quasi_stationary
    from kolmogorov.api.stationary import stationary as stationary
    from kolmogorov.api.sweep import sweep as sweep
    from kolmogorov.api.validate import validate as validate
    from kolmogorov.catalogue import example as example
    from kolmogorov.catalogue import examples as examples
    from kolmogorov.io.model_files import load_model as load_model
    from kolmogorov.io.sample_tables import read_samples as read_samples
    from kolmogorov.io.saved import load as load
    from kolmogorov.io.saved import save as save
    from kolmogorov.models.chain import Chain as Chain
    from kolmogorov.models.diffusion import Diffusion as Diffusion
    from kolmogorov.models.discrete import DiscreteChain as DiscreteChain
    from kolmogorov.models.events import Event as Event
    from kolmogorov.models.resets import Reset as Reset
    from kolmogorov.models.wright_fisher import wright_fisher as wright_fisher
    from kolmogorov.results.approximations import Approximation as Approximation
    from kolmogorov.results.approximations import Equilibrium as Equilibrium
    from kolmogorov.results.base import Result as Result
    from kolmogorov.results.density import Density as Density
    from kolmogorov.results.distribution import Distribution as Distribution
    from kolmogorov.results.gaussian import Gaussian as Gaussian
    from kolmogorov.results.long_run import QuasiStationary as QuasiStationary
    from kolmogorov.results.matrix import Matrix as Matrix
    from kolmogorov.results.passage import Passage as Passage
    from kolmogorov.results.report import Comparison as Comparison
    from kolmogorov.results.report import Report as Report
    from kolmogorov.results.runs import PassageTimes as PassageTimes
    from kolmogorov.results.runs import Paths as Paths
    from kolmogorov.results.samples import Samples as Samples
    from kolmogorov.results.solution import Solution as Solution
    from kolmogorov.solvers.sweeps.answers import SweepError as SweepError

# Each public name and its module, which is imported when the name is first used.
_HOMES = {
    "Approximation": "results.approximations",
    "Chain": "models.chain",
    "Comparison": "results.report",
    "Density": "results.density",
    "Diffusion": "models.diffusion",
    "DiscreteChain": "models.discrete",
    "Distribution": "results.distribution",
    "Equilibrium": "results.approximations",
    "Event": "models.events",
    "Gaussian": "results.gaussian",
    "Matrix": "results.matrix",
    "PassageTimes": "results.runs",
    "Paths": "results.runs",
    "Passage": "results.passage",
    "QuasiStationary": "results.long_run",
    "Report": "results.report",
    "Reset": "models.resets",
    "Result": "results.base",
    "Samples": "results.samples",
    "SweepError": "solvers.sweeps.answers",
    "Solution": "results.solution",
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

__all__ = ["InputError", "KolmogorovError", "ModelError", "SolverError", "__version__"]
__all__ += list(_HOMES)


def __dir__() -> list[str]:
    return sorted(__all__)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'kolmogorov' has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(f"kolmogorov.{_HOMES[name]}"), name)
    return value

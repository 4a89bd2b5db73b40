"""Whole probability distributions of stochastic models, with their error."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from kolmogorov.errors import InputError, KolmogorovError, ModelError, SolverError
from kolmogorov.version import __version__

if TYPE_CHECKING:
    from kolmogorov.analysis.distance import distance as distance
    from kolmogorov.analysis.linear_noise import linear_noise as linear_noise
    from kolmogorov.analysis.matrices import generator as generator
    from kolmogorov.analysis.matrices import transition_matrix as transition_matrix
    from kolmogorov.analysis.mean_field import mean_field as mean_field
    from kolmogorov.analysis.passage import extinction as extinction
    from kolmogorov.analysis.passage import first_passage as first_passage
    from kolmogorov.analysis.quasi_stationary import quasi_stationary as quasi_stationary
    from kolmogorov.analysis.solve import solve as solve
    from kolmogorov.analysis.stationary import stationary as stationary
    from kolmogorov.analysis.sweep import SweepError as SweepError
    from kolmogorov.analysis.sweep import sweep as sweep
    from kolmogorov.analysis.validate import validate as validate
    from kolmogorov.catalogue import example as example
    from kolmogorov.catalogue import examples as examples
    from kolmogorov.formats.model_files import load_model as load_model
    from kolmogorov.formats.sample_tables import read_samples as read_samples
    from kolmogorov.formats.saved import load as load
    from kolmogorov.formats.saved import save as save
    from kolmogorov.model.chain import Chain as Chain
    from kolmogorov.model.diffusion import Diffusion as Diffusion
    from kolmogorov.model.discrete import DiscreteChain as DiscreteChain
    from kolmogorov.model.events import Event as Event
    from kolmogorov.model.resets import Reset as Reset
    from kolmogorov.model.wright_fisher import wright_fisher as wright_fisher
    from kolmogorov.results.distribution import Distribution as Distribution
    from kolmogorov.results.passage import Passage as Passage
    from kolmogorov.results.report import Report as Report
    from kolmogorov.results.runs import PassageTimes as PassageTimes
    from kolmogorov.results.runs import Paths as Paths
    from kolmogorov.results.samples import Samples as Samples
    from kolmogorov.results.solution import Solution as Solution
    from kolmogorov.simulation.simulate import simulate as simulate
    from kolmogorov.simulation.simulate import simulate_passage as simulate_passage
    from kolmogorov.simulation.simulate import simulate_paths as simulate_paths

# Each public name and its module, which is imported when the name is first used.
_HOMES = {
    "Chain": "model.chain",
    "Diffusion": "model.diffusion",
    "DiscreteChain": "model.discrete",
    "Distribution": "results.distribution",
    "Event": "model.events",
    "PassageTimes": "results.runs",
    "Paths": "results.runs",
    "Passage": "results.passage",
    "Report": "results.report",
    "Reset": "model.resets",
    "Samples": "results.samples",
    "SweepError": "analysis.sweep",
    "Solution": "results.solution",
    "distance": "analysis.distance",
    "example": "catalogue",
    "examples": "catalogue",
    "extinction": "analysis.passage",
    "first_passage": "analysis.passage",
    "generator": "analysis.matrices",
    "linear_noise": "analysis.linear_noise",
    "load": "formats.saved",
    "load_model": "formats.model_files",
    "mean_field": "analysis.mean_field",
    "quasi_stationary": "analysis.quasi_stationary",
    "read_samples": "formats.sample_tables",
    "save": "formats.saved",
    "simulate": "simulation.simulate",
    "simulate_passage": "simulation.simulate",
    "simulate_paths": "simulation.simulate",
    "solve": "analysis.solve",
    "stationary": "analysis.stationary",
    "sweep": "analysis.sweep",
    "transition_matrix": "analysis.matrices",
    "validate": "analysis.validate",
    "wright_fisher": "model.wright_fisher",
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

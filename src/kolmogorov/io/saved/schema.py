"""What a saved file calls each kind of result and each of its fields. docs/saving.md describes them.

The names of kinds and of fields are the format, and never change. The classes and their attributes may: after a
rename, change only the place of the class, or write the field as `saved_name="new_attribute"`. A new field needs a
default in its class, so that earlier files still open.
"""

from collections.abc import Mapping
from importlib import import_module
from typing import NamedTuple, TypeVar

from kolmogorov.errors import quote
from kolmogorov.results.base import Result

_Record = TypeVar("_Record")

Fields = Mapping[str, str]
"""For each field of a file, in order, the attribute that holds it. The constructor's argument has that name too."""


class NewerFormat(Exception):
    """A file has something that only a later release can have written."""


class Kind(NamedTuple):
    """A kind of result. Its class is imported only when a file needs it, since some classes bring in Numba."""

    place: str
    fields: Fields


def _fields(*same: str, **renamed: str) -> dict[str, str]:
    return {name: name for name in same} | renamed


SCOPE = _fields("variables", "parameters", "definitions")
START = _fields("states", "probabilities", "error", "error_kind")
DENSITY_START = START | _fields(law="distribution")

_RESULT = _fields("model", "method", "work", "version")
_ERROR = _fields("error", "error_kind")
_DECAY = _fields("decay_rate", "log_decay_rate")
_DISTRIBUTION = _RESULT | _fields("scope", "states", "probabilities") | _ERROR | _fields("time")
_LONG_RUN = _DISTRIBUTION | _fields("relative_error")
_DENSITY = _DISTRIBUTION | _fields("edges", "tips", "coefficients", "frame", "fan", "conditions")
_GAUSSIAN = _DISTRIBUTION | _fields("centre", "covariance")
_EQUILIBRIUM = _GAUSSIAN | _fields("jacobian", "noise", "loadings")
_SOLUTION = _RESULT | _fields("times", "laws") | _ERROR
_PASSAGE = (
    _RESULT
    | _fields("until", "unless")
    | _ERROR
    | _fields("tol", "horizon", "parts", "weights", "rougher", "arrival", "extrapolated")
    | _fields("dt", "times", "shortcuts", "start_error")
)
_PHASE_TYPE = (
    _RESULT
    | _fields("at_once", "never", "digits", "powers", "exit_weights")
    | _fields("starts", "targets", "rates", "vectors", "dt", "tol")
)
_COMPARISON = (
    _RESULT
    | _fields("time", "variable", "p_value", "finding", "sample_mean", "law_mean")
    | _fields("detectable", "bins", "observed", "expected")
)

KINDS = {
    "approximation": Kind("results.approximations.Approximation", _SOLUTION),
    "comparison": Kind("results.report.Comparison", _COMPARISON),
    "density": Kind("results.density.Density", _DENSITY),
    "diffusion_passage": Kind("solvers.diffusions.passage.DiffusionPassage", _PASSAGE),
    "distribution": Kind("results.distribution.Distribution", _DISTRIBUTION),
    "equilibrium": Kind("results.equilibrium.Equilibrium", _EQUILIBRIUM),
    "gaussian": Kind("results.gaussian.Gaussian", _GAUSSIAN),
    "long_run_law": Kind("results.long_run.LongRunDistribution", _LONG_RUN),
    "matrix": Kind("results.matrix.Matrix", _RESULT | _fields("matrix", "states", "error")),
    "passage": Kind("results.passage.Passage", _PASSAGE),
    "passage_times": Kind(
        "results.runs.PassageTimes", _RESULT | _fields("times", "horizon", "values", "seed")
    ),
    "paths": Kind("results.runs.Paths", _RESULT | _fields("times", "values", "offsets", "seed")),
    "phase_type": Kind("results.phase_type.PhaseType", _PHASE_TYPE),
    "point": Kind("results.approximations.Point", _DISTRIBUTION),
    "quasi_stationary": Kind("results.long_run.ChainQuasiStationary", _LONG_RUN | _DECAY),
    "quasi_stationary_density": Kind("results.density.QuasiStationaryDensity", _DENSITY | _DECAY),
    "report": Kind(
        "results.report.Report", _RESULT | _fields("rows", "alpha", "runs", "passed_over") | _ERROR
    ),
    "samples": Kind(
        "results.samples.Samples", _RESULT | _fields("times", "values", "seed", "places", "passed_over")
    ),
    "solution": Kind("results.solution.Solution", _SOLUTION),
    "varying_diffusion_passage": Kind("solvers.diffusions.passage.VaryingDiffusionPassage", _PASSAGE),
    "varying_passage": Kind("solvers.chains.passage_in_time.VaryingPassage", _PASSAGE),
}
_KIND_OF_CLASS = {f"kolmogorov.{kind.place}": name for name, kind in KINDS.items()}


def kind_of(result: Result) -> str | None:
    """Return the name of a result's kind, or None if its class is not one of the package's."""
    return _KIND_OF_CLASS.get(f"{type(result).__module__}.{type(result).__qualname__}")


def class_of(kind: str) -> type[Result]:
    """Return the class of a kind of result."""
    if kind not in KINDS:
        raise NewerFormat(f"a result of the kind {quote(kind)}")
    module, _, name = KINDS[kind].place.rpartition(".")
    found: type[Result] = getattr(import_module(f"kolmogorov.{module}"), name)
    return found


def saved_fields(record: object, fields: Fields) -> dict[str, object]:
    """Return the attributes of `record` by the names that a file gives them."""
    return {name: getattr(record, attribute) for name, attribute in fields.items()}


def construct(record: type[_Record], fields: Fields, saved: Mapping[str, object]) -> _Record:
    """Return the `record` that has these `saved` fields. Those that the file lacks take their defaults."""
    unknown = sorted(saved.keys() - fields.keys())
    if unknown:
        raise NewerFormat(f"a {record.__name__} with the field {quote(unknown[0])}")
    return record(**{fields[name]: value for name, value in saved.items()})

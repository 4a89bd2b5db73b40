"""Models as the arguments that build them again."""

import warnings
from collections.abc import Mapping
from contextlib import suppress
from numbers import Real
from typing import Any

import numpy as np

from kolmogorov.errors import ModelError, quote
from kolmogorov.io.saved.schema import DENSITY_START, START, NewerFormat, construct, saved_fields
from kolmogorov.models.base import Model, Start, is_distribution
from kolmogorov.models.chain import Chain
from kolmogorov.models.chain_diffusion import ChainDiffusion
from kolmogorov.models.described import DescribedModel
from kolmogorov.models.diffusion import DensityStart, Diffusion
from kolmogorov.models.events import Event
from kolmogorov.models.matrices import MatrixChain, MatrixDiscreteChain
from kolmogorov.models.resets import Reset
from kolmogorov.models.scope import FrozenMapping
from kolmogorov.models.stepped import SteppedChain
from kolmogorov.models.tables import scipy_families
from kolmogorov.models.tracing import traced
from kolmogorov.models.wright_fisher import WrightFisher

# The names are part of the format.
_KINDS: dict[type[Model], str] = {
    Chain: "chain",
    ChainDiffusion: "chain_diffusion",
    Diffusion: "diffusion",
    MatrixChain: "matrix_chain",
    MatrixDiscreteChain: "matrix_discrete_chain",
    SteppedChain: "stepped_chain",
    WrightFisher: "wright_fisher",
}


def parts_of(model: Any) -> dict[str, Any]:
    """Return the `kind` of a model and its parts. One that holds Python code is only described."""
    initial = {name: _initial_parts(value) for name, value in model.initial.items()}
    kind = _KINDS.get(type(model))
    if kind is None or not _is_data(model):
        parts = {"description": repr(model), "title": model.title, "scope": model.scope}
        return {"kind": "described", "initial": initial, **parts}
    return {"kind": kind, "initial": initial, "start": _start_parts(model.start), **_rules(kind, model)}


def model_of(parts: Mapping[str, Any]) -> Model:
    """Return the model of `parts_of`."""
    initial = {name: _initial_value(value) for name, value in parts["initial"].items()}
    if parts["kind"] == "described":
        return DescribedModel(parts["description"], parts["title"], parts["scope"], initial)
    model = _built(parts, initial)
    start = parts["start"]
    if start is None:
        return model
    if "law" in start:
        return model._started(construct(DensityStart, DENSITY_START, start))
    return model._started(construct(Start, START, start))


def solvable(model: Model) -> Model:
    """Return the model of a result that is solved on demand, with its functions as formulas if they can be."""
    chain = model.chain if isinstance(model, SteppedChain) else model
    if type(chain) is Chain and not _is_data(model):
        with suppress(ModelError):
            events = {
                name: _event_parts(event) | {"rate": traced(rate)}
                for (name, event), rate in zip(chain.events.items(), chain.rates, strict=True)
            }
            written: Any = _built(
                {"kind": "chain", **_rules("chain", chain), "events": events}, dict(chain.initial)
            )
            written = written.discrete(model.dt) if isinstance(model, SteppedChain) else written
            model = written if model.start is None else written._started(model.start)
    if not _is_data(model):
        warnings.warn(
            "This passage is solved whenever it is asked for a time, and its model holds Python code, which a "
            "file cannot. Once loaded it will give no curves: write the rates as text, or keep to_dataframe().",
            stacklevel=1,
        )
    return model


def _start_parts(start: Start | None) -> dict[str, object] | None:
    if start is None:
        return None
    return saved_fields(start, DENSITY_START if isinstance(start, DensityStart) else START)


def _is_data(model: Any) -> bool:
    if any(is_distribution(value) and _initial_parts(value) is None for value in model.initial.values()):
        return False
    if isinstance(model, SteppedChain | ChainDiffusion):
        return type(model.chain) in _KINDS and _is_data(model.chain)
    return not isinstance(model, Chain) or all(rate.tree is not None for rate in model.rates)


def _rules(kind: str, model: Any) -> dict[str, Any]:
    if kind == "stepped_chain":
        return {"chain": model.chain, "dt": model.dt}
    if kind == "chain_diffusion":
        return {"chain": model.chain}
    if kind == "wright_fisher":
        return {"parameters": model.parameters}
    if kind in ("matrix_chain", "matrix_discrete_chain"):
        return {"moves": model.moves()}
    shared = {"parameters": model.parameters, "definitions": model.definitions, "title": model.title}
    if kind == "diffusion":
        return shared | {"equation": model.given}
    return shared | {
        "events": {name: _event_parts(event) for name, event in model.events.items()},
        "limits": model._given_limits,
        "resets": {
            k: {"when": r.when, "set": r.set, "at_start": r.at_start} for k, r in model.resets.items()
        },
    }


def _event_parts(event: Event) -> dict[str, object]:
    parts: dict[str, object] = {"change": event.change, "rate": event.rate}
    if event.catalysts:
        parts["catalysts"] = event.catalysts
    return parts


def _built(parts: Mapping[str, Any], initial: dict[str, Any]) -> Model:
    shared = {name: parts[name] for name in ("parameters", "definitions", "title") if name in parts}
    match parts["kind"]:
        case "chain":
            events = {name: Event(**event) for name, event in parts["events"].items()}
            resets = {name: Reset(**reset) for name, reset in parts["resets"].items()}
            return Chain(events, initial=initial, limits=parts["limits"], resets=resets, **shared)
        case "diffusion":
            return Diffusion(**parts["equation"], initial=initial, **shared)
        case "stepped_chain":
            return SteppedChain(parts["chain"], parts["dt"])
        case "chain_diffusion":
            model = ChainDiffusion(parts["chain"])
            # Its start need not be whole, and so need not be the chain's.
            model._set(initial=FrozenMapping(initial), start=None)
            return model
        case "wright_fisher":
            return WrightFisher(initial, parts["parameters"])
        case "matrix_chain":
            return MatrixChain.of_moves(parts["moves"], initial["X"])
        case "matrix_discrete_chain":
            return MatrixDiscreteChain.of_moves(parts["moves"], initial["X"])
    raise NewerFormat(f"a model of the kind {quote(parts['kind'])}")


def _initial_parts(value: Any) -> Any:
    """An initial value as data. None stands for a distribution that is not SciPy's own."""
    if not is_distribution(value):
        return value
    from scipy import stats

    family = getattr(value, "dist", value)
    given: dict[str, Any] = {"arguments": getattr(value, "args", ()), "keywords": getattr(value, "kwds", {})}
    if not all(isinstance(number, Real) for number in (*given["arguments"], *given["keywords"].values())):
        return None
    if type(family) is type(stats.rv_discrete(values=([0], [1]))):
        return {"values": np.asarray(family.xk), "masses": np.asarray(family.pk), **given}
    name = getattr(family, "name", None)
    return {"distribution": name, **given} if type(scipy_families().get(str(name))) is type(family) else None


def _initial_value(parts: Any) -> Any:
    if not isinstance(parts, Mapping):
        return parts
    from scipy import stats

    if "values" in parts:
        family = stats.rv_discrete(values=(parts["values"], parts["masses"]))
    else:
        family = scipy_families()[parts["distribution"]]
    return family(*parts["arguments"], **parts["keywords"])

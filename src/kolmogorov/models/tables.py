"""A model from the tables of a model file: the constructor's arguments as plain data."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from kolmogorov._util.arguments import number
from kolmogorov.errors import ModelError, quote, suggest
from kolmogorov.models.chain import Chain
from kolmogorov.models.events import Event
from kolmogorov.models.resets import Reset
from kolmogorov.models.scope import named

if TYPE_CHECKING:
    from kolmogorov.models.diffusion import Diffusion

_SHARED = ("title", "parameters", "initial", "definitions")
_CHAIN = ("events", "limits", "resets", "kinetics")
_DIFFUSION = ("drift", "noise", "covariance", "domain", "boundaries", "calculus")
# What other programs and fields call the tables.
_OTHER_WORDS = {
    **dict.fromkeys(("reactions", "reaction", "transitions", "processes"), "events"),
    **dict.fromkeys(("species", "variables", "states", "compartments", "start"), "initial"),
    **dict.fromkeys(("constants", "params", "rates"), "parameters"),
    **dict.fromkeys(("diffusion", "volatility"), "noise"),
}


def from_tables(tables: Mapping[str, Any]) -> Chain | Diffusion:
    """Return the chain (it has `events`) or the diffusion (it has `drift`) that the tables describe."""
    _check_keys(tables, (*_SHARED, *_CHAIN, *_DIFFUSION), ("initial",), "The model")
    if "events" not in tables and "drift" not in tables:
        raise ModelError("The model has no [events] table. Add one for a chain, or [drift] for a diffusion.")
    initial = {name: _initial(value, name) for name, value in named(tables["initial"], "initial").items()}
    arguments = {**tables, "initial": initial}
    if "events" not in tables:
        from kolmogorov.models.diffusion import Diffusion

        _check_keys(tables, (*_SHARED, *_DIFFUSION), (), "A diffusion")
        return Diffusion(**arguments)
    _check_keys(tables, (*_SHARED, *_CHAIN), (), "A chain")
    arguments["events"] = _rows(tables["events"], Event, ("change", "rate"), ())
    arguments["resets"] = _rows(tables.get("resets", {}), Reset, ("when", "set"), ("at_start",))
    return Chain(**arguments)


def _check_keys(table: Mapping[str, Any], known: Iterable[str], needed: Iterable[str], where: str) -> None:
    for key in table:
        if key not in known:
            meant = _OTHER_WORDS.get(key.lower(), "")
            hint = f"Write [{meant}]." if meant in known else suggest(key, known)
            raise ModelError(f"{where} cannot have the key {quote(key)}. {hint}")
    for key in needed:
        if key not in table:
            raise ModelError(f"{where} lacks the key '{key}'. Add it.")


def _rows(rows: Any, kind: type, needed: tuple[str, ...], optional: tuple[str, ...]) -> Any:
    def built(name: object, row: Any) -> Any:
        if not isinstance(row, Mapping):
            if kind is Reset:
                raise ModelError(
                    f'The reset {quote(name)} is {quote(row)}. Write {{when = "t >= 25", set = {{X = 50}}}}.'
                )
            return row
        _check_keys(row, needed + optional, needed, f"The {kind.__name__.lower()} {quote(name)}")
        return kind(**row)

    if isinstance(rows, Mapping):
        return {name: built(name, row) for name, row in rows.items()}
    return [built(k, row) for k, row in enumerate(rows, 1)] if isinstance(rows, list) else rows


def scipy_families() -> dict[str, Any]:
    """Return the distributions of `scipy.stats` by name: the only things that a file may name there."""
    from scipy import stats

    return {k: v for k, v in vars(stats).items() if isinstance(v, stats.rv_discrete | stats.rv_continuous)}


def _initial(value: Any, name: str) -> Any:
    """A table such as `{distribution = "poisson", mu = 4}` stands for that `scipy.stats` distribution."""
    if not isinstance(value, Mapping):
        return value
    from scipy import stats

    known = scipy_families()
    kind = str(value.get("distribution", ""))
    if kind not in known:
        raise ModelError(
            f'The start of {name} needs the name of a scipy.stats distribution, as in {{distribution = "poisson", '
            f"mu = 4}}. {suggest(kind, known)}"
        )
    shapes = (known[kind].shapes or "").replace(",", " ").split()
    places = ["loc"] if isinstance(known[kind], stats.rv_discrete) else ["loc", "scale"]
    _check_keys(value, ["distribution", *shapes, *places], shapes, f"The start of {name}")
    given = {
        k: number(v, f"{k} in the start of {name}", ModelError)
        for k, v in value.items()
        if k != "distribution"
    }
    distribution = known[kind](**given)
    if math.isnan(distribution.support()[0]):
        shown = ", ".join(f"{k}={v:g}" for k, v in given.items())
        raise ModelError(
            f"The start of {name} is {kind}({shown}), which is no distribution. Check its parameters."
        )
    return distribution

"""The options that commands share, and how they are read."""

from __future__ import annotations

import math
import os
from decimal import Decimal, InvalidOperation
from pathlib import Path
from typing import Annotated, Any, cast

import typer

from kolmogorov._util import limits
from kolmogorov.cli.output import STANDARD_STREAM
from kolmogorov.errors import InputError, quote, suggest

APPROXIMATIONS = ("linear-noise", "mean-field")
OWN_ERROR = "the error is that of solving the approximation, not its distance from the model's distribution"

ModelName = Annotated[
    str,
    typer.Argument(metavar="MODEL", help="A model file, a name from the catalogue, or - for standard input."),
]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="NAME=VALUE", help="Change a parameter or an initial value."),
]
SystemSize = Annotated[
    float | None,
    typer.Option(
        "--system-size", metavar="N", help="For SBML and Antimony: molecules in one unit of amount."
    ),
]
Reversible = Annotated[
    str,
    typer.Option(
        "--reversible", metavar="HOW", help="For SBML and Antimony: auto, split or one_way net rates."
    ),
]
Times = Annotated[
    list[str], typer.Option("--times", metavar="TIMES", help="5,10 or FIRST:LAST:STEP. May be repeated.")
]
Until = Annotated[str, typer.Option("--until", metavar="CONDITION", help="Such as 'I == 0'.")]
Tol = Annotated[
    float | None, typer.Option("--tol", help="The largest L1 distance from the true distribution.")
]
Description = Annotated[
    str | None,
    typer.Option("--as", metavar="KIND", help="Take the model as: discrete (with --dt) or diffusion."),
]
AnyDescription = Annotated[
    str | None,
    typer.Option(
        "--as",
        metavar="KIND",
        help="Take the model as: discrete (with --dt), diffusion, linear-noise or mean-field.",
    ),
]
Cells = Annotated[
    str | None,
    typer.Option(
        "--cells", metavar="N[,M]", help="For a diffusion: a fixed grid. With --tol, it must meet that."
    ),
]
Step = Annotated[float | None, typer.Option("--dt", help="The step of --as discrete.")]
Out = Annotated[
    Path | None,
    typer.Option("--out", metavar="FILE", help="Write the result to a .csv or .npz file; - prints the CSV."),
]
Plot = Annotated[
    Path | None, typer.Option("--plot", metavar="FILE", help="Draw it in a .png, .pdf or .svg file.")
]
Show = Annotated[str | None, typer.Option("--show", metavar="X[,Y]", help="The variables that --plot draws.")]
Json = Annotated[bool, typer.Option("--json", help="Print JSON instead of a table.")]


def read_model(
    name: str,
    settings: list[str] | None,
    description: str | None = None,
    dt: float | None = None,
    *,
    system_size: float | None = None,
    reversible: str = "auto",
) -> Any:
    """Return the model that MODEL, --set, --as, --dt, --system-size and --reversible describe."""
    from kolmogorov.catalogue import example, examples
    from kolmogorov.io.model_files import load_model, model_on_standard_input

    path = Path(name)
    if name == STANDARD_STREAM:
        model = model_on_standard_input(system_size, reversible)
    elif name in examples() and not os.path.isfile(path):
        if system_size is not None or reversible != "auto":
            raise InputError(
                f"--system-size and --reversible are for SBML and Antimony, and {quote(name)} is a catalogue "
                "model. Leave them out."
            )
        model = example(name)
    elif path.suffix or len(path.parts) > 1 or os.path.exists(path):
        model = load_model(path, system_size=system_size, reversible=cast(Any, reversible))
    else:
        raise InputError(f"{quote(name)} is no file and no catalogue model. {suggest(name, examples())}")
    if settings:
        pairs = list(map(_setting, settings))
        names = [key for key, _ in pairs]
        for key in [key for key in names if names.count(key) > 1][:1]:
            raise InputError(f"--set gives {quote(key)} twice. Give it once.")
        model = model.replace(**dict(pairs))
    return _described(model, description, dt)


def read_times(given: str | list[str]) -> list[float]:
    """Return the times of `5,10`, `0:25:0.5` or a mix of both. A range includes its end."""
    text = given if isinstance(given, str) else ",".join(given)
    times: list[float] = []
    for part in text.split(","):
        try:
            # Decimals, so that 0:1:0.1 holds 0.3 and not 0.30000000000000004.
            numbers = [Decimal(piece) for piece in part.split(":")]
        except InvalidOperation:
            numbers = []
        if len(numbers) not in (1, 3) or not all(x.is_finite() and math.isfinite(x) for x in numbers):
            raise InputError(
                f"--times has {quote(part)}. Give times as 5,10 or as FIRST:LAST:STEP, like 0:25:0.5."
            )
        first, last, step = numbers if len(numbers) == 3 else (numbers[0], numbers[0], Decimal(1))
        if float(step) <= 0 or last < first:
            raise InputError(
                f"--times has {quote(part)}. Give FIRST:LAST:STEP with FIRST <= LAST and STEP > 0."
            )
        if (last - first) / step + len(times) >= limits.OUTPUT_TIMES:
            raise InputError(
                f"--times gives more than the limit of {limits.OUTPUT_TIMES:,}. Take a longer step."
            )
        times += [float(first + k * step) for k in range(int((last - first) / step) + 1)]
    return times


def read_cells(text: str | None) -> int | tuple[int, ...] | None:
    """Return the cells of `200` or `80,60`."""
    if text is None:
        return None
    try:
        cells = tuple(int(part) for part in text.split(","))
    except ValueError:
        raise InputError(
            f"--cells has {quote(text)}. Give a whole number, or one for each variable."
        ) from None
    return cells[0] if len(cells) == 1 else cells


def read_show(
    show: str | None, variables: tuple[str, ...], plot: Path | None, most: int = 2
) -> list[str] | None:
    """Return the variables of --show, checked before any time is spent. The picture has room for `most`."""
    if show is None:
        return None
    if plot is None:
        raise InputError("--show picks the variables of a picture. Add --plot FILE, or leave it out.")
    names = [name.strip() for name in show.split(",")]
    for name in names:
        if name not in variables:
            raise InputError(f"--show has {quote(name)}, which is no variable. {suggest(name, variables)}")
    if len(set(names)) < len(names):
        raise InputError(f"--show has {quote(show)}. Name each variable once.")
    if len(names) > most:
        raise InputError(f"--show has {len(names)} variables, and this picture holds {most}. Pick fewer.")
    return names


def _setting(text: str) -> tuple[str, float]:
    from kolmogorov.expressions import evaluate, parse

    name, equals, value = text.partition("=")
    tree = parse(value, f"The value in --set {name}", InputError) if equals else None
    if tree is None or tree.names:
        raise InputError(f"--set has {quote(text)}. Give a name and a number, as in --set beta=2.")
    return name.strip(), float(evaluate(tree, {}))


def _described(model: Any, description: str | None, dt: float | None) -> Any:
    from kolmogorov._util.arguments import choice
    from kolmogorov.models.chain import Chain

    if (dt is None) == (description == "discrete"):
        raise InputError("--as discrete and --dt go together. Give both, as in --as discrete --dt 0.01.")
    if description is None:
        return model
    choice(description, "choice of --as called", ("discrete", "diffusion", *APPROXIMATIONS))
    if description in APPROXIMATIONS:
        raise InputError(f"This command has no --as {description}. Use kolmogorov solve, or leave it out.")
    if not isinstance(model, Chain):
        if description == "diffusion":
            return model
        raise InputError("--as discrete needs a chain, and this model is a diffusion. Leave it out.")
    return model.diffusion() if dt is None else model.discrete(dt)

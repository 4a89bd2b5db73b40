"""`kolmogorov extinction` and `kolmogorov passage`."""

from __future__ import annotations

import math
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from kolmogorov.cli import options, output
from kolmogorov.errors import InputError, SolverError

Unless = Annotated[str | None, typer.Option("--unless", metavar="CONDITION", help="A competing target.")]
Times = Annotated[
    list[str] | None,
    typer.Option(
        "--times", metavar="TIMES", help="List the distribution of the time at 5,10 or FIRST:LAST:STEP."
    ),
]


def extinction(
    model: options.ModelName,
    variable: Annotated[
        str | None,
        typer.Argument(
            metavar="VARIABLE",
            help="What dies out: I, or a sum such as 'E + I'. By default the only variable.",
        ),
    ] = None,
    named: Annotated[
        str | None, typer.Option("--variable", metavar="NAME", help="The same, as an option.")
    ] = None,
    times: Times = None,
    settings: options.Settings = None,
    system_size: options.SystemSize = None,
    reversible: options.Reversible = "auto",
    tol: options.Tol = None,
    description: options.Description = None,
    dt: options.Step = None,
    cells: options.Cells = None,
    out: options.Out = None,
    plot: options.Plot = None,
    as_json: options.Json = False,
) -> None:
    """Compute whether and when a variable, or a sum of variables, reaches 0."""
    from kolmogorov.api.passage import extinction as question

    output.check_files(out, plot)
    chosen = options.read_model(
        model, settings, description, dt, system_size=system_size, reversible=reversible
    )
    names = {name for name in (variable, named) if name is not None} or set(chosen.variables)
    if len(names) > 1:
        raise InputError(
            f"Name one variable that dies out, of {', '.join(chosen.variables)}: "
            f"kolmogorov extinction MODEL {chosen.variables[-1]}. Put a sum in quotes."
        )
    ask = partial(question, chosen, names.pop(), tol=tol, cells=options.read_cells(cells))
    _answer(chosen, ask, times, out, plot, as_json)


def passage(
    model: options.ModelName,
    until: options.Until,
    unless: Unless = None,
    times: Times = None,
    settings: options.Settings = None,
    system_size: options.SystemSize = None,
    reversible: options.Reversible = "auto",
    tol: options.Tol = None,
    description: options.Description = None,
    dt: options.Step = None,
    cells: options.Cells = None,
    out: options.Out = None,
    plot: options.Plot = None,
    as_json: options.Json = False,
) -> None:
    """Compute whether and when a condition is first met."""
    from kolmogorov.api.passage import first_passage

    output.check_files(out, plot)
    chosen = options.read_model(
        model, settings, description, dt, system_size=system_size, reversible=reversible
    )
    ask = partial(first_passage, chosen, until, unless=unless, tol=tol, cells=options.read_cells(cells))
    _answer(chosen, ask, times, out, plot, as_json)


def _answer(
    model: Any, ask: Any, text: list[str] | None, out: Path | None, plot: Path | None, as_json: bool
) -> None:
    from kolmogorov._util.arguments import output_times

    times = None if text is None else output_times(options.read_times(text))
    if times is None and model.depends_on_time:
        raise InputError(
            "The model depends on time, so only the distribution of the time up to a horizon has a meaning. "
            "Give --times, such as --times 0:100:10."
        )
    result = ask()
    facts = {"until": result.until} | ({} if result.unless is None else {"unless": result.unless})
    facts |= {} if model.depends_on_time else _totals(result, as_json)
    rows = []
    horizon = None
    if times is not None:
        result = result.tabulated_at(times)
        horizon = float(times.max()) or None
        rows = output.rows_of(result.table())
    output.write_files(result, out, plot, partial(result.plot, horizon=horizon))
    output.report(result, rows, as_json, **facts, error=result.error)


def _totals(result: Any, as_json: bool) -> dict[str, Any]:
    """The probability, and the mean and the standard deviation where they exist."""
    try:
        facts = output.sized("probability", result.probability, result.log_probability, as_json)
    except SolverError:
        return {"probability": None if as_json else "does not settle"}
    for name, value, logarithm in (
        ("mean", result.mean, result.log_mean),
        ("std", result.std, result.log_std),
    ):
        try:
            facts |= output.sized(
                name, value() if output.fits_float(logarithm()) else 0.0, logarithm(), as_json
            )
        except SolverError:
            reached = result.log_probability > -math.inf
            facts[name] = None if as_json else result._why_no_moments() if reached else "none, never reached"
    return facts

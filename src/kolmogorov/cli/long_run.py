"""`kolmogorov stationary`, `quasi-stationary`, `extinction` and `passage`."""

from __future__ import annotations

import math
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from kolmogorov.cli import options, output
from kolmogorov.errors import InputError, SolverError

Until = Annotated[str, typer.Option("--until", metavar="CONDITION", help="Such as 'I == 0'.")]
Unless = Annotated[str | None, typer.Option("--unless", metavar="CONDITION", help="A competing target.")]
Show = Annotated[str | None, typer.Option("--show", metavar="X[,Y]", help="The variables that --plot draws.")]
Times = Annotated[
    str | None,
    typer.Option("--times", metavar="TIMES", help="List the law of the time at 5,10 or FIRST:LAST:STEP."),
]


def stationary(
    model: options.ModelName,
    settings: options.Settings = None,
    tol: options.Tol = None,
    description: options.Description = None,
    dt: options.Step = None,
    cells: options.Cells = None,
    out: options.Out = None,
    plot: options.Plot = None,
    show: Show = None,
    as_json: options.Json = False,
) -> None:
    """Compute the law in the limit of long times."""
    from kolmogorov.analysis.stationary import stationary as question

    output.check_files(out, plot)
    approximate = description == "linear-noise"
    chosen = options.read_model(model, settings, None if approximate else description, dt)
    names, facts = options.read_show(show, chosen.variables, plot is not None, description), {}
    if not approximate:
        law = question(chosen, tol=tol, cells=options.read_cells(cells))
    elif cells is None:
        from kolmogorov.analysis.linear_noise import linear_noise

        law, facts = linear_noise(chosen, tol=tol), {"note": options.OWN_ERROR}
    else:
        raise InputError("--as linear-noise has no grid. Leave --cells out.")
    output.write_files(law, out, plot, partial(law.plot, variables=names))
    output.report(law, output.summary(law), as_json, **facts)


def quasi_stationary(
    model: options.ModelName,
    until: Until,
    settings: options.Settings = None,
    tol: options.Tol = None,
    description: options.Description = None,
    dt: options.Step = None,
    cells: options.Cells = None,
    out: options.Out = None,
    plot: options.Plot = None,
    show: Show = None,
    as_json: options.Json = False,
) -> None:
    """Compute the long-run law given survival, and its rate of decay."""
    from kolmogorov.analysis.quasi_stationary import quasi_stationary as question

    output.check_files(out, plot)
    chosen = options.read_model(model, settings, description, dt)
    names = options.read_show(show, chosen.variables, plot is not None, description)
    law = question(chosen, until, tol=tol, cells=options.read_cells(cells))
    output.write_files(law, out, plot, partial(law.plot, variables=names))
    facts = _sized("decay_rate", law.decay_rate, law.log_decay_rate, as_json)
    output.report(law, output.summary(law), as_json, until=until, **facts)


def extinction(
    model: options.ModelName,
    variable: Annotated[
        str | None, typer.Argument(metavar="VARIABLE", help="What dies out; by default the only variable.")
    ] = None,
    named: Annotated[
        str | None, typer.Option("--variable", metavar="NAME", help="The same, as an option.")
    ] = None,
    times: Times = None,
    settings: options.Settings = None,
    tol: options.Tol = None,
    description: options.Description = None,
    dt: options.Step = None,
    cells: options.Cells = None,
    out: options.Out = None,
    plot: options.Plot = None,
    as_json: options.Json = False,
) -> None:
    """Compute whether and when a variable reaches 0."""
    from kolmogorov.analysis.passage import extinction as question

    output.check_files(out, plot)
    chosen = options.read_model(model, settings, description, dt)
    names = {name for name in (variable, named) if name is not None} or set(chosen.variables)
    if len(names) > 1:
        raise InputError(
            f"Name one variable that dies out, of {', '.join(chosen.variables)}: "
            f"kolmogorov extinction MODEL {chosen.variables[-1]}."
        )
    _passage(
        chosen,
        partial(question, chosen, names.pop(), tol=tol, cells=options.read_cells(cells)),
        times,
        out,
        plot,
        as_json,
    )


def passage(
    model: options.ModelName,
    until: Until,
    unless: Unless = None,
    times: Times = None,
    settings: options.Settings = None,
    tol: options.Tol = None,
    description: options.Description = None,
    dt: options.Step = None,
    cells: options.Cells = None,
    out: options.Out = None,
    plot: options.Plot = None,
    as_json: options.Json = False,
) -> None:
    """Compute whether and when a condition is first met."""
    from kolmogorov.analysis.passage import first_passage

    output.check_files(out, plot)
    chosen = options.read_model(model, settings, description, dt)
    _passage(
        chosen,
        partial(first_passage, chosen, until, unless=unless, tol=tol, cells=options.read_cells(cells)),
        times,
        out,
        plot,
        as_json,
    )


COMMANDS = (stationary, quasi_stationary, extinction, passage)


def _passage(
    model: Any, ask: Any, text: str | None, out: Path | None, plot: Path | None, as_json: bool
) -> None:
    from kolmogorov.arguments import output_times

    times = None if text is None else output_times(options.read_times(text))
    if times is None and model.depends_on_time:
        raise InputError(
            "The model depends on time, so only the law of the time up to a horizon has a meaning. "
            "Give --times, such as --times 0:100:10."
        )
    result = ask()
    facts = {"until": result.until} | ({} if result.unless is None else {"unless": result.unless})
    facts |= {} if model.depends_on_time else _totals(result, as_json)
    rows, horizon = [], None
    if times is not None:
        result, horizon = result.tabulated_at(times), float(times.max()) or None
        table = result.table()
        rows = [dict(zip(table, map(float, row), strict=True)) for row in zip(*table.values(), strict=True)]
    output.write_files(result, out, plot, partial(result.plot, horizon=horizon))
    output.report(result, rows, as_json, **facts, error=result.error)


def _totals(result: Any, as_json: bool) -> dict[str, Any]:
    """The probability, and the mean and the standard deviation where they exist."""
    try:
        facts = _sized("probability", result.probability, result.log_probability, as_json)
    except SolverError:
        return {"probability": None if as_json else "does not settle"}
    for name, value, logarithm in (
        ("mean", result.mean, result.log_mean),
        ("std", result.std, result.log_std),
    ):
        try:
            facts |= _sized(name, value() if abs(logarithm()) < 700 else 0.0, logarithm(), as_json)
        except SolverError:
            reached = result.log_probability > -math.inf
            facts[name] = (
                None if as_json else "infinite, or does not settle" if reached else "none, never reached"
            )
    return facts


def _sized(name: str, value: float, logarithm: float, as_json: bool) -> dict[str, Any]:
    """A number that may lie beyond floats. Then it is text, since readers of JSON would turn it into inf or 0."""
    from kolmogorov.results.long_run import from_log

    finite = math.isfinite(logarithm)
    shown = from_log(logarithm) if finite and abs(logarithm) >= 700 else float(value)
    return {name: shown} | ({f"log_{name}": logarithm if finite else None} if as_json else {})

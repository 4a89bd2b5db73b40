"""`kolmogorov solve`."""

from functools import partial
from typing import Annotated

import typer

from kolmogorov.cli import options, output


def solve(
    model: options.ModelName,
    times: options.Times,
    settings: options.Settings = None,
    tol: options.Tol = None,
    method: Annotated[str, typer.Option(help="auto, or a method to force, such as expm_multiply.")] = "auto",
    description: options.Description = None,
    dt: options.Step = None,
    out: options.Out = None,
    plot: options.Plot = None,
    show: Annotated[
        str | None, typer.Option(metavar="X[,Y]", help="The variables that --plot draws.")
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Compute the law at given times."""
    from kolmogorov.analysis.solve import solve as question
    from kolmogorov.errors import InputError

    output.check_files(out, plot)
    if show is not None and plot is None:
        raise InputError("--show picks the variables of a picture. Add --plot FILE, or leave it out.")
    chosen = options.read_model(model, settings, description, dt)
    solution = question(chosen, options.read_times(times), tol=tol, method=method)
    rows = [{"time": law.time, **row} for law in solution for row in output.summary(law)]
    names = None if show is None else [name.strip() for name in show.split(",")]
    output.write_files(solution, out, plot, partial(solution.plot, variables=names))
    output.report(solution, rows, as_json)

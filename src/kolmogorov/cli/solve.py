"""`kolmogorov solve`."""

from functools import partial
from typing import Annotated, Any

import typer

from kolmogorov.cli import options, output
from kolmogorov.errors import InputError


def solve(
    model: options.ModelName,
    times: options.Times,
    settings: options.Settings = None,
    system_size: options.SystemSize = None,
    reversible: options.Reversible = "auto",
    tol: options.Tol = None,
    method: Annotated[str, typer.Option(help="auto, or a method to force, such as expm_multiply.")] = "auto",
    description: options.AnyDescription = None,
    dt: options.Step = None,
    cells: options.Cells = None,
    out: options.Out = None,
    plot: options.Plot = None,
    show: options.Show = None,
    as_json: options.Json = False,
) -> None:
    """Compute the distribution at given times."""
    output.check_files(out, plot)
    approximate = description in options.APPROXIMATIONS
    chosen = options.read_model(
        model,
        settings,
        None if approximate else description,
        dt,
        system_size=system_size,
        reversible=reversible,
    )
    asked = options.read_times(times)
    curves = description == "mean-field" and len(set(asked)) > 1
    names = options.read_show(show, chosen.variables, plot, len(chosen.variables) if curves else 2)
    question = _question(description, method, options.read_cells(cells))
    solution = question(chosen, asked, tol=tol)
    rows = [
        {"time": distribution.time, **row}
        for distribution in solution
        for row in output.summary(distribution)
    ]
    if description == "mean-field":
        rows = [{key: row[key] for key in ("time", "variable", "mean", "error")} for row in rows]
    output.write_files(solution, out, plot, partial(solution.plot, variables=names))
    output.report(solution, rows, as_json, **({"note": options.OWN_ERROR} if approximate else {}))


def _question(description: str | None, method: str, cells: Any) -> Any:
    import kolmogorov

    if description not in options.APPROXIMATIONS:
        return partial(kolmogorov.solve, method=method, cells=cells)
    if method != "auto" or cells is not None:
        raise InputError(f"--as {description} solves ODEs, with no --method or --cells. Leave them out.")
    return kolmogorov.mean_field if description == "mean-field" else kolmogorov.linear_noise

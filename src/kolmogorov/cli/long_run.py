"""`kolmogorov stationary` and `kolmogorov quasi-stationary`."""

from functools import partial
from typing import Annotated

import typer

from kolmogorov.cli import options, output
from kolmogorov.errors import InputError

Description = Annotated[
    str | None,
    typer.Option(
        "--as", metavar="KIND", help="Take the model as: discrete (with --dt), diffusion or linear-noise."
    ),
]


def stationary(
    model: options.ModelName,
    settings: options.Settings = None,
    system_size: options.SystemSize = None,
    reversible: options.Reversible = "auto",
    tol: options.Tol = None,
    description: Description = None,
    dt: options.Step = None,
    cells: options.Cells = None,
    out: options.Out = None,
    plot: options.Plot = None,
    show: options.Show = None,
    as_json: options.Json = False,
) -> None:
    """Compute the steady state: the distribution in the limit of long times."""
    from kolmogorov.api.stationary import stationary as question

    output.check_files(out, plot)
    approximate = description == "linear-noise"
    chosen = options.read_model(
        model,
        settings,
        None if approximate else description,
        dt,
        system_size=system_size,
        reversible=reversible,
    )
    names = options.read_show(show, chosen.variables, plot)
    facts = {}
    if not approximate:
        distribution = question(chosen, tol=tol, cells=options.read_cells(cells))
    elif cells is None:
        from kolmogorov.api.linear_noise import linear_noise

        distribution = linear_noise(chosen, tol=tol)
        facts = {"note": options.OWN_ERROR}
    else:
        raise InputError("--as linear-noise has no grid. Leave --cells out.")
    output.write_files(distribution, out, plot, partial(distribution.plot, variables=names))
    output.report(distribution, output.summary(distribution), as_json, **facts)


def quasi_stationary(
    model: options.ModelName,
    until: options.Until,
    settings: options.Settings = None,
    system_size: options.SystemSize = None,
    reversible: options.Reversible = "auto",
    tol: options.Tol = None,
    description: options.Description = None,
    dt: options.Step = None,
    cells: options.Cells = None,
    out: options.Out = None,
    plot: options.Plot = None,
    show: options.Show = None,
    as_json: options.Json = False,
) -> None:
    """Compute the long-run distribution given survival, and its rate of decay."""
    from kolmogorov.api.stationary import quasi_stationary as question

    output.check_files(out, plot)
    chosen = options.read_model(
        model, settings, description, dt, system_size=system_size, reversible=reversible
    )
    names = options.read_show(show, chosen.variables, plot)
    distribution = question(chosen, until, tol=tol, cells=options.read_cells(cells))
    output.write_files(distribution, out, plot, partial(distribution.plot, variables=names))
    facts = output.sized("decay_rate", distribution.decay_rate, distribution.log_decay_rate, as_json)
    output.report(distribution, output.summary(distribution), as_json, until=until, **facts)

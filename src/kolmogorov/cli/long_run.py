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
    tol: options.Tol = None,
    description: Description = None,
    dt: options.Step = None,
    cells: options.Cells = None,
    out: options.Out = None,
    plot: options.Plot = None,
    show: options.Show = None,
    as_json: options.Json = False,
) -> None:
    """Compute the law in the limit of long times."""
    from kolmogorov.api.stationary import stationary as question

    output.check_files(out, plot)
    approximate = description == "linear-noise"
    chosen = options.read_model(model, settings, None if approximate else description, dt)
    names, facts = options.read_show(show, chosen.variables, plot), {}
    if not approximate:
        law = question(chosen, tol=tol, cells=options.read_cells(cells))
    elif cells is None:
        from kolmogorov.api.linear_noise import linear_noise

        law, facts = linear_noise(chosen, tol=tol), {"note": options.OWN_ERROR}
    else:
        raise InputError("--as linear-noise has no grid. Leave --cells out.")
    output.write_files(law, out, plot, partial(law.plot, variables=names))
    output.report(law, output.summary(law), as_json, **facts)


def quasi_stationary(
    model: options.ModelName,
    until: options.Until,
    settings: options.Settings = None,
    tol: options.Tol = None,
    description: options.Description = None,
    dt: options.Step = None,
    cells: options.Cells = None,
    out: options.Out = None,
    plot: options.Plot = None,
    show: options.Show = None,
    as_json: options.Json = False,
) -> None:
    """Compute the long-run law given survival, and its rate of decay."""
    from kolmogorov.api.stationary import quasi_stationary as question

    output.check_files(out, plot)
    chosen = options.read_model(model, settings, description, dt)
    names = options.read_show(show, chosen.variables, plot)
    law = question(chosen, until, tol=tol, cells=options.read_cells(cells))
    output.write_files(law, out, plot, partial(law.plot, variables=names))
    facts = output.sized("decay_rate", law.decay_rate, law.log_decay_rate, as_json)
    output.report(law, output.summary(law), as_json, until=until, **facts)

"""`kolmogorov simulate` and `kolmogorov validate`."""

from __future__ import annotations

import math
import os
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from kolmogorov.cli import options, output
from kolmogorov.errors import InputError

Show = Annotated[str | None, typer.Option(metavar="X", help="The variable that --plot draws.")]


def simulate(
    model: options.ModelName,
    times: options.Times,
    runs: Annotated[int, typer.Option(help="The number of independent runs.")] = 1000,
    seed: Annotated[int | None, typer.Option(help="The same seed gives the same samples.")] = None,
    method: Annotated[
        str, typer.Option(help="For a chain: direct, first_reaction, next_reaction or leap.")
    ] = "auto",
    dt: Annotated[
        float | None, typer.Option(help="The step of a diffusion, of leaps or of --as discrete.")
    ] = None,
    max_steps: Annotated[int, typer.Option(help="The most events or steps in one run.")] = 10**8,
    settings: options.Settings = None,
    description: options.Description = None,
    out: options.Out = None,
    plot: options.Plot = None,
    show: Show = None,
    as_json: options.Json = False,
) -> None:
    """Simulate runs and summarise them. --out keeps them, for validate."""
    from kolmogorov.api.simulate import simulate as question

    output.check_files(out, plot)
    stepped = description == "discrete"
    chosen = options.read_model(model, settings, description, dt if stepped else None)
    names = options.read_show(show, chosen.variables, plot, most=1)
    asked = list(dict.fromkeys(options.read_times(times)))
    samples = question(
        chosen, asked, runs=runs, seed=seed, method=method, dt=None if stepped else dt, max_steps=max_steps
    )
    rows = [_summary(time, name, samples[name][:, k]) for k, time in enumerate(asked) for name in samples]
    output.write_files(samples, out, plot, partial(samples.plot, variables=names))
    output.report(samples, rows, as_json, runs=samples.runs, seed=samples.seed)


def validate(
    model: options.ModelName,
    samples: Annotated[
        Path, typer.Argument(metavar="SAMPLES", help="A table of runs, or a saved .npz file.")
    ],
    alpha: Annotated[float, typer.Option(help="The largest chance of rejecting right samples.")] = 0.01,
    times: Annotated[
        str | None,
        typer.Option("--times", "--time", metavar="TIME", help="The time of a table that has none."),
    ] = None,
    variable: Annotated[str | None, typer.Option(help="The variable of a table with a column a run.")] = None,
    settings: options.Settings = None,
    tol: options.Tol = None,
    description: options.Description = None,
    dt: options.Step = None,
    out: options.Out = None,
    plot: options.Plot = None,
    show: Show = None,
    as_json: options.Json = False,
) -> None:
    """Test samples against the exact distribution. Exits with 1 if it rejects them."""
    from kolmogorov.api.validate import validate as question

    output.check_files(out, plot)
    if out is not None and os.path.exists(out) and os.path.exists(samples) and out.samefile(samples):
        raise InputError(f"--out {out} would overwrite the samples with the report. Give another name.")
    chosen = options.read_model(model, settings, description, dt)
    names = options.read_show(show, chosen.variables, plot, most=1)
    report = question(chosen, _read(samples, chosen, times, variable), alpha=alpha, tol=tol)
    output.write_files(report, out, plot, partial(report.plot, variables=names))
    if as_json:
        facts = {"passed": report.passed, "p_value": report.p_value, "alpha": alpha, "runs": report.runs}
        output.report(report, output.rows_of(report.table()), True, **facts, error=report.error)
    else:
        print(report)
    if not report.passed:
        raise typer.Exit(1)


def _read(path: Path, model: Any, times: str | None, variable: str | None) -> Any:
    if path.suffix.lower() == ".npz":
        from kolmogorov.io.saved import load
        from kolmogorov.results.samples import Samples

        if times is not None or variable is not None:
            raise InputError(
                "Saved samples know their times and variables. Leave --times and --variable out."
            )
        saved = load(path)
        if not isinstance(saved, Samples):
            raise InputError(
                f"{path} holds a result of the type {type(saved).__name__}, not samples. "
                "Give a table of runs, or a file that simulate --out wrote."
            )
        return saved
    from kolmogorov.io.sample_tables import read_samples

    given = [None] if times is None else options.read_times(times)
    if len(given) > 1:
        raise InputError("--times states the one time of a table that has no time column. Give one.")
    return read_samples(path, model=model, time=given[0], variable=variable)


def _summary(time: float, name: str, values: Any) -> dict[str, Any]:
    import numpy as np

    levels = np.quantile(values, output.QUANTILES, method="inverted_cdf")
    std = float(values.std(ddof=1)) if len(values) > 1 else math.nan
    return {
        "time": time,
        "variable": name,
        "mean": float(values.mean()),
        "std": std,
        **output.quantiles(levels),
    }

"""`kolmogorov simulate` and `kolmogorov validate`."""

from __future__ import annotations

import math
import os
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from kolmogorov.cli import options, output
from kolmogorov.errors import InputError, quote

if TYPE_CHECKING:
    from kolmogorov._util.aliases import FilePath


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
    system_size: options.SystemSize = None,
    reversible: options.Reversible = "auto",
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
    chosen = options.read_model(
        model, settings, description, dt if stepped else None, system_size=system_size, reversible=reversible
    )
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
        list[str],
        typer.Argument(
            metavar="SAMPLES",
            help="Tables of runs, a folder, a pattern, - for standard input, or a saved .npz file.",
        ),
    ],
    alpha: Annotated[float, typer.Option(help="The largest chance of rejecting right samples.")] = 0.01,
    times: Annotated[
        str | None,
        typer.Option("--times", "--time", metavar="TIME", help="The time of a table that has none."),
    ] = None,
    variable: Annotated[str | None, typer.Option(help="The variable of a table with a column a run.")] = None,
    columns: Annotated[
        list[str] | None,
        typer.Option(
            "--column",
            metavar="HEADER=NAME",
            help="What a column holds: time, run, count or a variable. May be repeated.",
        ),
    ] = None,
    settings: options.Settings = None,
    system_size: options.SystemSize = None,
    reversible: options.Reversible = "auto",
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
    files = _sample_files(samples, model, out)
    chosen = options.read_model(
        model, settings, description, dt, system_size=system_size, reversible=reversible
    )
    names = options.read_show(show, chosen.variables, plot, most=1)
    report = question(
        chosen, _read(files, chosen, times, variable, _read_columns(columns or [])), alpha=alpha, tol=tol
    )
    output.write_files(report, out, plot, partial(report.plot, variables=names))
    if as_json:
        facts = {"passed": report.passed, "p_value": report.p_value, "alpha": alpha, "runs": report.runs}
        output.report(
            report,
            output.rows_of(report.table()),
            True,
            **facts,
            error=report.error,
            passed_over=list(report.passed_over),
        )
    else:
        print(report)
    if not report.passed:
        raise typer.Exit(1)


def _sample_files(samples: list[str], model: str, out: Path | None) -> list[FilePath]:
    """The files of SAMPLES; none for standard input."""
    from kolmogorov.io.sample_tables.files import table_files

    if output.STANDARD_STREAM in samples:
        if len(samples) > 1 or model == output.STANDARD_STREAM:
            raise InputError(
                "- reads all the samples from standard input. Give no other samples, and no other -."
            )
        return []
    files = table_files(samples)
    if (
        out is not None
        and os.path.exists(out)
        and any(os.path.exists(file) and out.samefile(file) for file in files)
    ):
        raise InputError(f"--out {out} would overwrite the samples with the report. Give another name.")
    return files


def _read_columns(given: list[str]) -> dict[str, str]:
    """What each header of --column stands for. A name alone stands for itself."""
    columns: dict[str, str] = {}
    for text in given:
        # A header may hold an equals sign, and a variable cannot.
        header, equals, meaning = (part.strip() for part in text.rpartition("="))
        if not equals:
            header = meaning
        if not meaning:
            raise InputError(f"--column has {quote(text)}. Give a header and what it holds, as in day=time.")
        if header in columns:
            raise InputError(f"--column gives {quote(header)} twice. Give it once.")
        columns[header] = meaning
    return columns


def _read(
    files: list[FilePath], model: Any, times: str | None, variable: str | None, columns: dict[str, str]
) -> Any:
    from kolmogorov.io.sample_tables import checked_request, read_sources
    from kolmogorov.io.sample_tables.files import from_file, from_standard_input

    saved = [file for file in files if Path(file).suffix.lower() == ".npz"]
    if saved and len(files) > 1:
        raise InputError(f"{saved[0]} is a saved file, and only tables can be read together. Give it alone.")
    if saved and (times is not None or variable is not None or columns):
        raise InputError(
            "Saved samples know their times and variables. Leave --times, --variable and --column out."
        )
    if saved:
        return _read_saved(saved[0])
    given = [None] if times is None else options.read_times(times)
    if len(given) > 1:
        raise InputError("--times states the one time of a table that has no time column. Give one.")
    request = checked_request(model, given[0], variable, columns)
    sources = map(from_file, files) if files else [from_standard_input()]
    return read_sources(sources, request, several=len(files) > 1)


def _read_saved(path: FilePath) -> Any:
    from kolmogorov.io.saved import load
    from kolmogorov.results.samples import Samples

    saved = load(path)
    if not isinstance(saved, Samples):
        raise InputError(
            f"{path} holds a result of the type {type(saved).__name__}, not samples. "
            "Give a table of runs, or a file that simulate --out wrote."
        )
    return saved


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

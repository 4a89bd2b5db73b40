"""Tables on standard output, and the files of --out and --plot."""

from __future__ import annotations

import io
import json
import math
import os
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, redirect_stdout
from contextvars import ContextVar
from pathlib import Path
from typing import Any, TextIO

from kolmogorov.errors import InputError

_PICTURES = (".png", ".pdf", ".svg")
_RESULTS = (".csv", ".npz")
_DOTS_PER_INCH = 130
_LARGEST_LOGARITHM = 700
# Whole numbers below this are printed with all their digits.
_LONGEST_WHOLE = 1e12
QUANTILES = (0.025, 0.25, 0.5, 0.75, 0.975)
STANDARD_STREAM = "-"
"""In place of a file's name: standard input for a model, and standard output for --out."""
_csv_stream: ContextVar[TextIO] = ContextVar("csv_stream")


@contextmanager
def csv_on_standard_output() -> Iterator[None]:
    """Keep standard output for the CSV of `--out -`. The summary, which states the error, goes to standard error."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        # The same bytes as in a file, whatever the locale is.
        sys.stdout.reconfigure(encoding="utf-8", newline="")
    token = _csv_stream.set(sys.stdout or io.StringIO())
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        _csv_stream.reset(token)


def is_standard_stream(name: object) -> bool:
    """Tell whether the value of an option is `-`."""
    return str(name) == STANDARD_STREAM


def check_files(out: Path | None, plot: Path | None) -> None:
    """Refuse file names that cannot work, before any time is spent."""
    if is_standard_stream(out):
        out = None
    for path, option, suffixes in ((out, "--out", _RESULTS), (plot, "--plot", _PICTURES)):
        if path is not None and path.suffix.lower() not in suffixes:
            raise InputError(f"{option} {path}: the name must end in {' or '.join(suffixes)}.")
        if path is not None and not os.path.isdir(path.parent):
            raise InputError(f"{option} {path}: the folder {path.parent} does not exist. Make it first.")


def write_files(
    result: Any, out: Path | None, plot: Path | None, draw: Callable[..., Any] | None = None
) -> None:
    """Write the result and its picture, by `draw(ax)` or else `result.plot(ax)`. On failure no file changes."""
    from kolmogorov.io.text import replacing

    with ExitStack() as files:
        if out is not None and out.suffix.lower() == ".npz":
            from kolmogorov.io.saved import save

            save(result, files.enter_context(replacing(out)))
        elif out is not None and not is_standard_stream(out):
            from kolmogorov.io.csv_output import write_csv

            write_csv(result, files.enter_context(replacing(out)))
        if plot is not None:
            from matplotlib.figure import Figure

            from kolmogorov.plotting.axes import SIZE, plain

            figure = Figure(figsize=SIZE, layout="constrained")
            (draw or result.plot)(figure.add_subplot())
            if result.model is not None and result.model.title:
                figure.suptitle(plain(result.model.title))
            figure.savefig(files.enter_context(replacing(plot)), dpi=_DOTS_PER_INCH)
    if is_standard_stream(out):
        from kolmogorov.io.csv_output import write_rows

        write_rows(result, _csv_stream.get())


def summary(distribution: Any) -> list[dict[str, Any]]:
    """Return a row for each variable of a distribution: mean, standard deviation, quantiles and error."""
    rows = []
    for name in distribution.variables:
        margin = distribution.marginal(name) if len(distribution.variables) > 1 else distribution
        spread = quantiles(margin.ppf(QUANTILES))
        rows.append(
            {
                "variable": name,
                "mean": distribution.mean(name),
                "std": distribution.std(name),
                **spread,
                "error": distribution.error,
            }
        )
    return rows


def quantiles(values: Iterable[float]) -> dict[str, float]:
    """Return the values at `QUANTILES` under their headings."""
    return {f"{100 * q:g}%": float(x) for q, x in zip(QUANTILES, values, strict=True)}


def rows_of(table: Mapping[str, Any]) -> list[dict[str, Any]]:
    """Return the rows of a result's `table()`."""
    columns = [column.tolist() for column in table.values()]
    return [dict(zip(table, row, strict=True)) for row in zip(*columns, strict=True)]


def fits_float(logarithm: float) -> bool:
    """Tell whether the number with this logarithm lies well within the range of floats."""
    return abs(logarithm) < _LARGEST_LOGARITHM


def sized(name: str, value: float, logarithm: float, as_json: bool) -> dict[str, Any]:
    """A number that may lie beyond floats. Then it is text, since readers of JSON would turn it into inf or 0."""
    from kolmogorov.results.summaries import from_log

    finite = math.isfinite(logarithm)
    shown = from_log(logarithm) if finite and not fits_float(logarithm) else float(value)
    return {name: shown} | ({f"log_{name}": logarithm if finite else None} if as_json else {})


def report(result: Any, rows: Sequence[dict[str, Any]], as_json: bool, **facts: Any) -> None:
    """Print rows with the same keys, and `facts` about them, as a table or as JSON."""
    facts = {**facts, "method": result.method}
    if hasattr(result, "error_kind"):
        facts["error_kind"] = result.error_kind
    title = "" if result.model is None else result.model.title
    if as_json:
        parameters = {} if result.model is None else dict(result.model.parameters)
        whole = {"title": title, "parameters": parameters, **facts, "version": result.version, "rows": rows}
        print(json.dumps(_strict(whole), indent=2))
        return
    if title:
        print("".join(sign if sign.isprintable() else " " for sign in title))
    if rows:
        cells = [list(rows[0]), *([_cell(key, value) for key, value in row.items()] for row in rows)]
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        for line in cells:
            print("  ".join(cell.rjust(width) for cell, width in zip(line, widths, strict=True)))
    for key, value in facts.items():
        print(f"{key.replace('_', ' ')}: {_cell(key, value)}")


def _strict(value: Any) -> Any:
    """JSON has no nan and no infinity: they become null."""
    if isinstance(value, dict):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _cell(key: str, value: Any) -> str:
    if not isinstance(value, float):
        return str(value)
    if key == "error":
        return f"{value:.1e}"
    return f"{value:.0f}" if value.is_integer() and abs(value) < _LONGEST_WHOLE else f"{value:.6g}"

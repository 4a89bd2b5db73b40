"""The command line: arguments in, tables out. Modules here import the mathematics only inside a command."""

import io
import sys
import warnings

import typer

from kolmogorov.cli import catalogue, long_run, passage, simulation, solve
from kolmogorov.errors import KolmogorovError, SolverError
from kolmogorov.version import __version__

app = typer.Typer(
    add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None
)
for command in (
    solve.solve,
    long_run.stationary,
    long_run.quasi_stationary,
    passage.extinction,
    passage.passage,
    simulation.simulate,
    simulation.validate,
    catalogue.examples,
):
    app.command()(command)


@app.callback(invoke_without_command=True)
def _options(version: bool = typer.Option(False, "--version", help="Print the version.")) -> None:
    """Whole probability distributions of stochastic models, with their error.

    Exit status: 0 done, 1 validate rejects, 2 bad input, 3 no answer.
    """
    if version:
        print(__version__)
        raise typer.Exit


def main(arguments: list[str] | None = None) -> None:
    """Run a command, and turn the package's errors into a message and an exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: print(f"Warning: {message}", file=sys.stderr)
            app(arguments, prog_name="kolmogorov")
    except KolmogorovError as error:
        print(f"{type(error).__name__}: {error}", file=sys.stderr)
        sys.exit(3 if isinstance(error, SolverError) else 2)
    except MemoryError:
        print("SolverError: The machine ran out of memory. Loosen --tol, or ask for less.", file=sys.stderr)
        sys.exit(3)

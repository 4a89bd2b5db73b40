"""The command line: arguments in, tables out. Modules here import the mathematics only inside a command."""

import io
import sys
import traceback
import warnings

import typer

from kolmogorov._util.progress import tell
from kolmogorov.cli import catalogue, long_run, passage, simulation, solve
from kolmogorov.cli.commands import Command, Program
from kolmogorov.errors import KolmogorovError, SolverError
from kolmogorov.version import __version__

# Python would exit with 1 after a crash, and that is the status of a rejection.
_CRASH = 70

app = typer.Typer(
    cls=Program,
    add_completion=False,
    context_settings={"help_option_names": ["-h", "--help"]},
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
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
    app.command(cls=Command)(command)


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
            warnings.showwarning = lambda message, *_, **__: tell(f"Warning: {message}")
            app(arguments, prog_name="kolmogorov")
    except KolmogorovError as error:
        tell(f"{type(error).__name__}: {error}")
        sys.exit(3 if isinstance(error, SolverError) else 2)
    except MemoryError:
        tell("SolverError: The machine ran out of memory. Loosen --tol, or ask for less.")
        sys.exit(3)
    except Exception:
        tell(traceback.format_exc().rstrip())
        sys.exit(_CRASH)

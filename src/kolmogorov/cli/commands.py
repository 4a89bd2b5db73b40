"""What every command does around its own work: stricter parsing, and honest exit statuses."""

from __future__ import annotations

import os
import sys
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING

from typer.core import TyperCommand, TyperGroup

from kolmogorov.cli import output

if TYPE_CHECKING:
    from typer._click import Context

# What a shell reports for a program that SIGPIPE ends.
_CLOSED_PIPE = 141


class Command(TyperCommand):
    """A command that drops no option in silence."""

    def parse_args(self, ctx: Context, args: list[str]) -> list[str]:
        _, _, given = self.make_parser(ctx).parse_args(list(args))
        rest = super().parse_args(ctx, args)
        for option, count in Counter(given).items():
            # Click would keep the last value alone.
            if count > 1 and not (option.multiple or getattr(option, "is_flag", False)):
                ctx.fail(f"{option.opts[0]} is given {count} times, but takes one value. Give it once.")
        for parameter in self.params:
            # Older versions of Typer let a missing value through under Click 8.3 and later.
            if parameter.required and ctx.params.get(parameter.name or "") in (None, (), []):
                kind = parameter.param_type_name
                ctx.fail(f"Missing {kind} '{parameter.opts[0] if kind == 'option' else parameter.metavar}'.")
        return rest

    def invoke(self, ctx: Context) -> object:
        if not output.is_standard_stream(ctx.params.get("out")):
            return super().invoke(ctx)
        if ctx.params.get("as_json"):
            ctx.fail("--out - and --json would both print to standard output. Give one, or --out FILE.")
        with output.csv_on_standard_output():
            return super().invoke(ctx)


class Program(TyperGroup):
    """The group of all commands. Typer would answer a closed pipe with 1, the status of a rejection."""

    def parse_args(self, ctx: Context, args: list[str]) -> list[str]:
        with _minding_the_pipe():
            return super().parse_args(ctx, args)

    def invoke(self, ctx: Context) -> object:
        with _minding_the_pipe():
            return super().invoke(ctx)


@contextmanager
def _minding_the_pipe() -> Iterator[None]:
    try:
        try:
            yield
        finally:
            _flush()
    except BrokenPipeError:
        sys.exit(_CLOSED_PIPE)


def _flush() -> None:
    if sys.stdout is None:
        return
    try:
        sys.stdout.flush()
    except OSError:
        # Drop what is left, or Python fails to write it again as it exits, and changes the status.
        with suppress(OSError, ValueError), open(os.devnull, "w") as nowhere:
            os.dup2(nowhere.fileno(), sys.stdout.fileno())
        raise

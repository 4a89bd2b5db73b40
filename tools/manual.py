"""Run the code in the manual: `python tools/manual.py [PAGE ...]` renews the outputs and pictures that it shows.

A page's `python` blocks run in order in one namespace, and so do the `kolmogorov` commands in its `sh` blocks.
What a block prints stands in a `text` block right below it; an `sh` block may go without. A picture that the
code saves as `name.png` is shown from `docs/pictures/name.png`. Blocks in other languages, such as `py` and
`console`, are not run. `tests/test_docs.py` checks the pages against the same runs.
"""

import contextlib
import io
import re
import shlex
import sys
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import matplotlib
from matplotlib import pyplot
from PIL import Image

from kolmogorov import cli

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
PICTURES = ROOT / "docs" / "pictures"

_BLOCK = re.compile(
    r"^```(?P<language>python|sh)\n(?P<code>.*?)^```\n(?P<below>\n```text\n(?P<output>.*?)^```\n)?",
    re.S | re.M,
)
# As wide as a page's text, and low enough to leave the code in view.
_FIGURE_STYLE = {"figure.figsize": (6.6, 3.7), "figure.constrained_layout.use": True, "savefig.dpi": 100}
# A palette of this many colours makes a plot's file a third of the size, with no visible change.
_COLOURS = 128


class Block(NamedTuple):
    """A block of code that has run. `shown` is None if the page has no output below it."""

    code: str
    shown: str | None
    printed: str
    output_span: tuple[int, int]


def run_page(page: Path) -> Iterator[Block]:
    """Run a page's code in the current folder, and yield each block whose output belongs on the page."""
    namespace = {"__name__": "page"}
    for match in _BLOCK.finditer(page.read_text(encoding="utf-8")):
        stream = io.StringIO()
        with (
            contextlib.redirect_stdout(stream),
            matplotlib.rc_context(_FIGURE_STYLE),
            warnings.catch_warnings(),
        ):
            # A reader would see a warning that the page does not show.
            warnings.simplefilter("error", UserWarning)
            if match["language"] == "python":
                exec(compile(match["code"], page.name, "exec"), namespace)  # noqa: S102
            else:
                _run_commands(match["code"])
        if match["language"] == "python" or match["below"]:
            printed = "".join(f"{line.rstrip()}\n" for line in stream.getvalue().splitlines())
            start = match.start("below") if match["below"] else match.end()
            yield Block(match["code"], match["output"], printed, (start, match.end()))
    pyplot.close("all")


def pictures_shown(page: Path) -> list[str]:
    """Return the file names of the pictures on a page."""
    return re.findall(r"!\[[^]]*\]\([^)]*?([^/)]+)\)", page.read_text(encoding="utf-8"))


def _run_commands(script: str) -> None:
    for line in script.splitlines():
        try:
            cli.main(shlex.split(line.removeprefix("kolmogorov "), comments=True))
        except SystemExit as stopped:
            if stopped.code:
                raise RuntimeError(f"`{line}` exited with status {stopped.code}.") from None


def _renew(page: Path) -> None:
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        blocks = list(run_page(page))
        for name in pictures_shown(page):
            with Image.open(name) as picture:
                small = picture.convert("RGB").quantize(_COLOURS, Image.Quantize.MAXCOVERAGE)
            small.save(PICTURES / name, optimize=True)
    text = page.read_text(encoding="utf-8")
    for block in reversed(blocks):
        start, end = block.output_span
        output = f"\n```text\n{block.printed}```\n" if block.printed else ""
        text = text[:start] + output + text[end:]
    page.write_text(text, encoding="utf-8")


if __name__ == "__main__":
    matplotlib.use("Agg")
    for chosen in [Path(name).resolve() for name in sys.argv[1:]] or PAGES:
        print(chosen.relative_to(ROOT), flush=True)
        _renew(chosen)

"""The progress bar and the notice of compiling reach a notebook, whose stream is no terminal."""

import io
import sys
from types import SimpleNamespace

import pytest

import kolmogorov as kg
from kolmogorov._util import progress
from kolmogorov.linalg import compiling


class OutStream(io.StringIO):
    """Stands in for the standard error of a Jupyter kernel."""


@pytest.fixture(autouse=True)
def _kernel(monkeypatch):
    monkeypatch.setitem(sys.modules, "ipykernel.iostream", SimpleNamespace(OutStream=OutStream))
    monkeypatch.setattr(progress, "_DELAY_SECONDS", 0.0)


@pytest.mark.parametrize(
    ("stream", "asked", "shows"),
    [(OutStream, None, True), (OutStream, False, False), (io.StringIO, None, False)],
)
def test_the_bar_shows_unless_it_is_turned_off_or_redirected(monkeypatch, stream, asked, shows):
    monkeypatch.setattr(sys, "stderr", stream())
    kg.solve(kg.example("sis"), 1, progress=asked)
    assert ("%|" in sys.stderr.getvalue()) == shows


@pytest.mark.parametrize(("stream", "notices"), [(OutStream, 1), (io.StringIO, 0)])
def test_compiling_is_announced_once(monkeypatch, stream, notices):
    monkeypatch.setattr(sys, "stderr", stream())
    compilation = SimpleNamespace(data={"dispatcher": SimpleNamespace(py_func=kg.solve)})
    listener = compiling._Notice()
    listener.on_start(compilation)
    listener.on_start(compilation)
    assert sys.stderr.getvalue().count("compiling") == notices

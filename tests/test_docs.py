"""The code in the README and the docs runs, and their links lead somewhere."""

import re
import shlex
from pathlib import Path

import pytest
from matplotlib import pyplot

import kolmogorov as kg
from kolmogorov.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.S | re.M)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_code_of_a_page_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "page"}
    for block in blocks(page, "python"):
        exec(compile(block, page.name, "exec"), names)  # noqa: S102
    pyplot.close("all")
    for block in blocks(page, "toml"):
        if "[initial]" in block:
            Path("model.toml").write_text(block, encoding="utf-8")
            assert kg.load_model("model.toml").variables
    for line in "".join(blocks(page, "sh")).splitlines():
        if line.startswith("kolmogorov "):
            with pytest.raises(SystemExit) as stopped:
                main(shlex.split(line, comments=True)[1:])
            assert stopped.value.code == 0, line


@pytest.mark.parametrize(
    "page", [*PAGES, *ROOT.glob("[ev]*/README.md")], ids=lambda page: str(page.relative_to(ROOT))
)
def test_links_lead_to_files(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_interface_page_lists_every_public_name():
    text = (ROOT / "docs/interface.md").read_text(encoding="utf-8")
    assert [name for name in kg.__all__ if f"`{name}" not in text] == []
    assert all(getattr(kg, name) for name in kg.__all__)

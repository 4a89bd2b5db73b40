"""The manual's code prints what the manual shows, its links lead somewhere, and the docstrings' examples hold."""

import ast
import doctest
import re
from importlib import import_module
from pathlib import Path

import pytest
from manual import PAGES, PICTURES, ROOT, pictures_shown, run_page
from matplotlib import pyplot

import kolmogorov as kg

ALL_PAGES = [*PAGES, ROOT / "examples/README.md", ROOT / "validation/README.md"]
GUIDES = [ROOT / "docs/tutorial.md", *sorted(ROOT.glob("docs/guides/*.md"))]
PACKAGE = Path(kg.__file__).parent
SOURCES_WITH_EXAMPLES = [path for path in sorted(PACKAGE.rglob("*.py")) if b">>> " in path.read_bytes()]
FENCED = re.compile(r"^```.*?^```", re.S | re.M)


def read(path):
    return path.read_text(encoding="utf-8")


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def without_rounding(output):
    """Blank out stated errors, such as 1.8e-14, whose digits depend on the machine's rounding."""
    return re.sub(r"\b\d(\.\d)?e-1\d\b", "small", output)


def differences(page):
    return [
        f"{block.code}\nshows\n{block.shown}\nbut prints\n{block.printed}"
        for block in run_page(page)
        if without_rounding(block.shown or "") != without_rounding(block.printed)
    ]


def unsupported_numbers(text):
    """Return the decimals and percentages in a page's prose that stand in none of its blocks."""
    number = re.compile(r"\d+(?:\.\d+)?%|\d+\.\d+")
    return set(number.findall(FENCED.sub("", text))) - set(number.findall("".join(FENCED.findall(text))))


def anchors(page):
    headings = re.findall(r"^#+ (.*)", FENCED.sub("", read(page)), re.M)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


def broken_links(page):
    broken = []
    for link in re.findall(r"\]\((?!https?:)([^)]+)\)", FENCED.sub("", read(page))):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(link)
    return broken


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_a_page_shows_what_its_code_prints_and_draws(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    found = differences(page)
    assert not found, "\n".join([*found, "If the new output is right, run `make docs-outputs`."])
    assert [name for name in pictures_shown(page) if not Path(name).exists()] == []
    for block in re.findall(r"^```toml\n(.*?)^```", read(page), re.S | re.M):
        if "[initial]" in block:
            Path("model.toml").write_text(block, encoding="utf-8")
            assert kg.load_model("model.toml").variables


@pytest.mark.parametrize("page", GUIDES, ids=name_of)
def test_the_numbers_in_a_guide_come_from_its_code(page):
    assert unsupported_numbers(read(page)) == set()


@pytest.mark.parametrize("page", ALL_PAGES, ids=name_of)
def test_links_lead_to_files_and_headings(page):
    assert broken_links(page) == []


def test_the_checks_find_the_faults_of_a_bad_page(tmp_path):
    page = tmp_path / "page.md"
    page.write_text(
        "# A title\n\nIt is 0.26, or 0.25. [Right](#a-title), [wrong](#title), [lost](lost.md).\n\n"
        "```python\nprint(1 / 4)\n```\n\n```text\n0.25\n```\n\n"
        "```python\nprint(1 / 8)\n```\n\n```text\n0.126\n```\n\n"
        "```python\nprint('not shown')\n```\n"
    )
    assert len(differences(page)) == 2
    assert unsupported_numbers(read(page)) == {"0.26"}
    assert broken_links(page) == ["#title", "lost.md"]


def test_each_picture_belongs_to_one_page_and_is_small():
    shown = sorted(name for page in PAGES for name in pictures_shown(page))
    assert shown == sorted(path.name for path in PICTURES.iterdir())
    assert max(path.stat().st_size for path in PICTURES.iterdir()) < 40_000


def test_the_readme_quotes_both_tables_of_speed():
    rows = re.findall(r"^\| geometric mean[ |]+([\d.]+) \| ([\d.]+)", read(ROOT / "docs/benchmarks.md"), re.M)
    speed = read(ROOT / "README.md").split("## Speed")[1].split("##")[0]
    against_fastest, against_scipy = zip(*rows, strict=True)
    assert re.findall(r"\d+(?:\.\d+)?", speed) == [*against_fastest, *against_scipy]


def test_the_index_leads_to_every_page():
    index = read(ROOT / "docs/index.md")
    paths = {page.relative_to(ROOT / "docs").as_posix() for page in PAGES[1:]} - {"index.md"}
    assert [path for path in paths if f"({path})" not in index] == []


def test_the_manual_lists_every_public_name_and_every_model_of_the_catalogue():
    interface = read(ROOT / "docs/interface.md")
    assert [name for name in kg.__all__ if not re.search(rf"`{name}\b", interface)] == []
    assert all(getattr(kg, name) for name in kg.__all__)
    reference = "".join(map(read, ROOT.glob("docs/reference/*.md")))
    documented = re.findall(r"^::: kolmogorov\.(\w+)", reference, re.M)
    assert sorted(documented) == sorted(set(kg.__all__) - {"__version__"})
    assert [name for name in documented if f"| `{name}` |" not in reference] == []
    assert [name for name in kg.examples() if f"`{name}`" not in read(ROOT / "docs/models.md")] == []


@pytest.mark.parametrize(
    "source", SOURCES_WITH_EXAMPLES, ids=lambda path: path.relative_to(PACKAGE).as_posix()
)
def test_the_examples_in_docstrings_hold(source, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    parts = source.relative_to(PACKAGE.parent).with_suffix("").parts
    module = import_module(".".join(parts).removesuffix(".__init__"))
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS)
    # The syntax tree also shows the docstrings that doctest's finder misses, such as those of cached properties.
    for node in ast.walk(ast.parse(read(source))):
        if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
            text = str(node.value.value)
            names = dict(vars(module))
            runner.run(
                doctest.DocTestParser().get_doctest(text, names, source.name, str(source), node.lineno - 1)
            )
    pyplot.close("all")
    assert runner.tries > 0
    assert runner.failures == 0

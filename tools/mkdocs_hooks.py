"""Bring the gallery and the checks against simulation, which lie outside docs/, into the site.

Links in the pages are paths in the repository, so that they work in plain files. Here they become paths in the site.
"""

import os
import re
from itertools import product
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files, InclusionLevel
from mkdocs.structure.pages import Page

ROOT = Path(__file__).resolve().parents[1]
DOCS = ROOT / "docs"
_COPIED = ("README.md", "*.ipynb", "pictures/*.png")
_LINK = re.compile(r"(?<=\]\()(?!\w+:)[^)#\s]+")


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """Add the files from outside docs/, and a page that shows each script of the gallery."""
    for folder, pattern in product(("examples", "validation"), _COPIED):
        for path in sorted((ROOT / folder).glob(pattern)):
            files.append(File.generated(config, _site_path(path), abs_src_path=str(path)))
    for script in sorted(ROOT.glob("examples/*.py")):
        content = f"# {script.name}\n\n```python\n{script.read_text(encoding='utf-8')}```\n"
        page = File.generated(
            config, _site_path(script), content=content, inclusion=InclusionLevel.NOT_IN_NAV
        )
        files.append(page)
    return files


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    """Point each relative link at its target's place in the site."""
    if page.file.abs_src_path is None:  # The page of a script.
        return markdown
    folder_in_repository = Path(page.file.abs_src_path).parent
    folder_in_site = Path(page.file.src_uri).parent

    def relink(link: re.Match[str]) -> str:
        target = _site_path((folder_in_repository / link[0]).resolve())
        return Path(os.path.relpath(target, folder_in_site)).as_posix()

    return _LINK.sub(relink, markdown)


def _site_path(path: Path) -> str:
    inside = path.relative_to(DOCS if path.is_relative_to(DOCS) else ROOT)
    return (inside.with_suffix(".md") if inside.suffix == ".py" else inside).as_posix()

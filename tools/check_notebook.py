"""Run the example notebook in a real kernel, and check what its reader would see.

The kernel gets an empty cache of compiled code, as on a first run. The notebook is saved with its outputs in build/.
"""

import os
import re
import sys
import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient

ROOT = Path(__file__).resolve().parents[1]
NOTEBOOK = ROOT / "examples" / "outbreak.ipynb"


def missing_outputs(notebook: nbformat.NotebookNode) -> list[str]:
    """Name what a notebook that has run should show, but does not."""
    (long_cell,) = (cell for cell in notebook.cells if "long" in cell.metadata.get("tags", ()))
    notices = "".join(output.text for output in long_cell.outputs if output.output_type == "stream")
    formats = {
        kind
        for cell in notebook.cells
        for output in cell.get("outputs", ())
        for kind in output.get("data", ())
    }
    shown = {
        "the notice of compiling": "compiling" in notices,
        "the progress bar": re.search(r"\d+%\|", notices),
        "a table": "text/html" in formats,
        "a picture": "image/png" in formats,
    }
    return [name for name, found in shown.items() if not found]


def main() -> str | None:
    notebook = nbformat.read(NOTEBOOK, as_version=4)
    with tempfile.TemporaryDirectory() as folder:
        environment = os.environ | {"NUMBA_CACHE_DIR": folder}
        environment.pop("MPLBACKEND", None)  # It would replace the backend that draws into the notebook.
        NotebookClient(notebook, timeout=600).execute(cwd=folder, env=environment)
    (ROOT / "build").mkdir(exist_ok=True)
    nbformat.write(notebook, ROOT / "build" / NOTEBOOK.name)
    if missing := missing_outputs(notebook):
        return f"{NOTEBOOK.name} does not show {', '.join(missing)}."
    print(f"{NOTEBOOK.name} runs, and shows its notices, tables and pictures.")
    return None


if __name__ == "__main__":
    sys.exit(main())

"""The gallery's runner and its page. `make examples` runs the scripts, and `make notebook` the notebook."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

EXAMPLES = Path(__file__).parents[1] / "examples"


def test_every_script_is_shown_and_the_pictures_stay_small():
    names = {path.stem for path in EXAMPLES.glob("*.py")} - {"run_all"}
    pictures = list((EXAMPLES / "pictures").iterdir())
    page = (EXAMPLES / "README.md").read_text(encoding="utf-8")
    assert {path.stem for path in pictures} == names
    assert all(f"({name}.py)" in page and f"(pictures/{name}.png)" in page for name in names)
    assert sum(path.stat().st_size for path in pictures) < 2.3e6


def test_the_notebook_is_stored_without_outputs():
    cells = json.loads((EXAMPLES / "outbreak.ipynb").read_text(encoding="utf-8"))["cells"]
    assert [cell["id"] for cell in cells if cell.get("outputs") or cell.get("execution_count")] == []


def test_the_runner_names_what_fails_and_goes_on(tmp_path):
    folder = tmp_path / "examples"
    folder.mkdir()
    runner = shutil.copy(EXAMPLES / "run_all.py", folder)
    (folder / "broken.py").write_text("open('broken.png', 'w').close(); raise ValueError")
    (folder / "silent.py").write_text("")
    (folder / "sound.py").write_text("open('sound.png', 'w').close()")
    done = subprocess.run([sys.executable, runner], capture_output=True, text=True)
    assert done.returncode == 1
    assert "Failed: broken, silent" in done.stdout
    assert [path.name for path in (tmp_path / "build" / "examples").iterdir()] == ["sound.png"]
    assert subprocess.run([sys.executable, runner, "sound"], capture_output=True).returncode == 0

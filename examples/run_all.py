"""Run every example, each in its own process. The exit status is 1 if any fails or draws no picture."""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

HERE = Path(__file__).resolve().parent


def run(script: Path, out: Path) -> bool:
    """Run a script in an empty folder, so that no old picture passes for its own, and copy that to `out`."""
    with tempfile.TemporaryDirectory() as folder:
        done = subprocess.run([sys.executable, script], cwd=folder, env=os.environ | {"MPLBACKEND": "Agg"})
        picture = Path(folder, f"{script.stem}.png")
        if done.returncode or not picture.exists():
            return False
        shutil.copyfile(picture, out / picture.name)
    return True


def main() -> int:
    scripts = {path.stem: path for path in sorted(HERE.glob("*.py")) if path.name != Path(__file__).name}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="the examples to run; all by default")
    parser.add_argument("--out", type=Path, default=HERE.parent / "build" / "examples", help="where to draw")
    options = parser.parse_args()
    for name in set(options.names) - scripts.keys():
        parser.error(f"there is no example {name}. Choose from: {', '.join(scripts)}")
    options.out.mkdir(parents=True, exist_ok=True)
    failed = []
    for name in options.names or scripts:
        print(f"\n== {name}", flush=True)
        if not run(scripts[name], options.out):
            failed.append(name)
    print(f"\nFailed: {', '.join(failed)}" if failed else f"\nThe pictures are in {options.out}")
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())

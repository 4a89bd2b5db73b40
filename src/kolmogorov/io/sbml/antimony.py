"""From Antimony to SBML.

The translator keeps global state, and can crash or grow without bound, so it runs in a process of its own.
"""

import os
import re
import subprocess
import sys
from itertools import accumulate
from pathlib import Path

from kolmogorov._util import extras, limits
from kolmogorov.errors import InputError, quote

_REFUSED = 65
_WORD = re.compile(r"\w+")
_REMARK = re.compile(r'```.*?(?:```|\Z)|/\*.*?(?:\*/|\Z)|(?://|#)[^\n]*|"[^"\n]*"', re.DOTALL)


def translate(text: str, folder: Path) -> str:
    """Return the main model of an Antimony text as SBML, with its submodels written out."""
    extras.require("antimony", "Reading Antimony")
    _check_size(_REMARK.sub(" ", text))
    command = [sys.executable, "-P", "-c", f"from {__name__} import serve; serve({limits.memory()})"]
    try:
        done = subprocess.run(
            command,
            input=text.encode() + b"\n",
            capture_output=True,
            cwd=folder,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
            timeout=limits.ANTIMONY_SECONDS,
            check=False,
        )
    except subprocess.TimeoutExpired:
        raise InputError(
            f"Antimony did not translate it within the limit of {limits.ANTIMONY_SECONDS} s. "
            "Export it as SBML, and load that."
        ) from None
    answer = done.stdout.decode(errors="replace")
    if done.returncode == _REFUSED:
        raise InputError(_explained(answer, text))
    if done.returncode:
        last = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        raise InputError(
            f"Antimony stopped with status {done.returncode} ({quote(last, 200)}). Check that it is the right file."
        )
    return answer


def _check_size(code: str) -> None:
    if _parts(code) > limits.EVENTS:
        raise InputError(
            f"It has more reactions and submodels than the limit of {limits.EVENTS:,}. Merge some."
        )
    for statement in re.split("[;\n]", code):
        if len(statement) > limits.MATHML_ELEMENTS and len(_WORD.findall(statement)) > limits.MATHML_ELEMENTS:
            raise InputError(
                f"A formula has more terms than the limit of {limits.MATHML_ELEMENTS:,}. Shorten it."
            )
    depths = accumulate(1 if bracket == "(" else -1 for bracket in re.findall("[()]", code))
    if max(depths, default=0) > limits.EXPRESSION_DEPTH:
        raise InputError(
            f"Its brackets nest deeper than the limit of {limits.EXPRESSION_DEPTH}. Simplify it."
        )


def _parts(code: str) -> int:
    """The most reactions and submodels that one model holds, once its submodels are written out."""
    sizes: dict[str, int] = {}
    for k, block in enumerate(re.split(r"\b(?:model|module)\b", code)):
        name = found[0] if k and (found := _WORD.search(block)) else ""
        inner = sum(sizes[used] + 1 for used in re.findall(r":\s*+(\w++)\s*+\(", block) if used in sizes)
        size = min(block.count("->") + block.count("=>") + inner, limits.EVENTS + 1)
        sizes[name] = max(size, sizes.get(name, 0))
    return max(sizes.values())


def _explained(error: str, text: str) -> str:
    error = re.sub(r"(\S{80})\S+", r"\1...", " ".join(error.split()))[:300]
    error = error.removeprefix("Error in model string, ").rstrip(".")
    if place := re.match(r"line (\d+)", error):
        for line in text.split("\n")[int(place[1]) - 1 :][:1]:
            error = f"{place[0]}, {quote(line.strip())}{error[place.end() :]}"
    return (
        f"Antimony cannot read it: {error}. Mend it there. Antimony reserves names such as gamma, exp, time "
        "and at: rename any of yours, for example to gamma_."
    )


def serve(memory: int) -> None:
    """Translate standard input to standard output, in at most `memory` bytes."""
    import antimony

    if sys.platform == "linux":
        import resource

        resource.setrlimit(resource.RLIMIT_DATA, (memory, resource.getrlimit(resource.RLIMIT_DATA)[1]))
    loaded = antimony.loadAntimonyString(sys.stdin.buffer.read().decode()) >= 0
    sbml = antimony.getSBMLString(antimony.getMainModuleName()) if loaded else None
    sys.stdout.buffer.write((sbml or antimony.getLastError() or "no reason is given").encode())
    sys.exit(0 if sbml else _REFUSED)

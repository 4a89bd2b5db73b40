"""`python -m validation [CASE ...]` tests each distribution against samples, and fails on any wrong verdict."""

import argparse
import sys
import zlib
from pathlib import Path

from matplotlib.figure import Figure

import kolmogorov as kg
from validation.cases import all_cases

ALPHA = 0.01
"""The chance that any right case of the whole suite is rejected."""

HEADER = ("Case", "Distribution", "Samples", "p", "Wrong model", "Its p", "Verdict")


def judge(case, alpha, seed, folder):
    """Return the cells of a case's row, and whether it holds."""
    exact = case.exact(case.model)
    seeds = [zlib.crc32(f"{case.name} {seed} {kind}".encode()) for kind in ("right", "wrong")]
    right, wrong = (
        kg.validate(exact, case.draw(model, own), alpha=alpha, progress=False)
        for model, own in zip((case.model, case.wrong), seeds, strict=True)
    )
    draw(case, right, wrong).savefig(folder / f"{case.name}.png", dpi=80)
    holds = right.passed and not wrong.passed
    if not holds:
        print(wrong if right.passed else right, file=sys.stderr)
    p_values = f"{right.p_value:.2g}", f"{wrong.p_value:.0e}" if wrong.p_value > 1e-99 else "below 1e-99"
    return [
        case.what,
        case.simulator,
        p_values[0],
        case.fault,
        p_values[1],
        "holds" if holds else "FAILS",
    ], holds


def draw(case, right, wrong):
    """A panel for each time and for the first two variables, then the wrong model where it fits worst."""
    rows = [row for row in right.rows if len(row.bins) > 1 and row.time != 0]
    names = list(dict.fromkeys(row.variable for row in rows))[:2]
    rows = [row for row in rows if row.variable in names]
    columns = 2 if len(rows) in (1, 3) else 3
    lines = len(rows) // columns + 1
    figure = Figure(figsize=(5.2 * columns, 3.7 * lines), layout="constrained")
    panels = [figure.add_subplot(lines, columns, k + 1) for k in range(len(rows) + 1)]
    for row, ax in zip(rows, panels, strict=False):
        right.plot(ax, variables=row.variable, time=row.time)
    last = wrong.plot(panels[-1], color="0.3", label="wrong model")
    last.set_title(f"{case.fault}\n{last.get_title()}", fontsize="medium")
    figure.suptitle(f"{case.name}: {right.runs:,} runs ({case.simulator})")
    return figure


def line(cells):
    text = "| " + " | ".join(cells) + " |"
    print(text, flush=True)
    return text


def main():
    cases = {case.name: case for case in all_cases()}
    parser = argparse.ArgumentParser(prog="python -m validation", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="CASE", help=f"of: {', '.join(cases)}")
    parser.add_argument(
        "--out", type=Path, default=Path("build/validation"), help="the folder for the pictures"
    )
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    for name in set(options.names) - set(cases):
        parser.error(f"there is no case {name!r}")
    options.out.mkdir(parents=True, exist_ok=True)
    failed = [f"{name} (it has no case)" for name in kg.examples() if name not in cases]
    table = [line(HEADER), line(["---"] * len(HEADER))]
    for name in options.names or cases:
        try:
            cells, holds = judge(cases[name], ALPHA / len(cases), options.seed, options.out)
        except kg.KolmogorovError as error:
            cells, holds = [""] * (len(HEADER) - 2) + [f"FAILS: {error}"], False
        table.append(line([f"`{name}`", *cells]))
        failed += [] if holds else [name]
    (options.out / "table.md").write_text("\n".join(table) + "\n", encoding="utf-8")
    print(f"\nThe pictures are in {options.out}.")
    return f"Failed: {', '.join(failed)}." if failed else 0


if __name__ == "__main__":
    sys.exit(main())

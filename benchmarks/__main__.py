"""`python -m benchmarks [PART ...]` prints the tables, and fails if any answer is wrong."""

import sys

from benchmarks import diffusions, long_run, mean_field, over_time, overheads, scale, simulation

PARTS = {
    "over_time": over_time.run,
    "other_kinds": over_time.run_other_kinds,
    "overheads": overheads.run,
    "scale": scale.run,
    "long_run": long_run.run,
    "diffusions": diffusions.run,
    "mean_field": mean_field.run,
    "simulation": simulation.run,
}

if __name__ == "__main__":
    names = sys.argv[1:] or list(PARTS)
    if not set(names) <= set(PARTS):
        sys.exit(f"The parts are: {', '.join(PARTS)}.")
    wrong = [name for name in names if not PARTS[name]()]
    sys.exit(f"Wrong answers in: {', '.join(wrong)}." if wrong else 0)

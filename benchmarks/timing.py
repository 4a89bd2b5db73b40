"""How the benchmarks time and print."""

import multiprocessing
import resource
import statistics
import time


def median_time(call, repeats=3):
    """Return the median seconds of `repeats` calls after one that compiles, and the last answer."""
    answer, seconds = call(), []
    for _ in range(repeats):
        del answer
        began = time.perf_counter()
        answer = call()
        seconds.append(time.perf_counter() - began)
    return statistics.median(seconds), answer


def alone(function, *arguments, patience=None):
    """Run in a fresh process. Return (answer, peak GB), or None if `patience` seconds pass."""
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        try:
            return pool.apply_async(_measured, (function, arguments)).get(patience)
        except multiprocessing.TimeoutError:
            return None


def _measured(function, arguments):
    answer = function(*arguments)
    try:
        # ru_maxrss would include the parent's size at the time of the fork.
        with open("/proc/self/status") as status:
            kilobytes = next(int(line.split()[1]) for line in status if line.startswith("VmHWM"))
    except OSError:
        kilobytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return answer, kilobytes * 1024 / 1e9


def table(title, header, rows):
    """Print a Markdown table."""
    print(f"\n### {title}\n")
    for row in (header, ["---"] * len(header), *rows):
        print(
            "| " + " | ".join(f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in row) + " |"
        )
    print(flush=True)

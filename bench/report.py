"""Timing, memory tracing, Markdown tables and figures."""

import os
import platform
import time
import tracemalloc
from contextlib import contextmanager
from pathlib import Path

import numpy as np


def best_time(work, repeats=5, allowance=10.0):
    """Return the shortest of up to `repeats` runs, stopping once `allowance` seconds are spent."""
    times = []
    while len(times) < repeats and sum(times) < allowance:
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def in_turns(timers, rounds=3):
    """Return each timer's least result. Taking turns keeps a slow spell from hitting only one."""
    return np.min([[timer() for timer in timers] for _ in range(rounds)], axis=0)


def peak_bytes(work):
    """Return the most that Python and NumPy allocate at one time during `work`."""
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def megabytes(size):
    return f"{size / 1e6:,.0f} MB"


def milliseconds(seconds):
    return f"{1000 * seconds:,.0f}" if seconds >= 0.01 else f"{1000 * seconds:.1f}"


def shape(n, p):
    return f"{n:,} x {p:,}"


def mean_and_error(values, digits=2):
    error = np.std(values, ddof=1) / np.sqrt(len(values))
    return f"{np.mean(values):.{digits}f} ({error:.{digits}f})"


def ratio_draws(errors, reference):
    """Return values whose mean is the ratio of the means, and whose spread gives its error."""
    ratio = errors.mean() / reference.mean()
    return ratio + (errors - ratio * reference) / reference.mean()


def print_table(title, header, rows):
    """Print rows as they arrive, so that a long run shows its progress."""
    print(f"\n### {title}\n\n| " + " | ".join(header) + " |\n" + "|---" * len(header) + "|")
    for row in rows:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)


def skip(name):
    print(f"\nSkipped: the {name} data is not in the folder that --data names.")


@contextmanager
def new_figure(arguments, name, size):
    """Yield a figure, and save it in the folder that --out names."""
    from matplotlib.figure import Figure

    figure = Figure(size, layout="constrained")
    yield figure
    Path(arguments.out).mkdir(parents=True, exist_ok=True)
    figure.savefig(Path(arguments.out) / f"{name}.png", dpi=90)


def print_machine():
    print(
        f"{os.cpu_count()} cores, {platform.machine()}, "
        f"Python {platform.python_version()}, NumPy {np.__version__}"
    )

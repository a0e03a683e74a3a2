"""What the benchmarks share: a clock, long tables, and a verdict."""

import time

import numpy as np
import pandas as pd


def timed(work, repeats=1):
    """Return the shortest wall time of `work`, and its result."""
    best = np.inf
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        best = min(best, time.perf_counter() - start)
    return best, result


def long_table(rows, periods):
    """Name the rows of an array as series."""
    names = [f"s{number:05d}" for number in range(len(rows))]
    return pd.DataFrame(
        {
            "series": np.repeat(names, len(periods)),
            "period": np.tile(periods, len(rows)),
            "value": np.ravel(rows),
        }
    )


def months(length):
    return [f"{1800 + t // 12}-{t % 12 + 1:02d}" for t in range(length)]


def verdict(figures):
    """Print each `(name, value, lowest, highest)`, and return the exit status."""
    missed = False
    for name, value, lowest, highest in figures:
        met = lowest <= value <= highest
        missed |= not met
        print(f"{name}: {value:.3g}" + ("" if met else f"  MISSED: want {lowest} to {highest}"))
    return int(missed)

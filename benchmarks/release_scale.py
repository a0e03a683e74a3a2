"""Whole releases of 240 months with default settings, independently surveyed margins and benchmarks
that have errors. statsmodels only fits each of the 1,000 cells once, on one thread. Its time is
extrapolated from 40 of them, or measured with `--all`.
"""

import argparse
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import psutil
from measuring import Figure, timed, verdict
from systems import classification, simulate
from threadpoolctl import threadpool_limits

import trueup


def peak_memory():
    """Return this process's largest resident size so far, in GB."""
    if sys.platform == "win32":
        return psutil.Process().memory_info().peak_wset / 1e9
    import resource

    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9


def release(aggregates, length):
    """Return the wall time, processor time and memory of a release that has all its errors."""
    warm = classification(2, 2)
    trueup.release(*simulate(warm, 60), warm)
    inputs, start = simulate(aggregates, length), time.process_time()
    wall, made = timed(lambda: trueup.release(*inputs, aggregates))
    if not (made.tables["reconciled"]["se"] > 0).all():
        raise SystemExit("Some standard errors are missing.")
    return np.array([wall, time.process_time() - start, peak_memory()])


def measured(aggregates, length):
    """Release in a process of its own, so that its peak memory can be read."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(release, aggregates, length).result()


def statsmodels_time(aggregates, sample):
    """Return the time to fit every cell, from a random sample of them."""
    from statsmodels.tsa.statespace.structural import UnobservedComponents

    estimates = simulate(aggregates, 240)[0]
    cells = estimates.loc[estimates["series"].str.startswith("cell"), "value"].to_numpy()
    cells = np.random.default_rng(0).permutation(cells.reshape(-1, 240))
    chosen = np.log(cells[:sample])
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        wall, _ = timed(
            lambda: [
                UnobservedComponents(y, "local linear trend", seasonal=12).fit(disp=False).llf
                for y in chosen
            ]
        )
    return wall * len(cells) / len(chosen)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sample", type=int, default=40, help="cells that statsmodels fits")
    parser.add_argument("--all", dest="sample", action="store_const", const=None, help="every cell")
    sample = parser.parse_args().sample
    small, large = (measured(classification(20, columns), 240) for columns in (5, 50))
    theirs = statsmodels_time(classification(20, 50), sample)
    wall, _, memory = large / small
    return verdict(
        [
            Figure("20 x 50: wall seconds", large[0]),
            Figure("20 x 50: wall time over statsmodels'", large[0] / theirs, most=0.33),
            Figure("20 x 50: peak memory, GB", large[2], most=4),
            Figure("Growth from 20 x 5: wall time", wall, most=12),
            Figure("Growth from 20 x 5: memory", memory, most=12),
        ]
    )


if __name__ == "__main__":
    sys.exit(main())

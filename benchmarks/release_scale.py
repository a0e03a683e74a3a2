"""Whole releases of 240 months with default settings, independently surveyed margins and benchmarks
that have errors. statsmodels only fits each of the 1,000 cells once, on one thread. Its time is
extrapolated from 40 of them, or measured with `--all`. trueup may use every core.
"""

import argparse
import os
import sys
import threading
import warnings
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager, suppress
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


@contextmanager
def watched():
    """Yield a list of the GB that this process and those it starts take together, now and then."""
    sizes, ended, own = [0.0], threading.Event(), psutil.Process()

    def watch():
        while not ended.wait(0.5):
            with suppress(psutil.NoSuchProcess):
                sizes.append(sum(it.memory_info().rss for it in (own, *own.children())) / 1e9)

    threading.Thread(target=watch, daemon=True).start()
    yield sizes
    ended.set()


def processor_time():
    return sum(os.times()[:4])


def release(aggregates, length):
    """Return the wall time, processor time and memory of a release that has all its errors."""
    warm = classification(2, 2)
    trueup.release(*simulate(warm, 60), warm)
    inputs, start = simulate(aggregates, length), processor_time()
    with watched() as sizes:
        wall, made = timed(lambda: trueup.release(*inputs, aggregates))
    if not (made.tables["reconciled"]["se"] > 0).all():
        raise SystemExit("Some standard errors are missing.")
    return np.array([wall, processor_time() - start, max(peak_memory(), *sizes)])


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

"""Time whole releases of large tables, with independently surveyed totals and default settings.

Each release runs in a process of its own, so that its peak memory can be read.
"""

import argparse
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pandas as pd
import psutil
from reconciliation import classification
from scipy.signal import lfilter
from threadpoolctl import threadpool_limits
from timing import timed, verdict

import trueup
from trueup.periods import format_period

LINKS = ["total", "by", "part"]


def hierarchy(levels):
    """Return the aggregates of a tree in which each total has ten parts, each after its parts."""
    codes = [f"{n:0{depth}d}" for depth in range(levels, 0, -1) for n in range(10**depth)]
    return pd.DataFrame([(f"s{code[:-1]}", "", f"s{code}") for code in codes], columns=LINKS)


def simulate(aggregates, length, seed=0):
    """Return estimates and benchmarks. The last two years have no benchmark."""
    rng, truth, variances = np.random.default_rng(seed), {}, {}

    def cell():
        trend = np.cumsum(0.002 + rng.normal(0, 0.008, length))
        pattern = np.resize(rng.normal(0, 0.1, 12), length)
        return 10 ** rng.uniform(2, 4) * np.exp(trend + pattern + rng.normal(0, 0.01, length))

    for (total, _), parts in aggregates.groupby(["total", "by"], sort=False)["part"]:
        for part in parts:
            if part not in truth:
                truth[part] = cell()
                variances[part] = (0.03 * truth[part]) ** 2
        truth[total] = sum(truth[part] for part in parts)
        variances[total] = sum(variances[part] for part in parts) / 2
    values, se = np.array([*truth.values()]), np.sqrt([variances[name] for name in truth])
    errors = lfilter([0.8], [1, -0.6], rng.normal(size=(len(truth), length + 24)))[:, 24:]
    sums, sums_se = (a.reshape(len(truth), -1, 12).sum(axis=2)[:, :-2] for a in (values, se / 10))

    def table(periods, values, se):
        keys = {"series": np.repeat([*truth], len(periods)), "period": np.tile(periods, len(truth))}
        return pd.DataFrame(keys | {"value": values.ravel(), "se": se.ravel()})

    periods = [format_period(2000 * 12 + month, 12) for month in range(length)]
    years = [period[:4] for period in periods[:-24:12]]
    return table(periods, values + se * errors, se), table(
        years, rng.normal(sums, sums_se), sums_se
    )


def peak_memory():
    """Return this process's largest resident size so far, in GB."""
    if sys.platform == "win32":
        return psutil.Process().memory_info().peak_wset / 1e9
    import resource

    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9


def release(aggregates, length):
    """Return the wall time, processor time and memory of a release that has all its errors."""
    warm = classification(2, 2)[LINKS]
    trueup.release(*simulate(warm, 60), warm)
    inputs, start = simulate(aggregates, length), time.process_time()
    wall, made = timed(lambda: trueup.release(*inputs, aggregates))
    if not (made.tables["reconciled"]["se"] > 0).all():
        raise SystemExit("Some standard errors are missing.")
    return np.array([wall, time.process_time() - start, peak_memory()])


def measured(name, aggregates, length):
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        figures = pool.submit(release, aggregates[LINKS], length).result()
    print("{}: {:.1f} s wall, {:.1f} s processor, {:.2f} GB".format(name, *figures), flush=True)
    return figures


def statsmodels_time(aggregates, sample):
    """Return the time to fit every cell, from a random sample of them."""
    from statsmodels.tsa.statespace.structural import UnobservedComponents

    estimates = simulate(aggregates, 240)[0]
    cells = estimates.loc[estimates["series"].str.startswith("cell"), "value"].to_numpy()
    cells = np.random.default_rng(0).permutation(cells.reshape(-1, 240))
    chosen, start = np.log(cells[:sample]), time.process_time()
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        wall, _ = timed(
            lambda: [
                UnobservedComponents(y, "local linear trend", seasonal=12).fit(disp=False).llf
                for y in chosen
            ]
        )
    wall, processor = np.array([wall, time.process_time() - start]) * len(cells) / len(chosen)
    print(f"statsmodels, from {len(chosen)} cells: {wall:.1f} s wall, {processor:.1f} s processor")
    return wall


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sample", type=int, default=40, help="cells that statsmodels fits")
    parser.add_argument("--all", dest="sample", action="store_const", const=None, help="every cell")
    parser.add_argument("--hierarchy", type=int, metavar="MONTHS", help="10,000 nested series")
    given = parser.parse_args()
    if given.hierarchy:
        measured(f"11,111 nested series, {given.hierarchy} months", hierarchy(4), given.hierarchy)
        return 0
    small, large = (measured(f"20 x {n}", classification(20, n), 240) for n in (5, 50))
    theirs = statsmodels_time(classification(20, 50), given.sample)
    wall, processor, memory = large / small
    return verdict(
        [
            ("wall time over statsmodels'", large[0] / theirs, 0, 1),
            ("peak memory in GB", large[2], 0, 4),
            ("growth in wall time", wall, 0, 12),
            ("growth in processor time", processor, 0, 12),
            ("growth in memory", memory, 0, 12),
        ]
    )


if __name__ == "__main__":
    sys.exit(main())

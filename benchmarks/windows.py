"""24 successive monthly releases of simulated surveys of four parts and their total, with default
models. Each year's benchmarks come a year late, and the bias drifts. Every fifth month has a slip
of 30% in one part, which is corrected two to fifteen months later. Errors are root mean squares
over the open months, against those of the same releases without a window. Changes are from the
month before, so the first crosses the join. Coverage is that of 95% intervals, in percent. Months
whose slip is not yet corrected are left out.
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pandas as pd
from measuring import Figure, verdict, wide
from random_designs import autoregression, long, movements

import trueup

PARTS, WINDOWS, SEEDS = list("abcd"), (3, 13), range(6)
PERIODS = pd.period_range("2015-01", periods=108, freq="M").astype(str)
TOTAL = pd.DataFrame({"total": "total", "part": PARTS})


def deliveries(seed, releases):
    """Yield each month's inputs, with the truth. It is blank where a slip still stands."""
    rng, shape = np.random.default_rng(seed), (len(PARTS), len(PERIODS))
    true = rng.uniform(500, 3000, (len(PARTS), 1)) * np.exp(
        movements(rng, 1, shape[1], 1.0) + movements(rng, *shape, 0.8)
    )
    cv = (0.02, 0.05, 0.1)[seed % 3] * rng.uniform(0.7, 1.4, (len(PARTS), 1))
    bias = rng.normal(0, 0.003, shape[1]).cumsum() + rng.normal(0, 0.001, shape).cumsum(axis=1)
    errors = cv * autoregression(rng, shape, (0.3, 0.7)[seed % 2])
    right = true * np.exp(bias - 0.05) * (1 + errors)
    first = len(PERIODS) - releases - 1
    slips = [(rng.integers(len(PARTS)), t, t + rng.integers(2, 16)) for t in range(first, 108, 5)]
    typed = right.copy()
    for part, t, _ in slips:
        typed[part, t] *= 1.3
    estimates = long(PARTS, PERIODS, value=typed, se=cv * right)
    years = [str(2015 + year) for year in range(len(PERIODS) // 12)]
    benchmarks = long(PARTS, years, value=true.reshape(len(PARTS), -1, 12).sum(axis=2))
    for now in range(first, len(PERIODS)):
        truth = pd.DataFrame(true.T, PERIODS, PARTS).assign(total=true.sum(axis=0))[: now + 1]
        corrections = []
        for part, t, found in slips:
            if found <= now:
                corrections.append((PARTS[part], PERIODS[t], right[part, t], "A slip"))
            elif t <= now:
                truth.loc[PERIODS[t], [PARTS[part], "total"]] = np.nan
        inputs = {
            "estimates": estimates[estimates["period"] <= PERIODS[now]],
            "benchmarks": benchmarks[benchmarks["period"] <= years[(now + 1) // 12 - 2]],
            "aggregates": TOTAL,
        }
        if corrections:
            columns = ["series", "period", "value", "reason"]
            inputs["corrections"] = pd.DataFrame(corrections, columns=columns)
        yield inputs, truth


def scores(seed, releases=24, windows=WINDOWS):
    """Return the open months' squared errors and coverage, with each window and without."""
    latest, rows = dict.fromkeys((None, *windows)), []
    for inputs, truth in deliveries(seed, releases):
        follows = latest[None] is not None
        for window, previous in latest.items():
            revision = {"window": window} if window else {}
            latest[window] = trueup.release(
                **inputs, previous=previous, revision=revision, threads=1
            )
        for window in windows if follows else ():
            for joined in (False, True):
                published = latest[window if joined else None].published
                errors = wide(published.assign(value=published["estimate"])) - truth
                se = wide(published.assign(value=published["se"]))
                levels = (errors / truth)[-window:].to_numpy()
                changes = (errors / truth).diff()[-window:].to_numpy()
                covered = (errors.abs() <= 1.96 * se + 1e-6)[-window:].to_numpy()
                row = (
                    np.nanmean(levels**2),
                    np.nanmean(changes**2),
                    covered[~np.isnan(levels)].mean(),
                )
                rows.append((seed, window, joined, *row))
    return pd.DataFrame(rows, columns=["seed", "window", "joined", "level", "change", "coverage"])


def summary(rows):
    """Return, by window, the ratios of errors as a mean over the surveys, and the coverage."""
    means = rows.groupby(["joined", "window", "seed"]).mean()
    ratios = np.sqrt(means.loc[True] / means.loc[False])
    return ratios.assign(coverage=100 * means.loc[True, "coverage"]).groupby("window").mean()


def main():
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        rows = pd.concat(pool.map(scores, SEEDS))
    figures = []
    for window, own in summary(rows).iterrows():
        figures += [
            Figure(f"Window of {window}: error of the level", own["level"], most=1.15),
            Figure(f"Window of {window}: error of the change", own["change"]),
            Figure(f"Window of {window}: coverage", own["coverage"], 90, 98),
        ]
    return verdict(figures)


if __name__ == "__main__":
    sys.exit(main())

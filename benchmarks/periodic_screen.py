"""How often `periodic = "auto"` finds a volatile season, and what it adds to the fitting time."""

import time

import numpy as np
import pandas as pd

import trueup

SERIES, MONTHS = 200, 180


def simulated(count, months, seed, irregular=1.0, seasonal=1.0, outlier=0.0):
    """Return series of varied variances, in which August's are multiplied as given."""
    rng, t, frames = np.random.default_rng(seed), np.arange(months), []
    periods = (np.datetime64("2005-01") + t).astype(str)
    for name in range(count):
        noise, level, wander = np.array([0.015, 0.008, 0.002]) * np.exp(rng.normal(0, 0.5, 3))
        d = wander**2 * np.where(np.arange(12) == 7, seasonal, 1.0)
        shocks = rng.normal(size=(months, 12)) * np.sqrt(d)
        shocks -= shocks.sum(axis=1, keepdims=True) * d / d.sum()
        effects = rng.normal(0, 0.08, 12) + shocks.cumsum(axis=0)
        logs = 5 + rng.normal(0.002, level, months).cumsum() + effects[t, t % 12]
        logs += rng.normal(0, noise, months) * np.where(t % 12 == 7, np.sqrt(irregular), 1.0)
        logs[rng.integers(months)] += outlier * np.hypot(noise, 2 * level)
        frames.append(
            pd.DataFrame({"series": f"s{name}", "period": periods, "value": np.exp(logs)})
        )
    return pd.concat(frames)


def timed(estimates, **settings):
    started = time.process_time()
    models = trueup.fit(estimates, threads=1, **settings).models
    return models, time.process_time() - started


def main():
    plain = simulated(SERIES, MONTHS, 0)
    timed(plain[:MONTHS])
    for title, settings in {
        "default settings": {},
        "nothing else to choose": {"transform": "log", "seasonal": "trigonometric"}
        | {"calendar": False, "outliers": False},
    }.items():
        # In turns, so that both meet the same load on the machine.
        batches = [plain[at : at + 40 * MONTHS] for at in range(0, len(plain), 40 * MONTHS)] * 3
        runs = [timed(it, periodic=how, **settings) for it in batches for how in ("auto", "none")]
        added = sum(it[1] for it in runs[::2]) / sum(it[1] for it in runs[1::2]) - 1
        flagged = (pd.concat(it[0] for it in runs[::2])["periodic"] != "none").mean()
        print(f"No volatile season, {title}: {flagged:.1%} flagged, {added:.0%} more time")
    models = timed(simulated(SERIES, MONTHS, 1, outlier=8))[0]
    print(f"One large outlier: {(models['periodic'] != 'none').mean():.1%} flagged")
    for kind, factor in (("irregular", 10), ("irregular", 50), ("seasonal", 100)):
        models = timed(simulated(SERIES // 2, MONTHS, 2, **{kind: factor}))[0]
        found = models["volatile_seasons"] == "8"
        right = found & (models["periodic"] == kind)
        print(f"August's {kind} x {factor}: {found.mean():.0%} found, {right.mean():.0%} as {kind}")


if __name__ == "__main__":
    main()

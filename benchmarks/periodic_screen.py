"""`periodic = "auto"` on simulated series of 180 months: 200 for each false alarm rate, and 100 for
each rate of discovery. "Bare" fixes the scale and the seasonal, and has no calendar or outlier
search, so the rest of the fit is very short. Figures are in percent.
"""

import sys
import time

import numpy as np
import pandas as pd
from measuring import Figure, verdict

import trueup

SERIES, MONTHS = 200, 180
BARE = {"transform": "log", "seasonal": "trigonometric", "calendar": False, "outliers": False}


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


def false_alarms(title, **settings):
    """Fit with and without the test in turns, so that both meet the same load on the machine."""
    plain = simulated(SERIES, MONTHS, 0)
    timed(plain[:MONTHS])
    batches = [plain[at : at + 40 * MONTHS] for at in range(0, len(plain), 40 * MONTHS)] * 3
    runs = [timed(it, periodic=how, **settings) for it in batches for how in ("auto", "none")]
    added = sum(it[1] for it in runs[::2]) / sum(it[1] for it in runs[1::2]) - 1
    flagged = (pd.concat(it[0] for it in runs[::2])["periodic"] != "none").mean()
    return [
        Figure(f"No volatile season, {title}: flagged", 100 * flagged, most=8),
        Figure(f"No volatile season, {title}: time added", 100 * added, most=50),
    ]


def main():
    figures = false_alarms("default settings") + false_alarms("bare", **BARE)
    flagged = timed(simulated(SERIES, MONTHS, 1, outlier=8))[0]["periodic"] != "none"
    figures.append(Figure("One outlier of 8 standard deviations: flagged", 100 * flagged.mean()))
    for kind, factor in (("irregular", 10), ("irregular", 50), ("seasonal", 100)):
        models = timed(simulated(SERIES // 2, MONTHS, 2, **{kind: factor}))[0]
        found = 100 * (models["volatile_seasons"] == "8").mean()
        figures.append(Figure(f"August's {kind} variance x {factor}: found", found))
    return verdict(figures)


if __name__ == "__main__":
    sys.exit(main())

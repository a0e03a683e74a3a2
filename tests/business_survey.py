"""A simulated business population, and rotating stratified samples from it."""

import numpy as np
import pandas as pd

COUNTS = {"small": 1200, "medium": 300, "large": 12}
SAMPLES = {"small": 60, "medium": 90, "large": 12}
STAY = 10


def population(months=24, seed=0):
    """Each stratum's auxiliary by unit, and values by month and unit."""
    rng = np.random.default_rng(seed)
    t = np.arange(months)
    level = np.exp(0.004 * t + 0.1 * np.sin(2 * np.pi * t / 12))[:, None]
    strata = {}
    for size, (name, count) in zip((5, 40, 900), COUNTS.items(), strict=True):
        auxiliary = size * rng.lognormal(0, 0.4, count)
        own = rng.normal(0, 0.25, count) + rng.normal(0, 0.12, (months, count))
        strata[name] = auxiliary, level * auxiliary * np.exp(own) * (3 + size**0.2)
    return strata


def frame(strata):
    rows = [(name, len(auxiliary), auxiliary.sum()) for name, (auxiliary, _) in strata.items()]
    return pd.DataFrame(rows, columns=["stratum", "count", "total"])


def truth(strata):
    return sum(values.sum(axis=1) for _, values in strata.values())


def sample(strata, seed, series="turnover"):
    """Each month, a tenth of each sampled stratum's units is replaced."""
    rng = np.random.default_rng(seed)
    parts = []
    for name, (auxiliary, values) in strata.items():
        count, size = len(auxiliary), SAMPLES[name]
        t = np.repeat(np.arange(len(values)), size)
        places = t * (size // STAY) + np.tile(np.arange(size), len(values))
        units = rng.permutation(count)[places % count]
        periods = np.array([f"{2018 + m // 12}-{m % 12 + 1:02}" for m in range(len(values))])
        columns = {
            "unit": np.char.add(f"secret-{name}-", units.astype(str)),
            "period": periods[t],
            "stratum": name,
            "series": series,
            "value": values[t, units],
            "auxiliary": auxiliary[units],
        }
        parts.append(pd.DataFrame(columns))
    return pd.concat(parts, ignore_index=True)

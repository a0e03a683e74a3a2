"""Surveys with a known truth."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter


def periods(length, frequency=12, year=2005):
    if frequency == 12:
        return [f"{year + t // 12}-{t % 12 + 1:02d}" for t in range(length)]
    return [f"{year + t // 4}-Q{t % 4 + 1}" for t in range(length)]


def frame(values, se=None, name="a", frequency=12, year=2005):
    table = pd.DataFrame(
        {"series": name, "period": periods(len(values), frequency, year), "value": values}
    )
    return table if se is None else table.assign(se=se)


def annual(values, se=None, name="a", year=2005):
    years = [str(year + t) for t in range(len(values))]
    table = pd.DataFrame({"series": name, "period": years, "value": values})
    return table if se is None else table.assign(se=se)


def autoregression(rng, length, coefficient):
    """A stationary AR(1) of unit variance."""
    shocks = rng.normal(size=length) * np.sqrt(1 - coefficient**2)
    shocks[0] = rng.normal()
    return lfilter([1], [1, -coefficient], shocks)


def log_truth(rng, length, frequency=12, seasonal=0.1, level=0.008, irregular=0.008):
    pattern = rng.normal(0, seasonal, frequency)
    trend = np.cumsum(0.002 + rng.normal(0, level, length))
    return (
        5 + trend + np.resize(pattern - pattern.mean(), length) + rng.normal(0, irregular, length)
    )


def survey(seed, count=1, length=144, cv=0.04, error_ar=0.6, drift=0.002, late=2):
    """Return estimates with a drifting undercoverage, annual benchmarks, and the truth."""
    rng = np.random.default_rng(seed)
    estimates, benchmarks, truths = [], [], []
    for number in range(count):
        name, truth = f"s{number:02d}", np.exp(log_truth(rng, length))
        bias = -0.05 + np.cumsum(rng.normal(0, drift, length))
        values = truth * np.exp(bias + cv * autoregression(rng, length, error_ar))
        totals = truth.reshape(-1, 12).sum(axis=1)[: length // 12 - late]
        estimates.append(frame(values, cv * values, name))
        noisy = totals * (1 + rng.normal(0, 0.003, len(totals)))
        benchmarks.append(annual(noisy, 0.003 * totals, name))
        truths.append(truth)
    joined = (pd.concat(tables, ignore_index=True) for tables in (estimates, benchmarks))
    return *joined, np.concatenate(truths)

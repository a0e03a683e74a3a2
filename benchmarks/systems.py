"""Large simulated tables."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from trueup.periods import format_period

LINKS = ["total", "by", "part"]


def classification(rows, columns):
    """Return the aggregates of a table with both margins, each total after its parts."""
    cells = [(i, j) for i in range(rows) for j in range(columns)]
    links = [(f"row {i}", "", f"cell {i} {j}") for i, j in cells]
    links += [(f"column {j}", "", f"cell {i} {j}") for i, j in cells]
    links += [("all", "row", f"row {i}") for i in range(rows)]
    links += [("all", "column", f"column {j}") for j in range(columns)]
    return pd.DataFrame(links, columns=LINKS)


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

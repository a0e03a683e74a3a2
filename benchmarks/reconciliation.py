"""Time reconciliation and post-adjustment of a simulated two-way table of 240 months.

The series' covariances are written down, not fitted, so only these two stages are timed.
"""

import argparse
import time

import numpy as np
import pandas as pd

from trueup.core.posterior import Posterior
from trueup.periods import format_period
from trueup.settings import Settings
from trueup.stages import post_adjust
from trueup.stages.reconcile_model import reconcile
from trueup.stages.workers import Workers

MONTHS = np.arange(240)
PERIODS = [format_period(2000 * 12 + month, 12) for month in MONTHS]
YEARS = np.kron(np.eye(20), np.ones(12))[:18]
CORRELATIONS = 0.8 ** np.abs(MONTHS[:, None] - MONTHS)


def classification(rows: int, columns: int) -> pd.DataFrame:
    """Return the aggregates of a table with both margins, each total after its parts."""
    cells = [(i, j) for i in range(rows) for j in range(columns)]
    links = [(f"row {i}", "", f"cell {i} {j}") for i, j in cells]
    links += [(f"column {j}", "", f"cell {i} {j}") for i, j in cells]
    links += [("all", "row", f"row {i}") for i in range(rows)]
    links += [("all", "column", f"column {j}") for j in range(columns)]
    table = pd.DataFrame(links, columns=["total", "by", "part"])
    return table.assign(weight=1.0, file="aggregates.csv", row=table.index + 2)


def simulate(
    aggregates: pd.DataFrame, independent: bool, benchmark_cv: float
) -> tuple[dict[str, pd.DataFrame], dict[str, Posterior]]:
    """Return the tables and the benchmarked series that reconciliation starts from."""
    rng, truth = np.random.default_rng(0), {}
    for (total, _), parts in aggregates.groupby(["total", "by"], sort=False)["part"]:
        for part in parts:
            truth.setdefault(part, 10 ** rng.uniform(1, 3) * rng.lognormal(0, 0.1, len(MONTHS)))
        truth[total] = sum(truth[part] for part in parts)
    priors, surveys, fits = {}, [], []
    for name, series in truth.items():
        se, errors = series * (0.03 if "cell" in name else 0.005), benchmark_cv * YEARS @ series
        survey = rng.normal(series, se * independent)
        targets = rng.normal(YEARS @ series, errors * independent)
        covariance = CORRELATIONS * np.outer(se, se)
        gain = np.linalg.solve(YEARS @ covariance @ YEARS.T, YEARS @ covariance).T
        mean = survey + gain @ (targets - YEARS @ survey)
        covariance -= gain @ YEARS @ covariance
        priors[name] = Posterior(mean, covariance, YEARS, targets, errors**2, gain, earned=True)
        surveys.append(pd.DataFrame({"series": name, "period": PERIODS, "value": survey, "se": se}))
        fits += [
            (name, str(2000 + year), PERIODS[12 * year], PERIODS[12 * year + 11], target)
            for year, target in enumerate(targets)
        ]
    columns = ["series", "period", "first_period", "last_period", "benchmark"]
    fit = pd.DataFrame(fits, columns=columns).assign(kind="flow", binding=True)
    tables = {"standard_errors": pd.concat(surveys), "benchmarks": fit, "benchmark_fit": fit}
    return tables | {"aggregates": aggregates}, priors


def main() -> None:
    """Print the processor time of each stage."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", type=int)
    parser.add_argument("columns", type=int)
    parser.add_argument("--independent", action="store_true", help="survey the margins apart")
    parser.add_argument("--benchmark-cv", type=float, default=0.0)
    given = parser.parse_args()
    aggregates = classification(given.rows, given.columns)
    tables, priors = simulate(aggregates, given.independent, given.benchmark_cv)
    start = time.process_time()
    table = reconcile(tables, priors, Settings())["reconciled"]
    print(f"reconciled: {time.process_time() - start:.1f} s")
    noisy = table["value"] * np.random.default_rng(1).lognormal(0, 0.01, len(table))
    tables["adjusted"] = table.assign(value=noisy, trend=noisy)
    start = time.process_time()
    post_adjust.run(tables, Settings(), Workers(1))
    print(f"post_adjusted: {time.process_time() - start:.1f} s")


if __name__ == "__main__":
    main()

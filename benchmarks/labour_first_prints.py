"""First prints of sub-samples of the US labour survey (Census Bureau and Bureau of Labor
Statistics), whose sampling errors are real. Four sub-samples are each released with default
settings in eight months from 2009 to 2012, on the data from 2005 to that month. The yardstick is
the mean of the other sub-samples, whose error is independent. Errors are relative root mean squares
over the raw survey's, each less the yardstick's own. Coverage is that of 95% intervals, in percent,
once they are widened for the yardstick's error. Margins include the total.

The data are not part of the project, and must be in `../shared`.
"""

import sys

import numpy as np
import pandas as pd
from measuring import Figure, shared, verdict

import trueup

SURVEYS = {
    "Unemployed by division and age": "cps_division_by_age/estimates_unemployed.csv",
    "Employed by division and age": "cps_division_by_age/estimates_employed.csv",
    "Unemployed by state": "cps_states/estimates.csv",
}
MONTHS = pd.period_range("2009-01", periods=8, freq="6M") + np.arange(8) % 3
SAMPLES = ("s1.", "s2.", "s3.", "s4.")


def first_prints(estimates, aggregates, sample):
    """Return each month's first print of each series, beside the survey and the yardstick."""
    own, links = (
        table[table[column].str.startswith(sample)]
        for table, column in ((estimates, "series"), (aggregates, "part"))
    )
    others = estimates.drop(own.index)
    others = others.assign(series=sample + others["series"].str[3:])
    yardstick = others.groupby(["series", "period"])["value"].agg(["mean", "sem"]).reset_index()
    printed = pd.concat(
        trueup.release(own[own["period"] <= month], None, links).published.query("period == @month")
        for month in MONTHS.astype(str)
    )
    rows = printed[["series", "period", "estimate", "se"]].merge(own.drop(columns="se"))
    sizes = others.groupby("series")["value"].mean()
    return rows.merge(yardstick).assign(
        size=lambda it: it["series"].map(sizes),
        kind=lambda it: np.where(it["series"].isin(links["total"]), "margins", "cells"),
    )


def figures(name, rows):
    ours, raw = (
        (((rows[it] - rows["mean"]) ** 2 - rows["sem"] ** 2) / rows["size"] ** 2).mean()
        for it in ("estimate", "value")
    )
    covered = (rows["estimate"] - rows["mean"]).abs() <= 1.96 * np.hypot(rows["se"], rows["sem"])
    return [
        Figure(f"{name}: error", np.sqrt(ours / raw), most=1),
        Figure(f"{name}: coverage", 100 * covered.mean(), 90, 98),
    ]


def main():
    found = []
    for name, file in SURVEYS.items():
        path = shared(f"data/scored/{file}")
        estimates, aggregates = pd.read_csv(path), pd.read_csv(path.with_name("aggregates.csv"))
        rows = pd.concat(first_prints(estimates, aggregates, sample) for sample in SAMPLES)
        for kind, own in rows.groupby("kind"):
            found += figures(f"{name}, {kind}", own)
    return verdict(found)


if __name__ == "__main__":
    sys.exit(main())

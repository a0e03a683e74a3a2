"""What covariates add, in simulated monthly surveys of eight years. Six cells share a trend, and
have trends, seasonals and irregulars of their own. The survey has a CV of 5% and an autocorrelation
of 0.5. A cell's covariate is its truth with a seasonal of its own, a drift of 0.3% a month, half of
whose variance all the cells share, and noise of 0.7%. Each design changes that as its name says,
and is released twelve times, with default settings.

An error is the root mean square of the latest month's relative errors with the covariates, over
that without them. Coverage is that of the 95% intervals of levels and monthly changes in the last
year, in percent. The time is that of a 10 x 10 table of 120 months.
"""

import sys
from functools import cache

import numpy as np
import pandas as pd
from covariate_surveys import draw
from measuring import Figure, in_turns, verdict, wide
from systems import classification, simulate

import trueup

RELEASES = 12
DESIGNS = {
    "each": "A covariate for each cell",
    "half": "For half of the cells",
    "total": "For the total only",
    "apart": "Cells under no total",
    "quarterly": "Quarterly",
    "leading": "Leading by two months",
    "ahead": "A month ahead, in the first forecast",
    "two": "Two noisy ones",
    "balance": "A balance of opinions",
    "benchmarked": "With benchmarks",
    "real": "One cell truly falls by 15%",
    "broken": "The covariates alone jump by 15%",
    "unrelated": "Unrelated",
}


@cache
def without(design, seed):
    """Most designs differ only in their covariates, and so share this release."""
    return trueup.release(**draw(design, seed)[0])


def scores(design, seed):
    """Return each series' squared errors with and without the covariates, and its coverage."""
    arguments, covariates, truth = draw(design, seed)
    helped = trueup.release(**arguments, covariates=covariates)
    alone = without(design if design in ("apart", "benchmarked", "real") else "each", seed)

    def squared_errors(released):
        latest = wide(released.table).iloc[-1]
        if design == "ahead":
            latest = wide(released.tables["forecasts"]).iloc[0]
        return (latest / truth.loc[latest.name, latest.index] - 1) ** 2

    errors = (wide(helped.table) - truth).dropna(how="all").dropna(axis=1)
    levels = errors.abs() <= 1.96 * wide(helped.table, "se")
    changes = errors.diff().abs() <= 1.96 * wide(helped.movements, "change_se").reindex_like(errors)
    columns = {"helped": squared_errors(helped), "alone": squared_errors(alone)}
    rows = pd.DataFrame(columns | {"levels": levels[-12:].mean(), "changes": changes[-12:].mean()})
    return rows.loc[["cell0"]] if design == "real" else rows


def figures(design):
    rows = pd.concat(scores(design, seed) for seed in range(RELEASES))
    most = {"unrelated": 1.04, "broken": 1.1}.get(design, 1.0)
    for kind, own in rows.groupby(np.where(rows.index == "all", "total", "cells")):
        name, means = f"{DESIGNS[design]}, {kind}", own.mean()
        yield Figure(f"{name}: error", np.sqrt(means["helped"] / means["alone"]), most=most)
        if kind == "cells" or design in ("each", "total"):
            yield Figure(f"{name}: coverage of levels", 100 * means["levels"], 90, 99)
            yield Figure(f"{name}: coverage of changes", 100 * means["changes"], 90, 99)


def time_added():
    aggregates = classification(10, 10)
    estimates, benchmarks = simulate(aggregates, 120)
    cells = estimates[~estimates["series"].isin(aggregates["total"])]
    noise = np.random.default_rng(0).lognormal(0, 0.05, len(cells))
    covariates = cells[["series", "period"]].assign(covariate="tax", value=cells["value"] * noise)
    trueup.release(**draw("each", 0)[0])  # So that neither rival pays for starting up.
    (helped, _), (alone, _) = in_turns(
        lambda: trueup.release(estimates, benchmarks, aggregates, covariates=covariates),
        lambda: trueup.release(estimates, benchmarks, aggregates),
        repeats=2,
    )
    return Figure(
        "Time with a covariate for each cell, over that without", helped / alone, most=1.5
    )


def main():
    return verdict([*(figure for design in DESIGNS for figure in figures(design)), time_added()])


if __name__ == "__main__":
    sys.exit(main())

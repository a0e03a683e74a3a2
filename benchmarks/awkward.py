"""Releases, with default settings, of 640 awkward series with known truths: 32 of each family
without benchmarks, and 32 with. Errors are root mean squares of the level, over those of the rival:
the survey, or Denton's method where there are benchmarks. Coverage is that of 95% intervals, where
the truth is not zero. The last rows are for the six cells of unemployment in 25 real sub-samples of
the US labour survey, against the whole sample's estimates.
"""

import argparse
import sys

import numpy as np
import pandas as pd
from awkward_families import FAMILIES, denton, score, trial
from measuring import Figure, shared, verdict

import trueup


def labour_cells(*, benchmarked):
    """Release each sub-sample by itself. The truth's own error is part of every sub-sample's."""
    folder = shared("data/scored/cps_subsamples")
    estimates, benchmarks, aggregates, truth = (
        pd.read_csv(folder / f"{it}.csv", dtype={"period": str})
        for it in ("estimates", "benchmarks", "aggregates", "truth")
    )
    cells = estimates[estimates["series"].str.contains("unemployed_")].reset_index(drop=True)
    cells = cells.sort_values(["series", "period"], ignore_index=True)
    annual = benchmarks[benchmarks["series"].isin(cells["series"])] if benchmarked else None
    aggregates = aggregates[aggregates["part"].isin(cells["series"])]
    published = [
        trueup.release(
            own,
            annual[annual["series"].isin(own["series"])] if benchmarked else None,
            aggregates[aggregates["part"].isin(own["series"])],
            benchmark={"kind": "average"},
        ).published
        for _, own in cells.groupby(cells["series"].str[:3])
    ]
    true = truth.set_index(["series", "period"])["value"]
    given = cells.assign(
        truth=true[zip(cells["series"].str[4:], cells["period"], strict=True)].array
    )
    rival = denton(cells, annual, kind="average") if benchmarked else cells["value"].to_numpy()
    return score(pd.concat(published), given, rival)


def rows(name, scores, benchmarked):
    name += ", benchmarked" * benchmarked
    return [
        Figure(f"{name}: error", scores.ratio, most=1),
        Figure(f"{name}: coverage", scores.coverage, 0.9, 0.98),
    ]


def overall(name, scores):
    worse = np.concatenate([it.ratios for it in scores]) > 1.1
    return [
        Figure(f"{name}: share over 10% worse than the rival", worse.mean(), most=0.02),
        Figure(f"{name}: impossible figures", sum(it.impossible for it in scores), most=0),
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    seed = parser.parse_args().seed
    found = {
        (family, benchmarked): trial(family, 32, seed, benchmarked=benchmarked)
        for family in FAMILIES
        for benchmarked in (False, True)
    }
    real = {("Labour cells", it): labour_cells(benchmarked=it) for it in (False, True)}
    figures = []
    for name, group in (("All 640", found), ("Labour cells", real)):
        figures += [row for key, it in group.items() for row in rows(key[0], it, key[1])]
        figures += overall(name, list(group.values()))
    return verdict(figures)


if __name__ == "__main__":
    sys.exit(main())

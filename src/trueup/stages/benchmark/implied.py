"""The benchmarks that a total to be disaggregated takes from those of its parts."""

from collections.abc import Callable, Collection, Iterator

import numpy as np
import pandas as pd

from trueup.stages.benchmark.plans import NOMINAL_CV
from trueup.stages.data.benchmarks import BenchmarkRows, within_spans
from trueup.stages.data.requests import Requests, Split, joined
from trueup.stages.data.view import ReleaseData

Trial = Callable[[Collection[str]], pd.DataFrame]
"""Benchmarks some series to the given benchmarks alone, and returns their `value` and `se`."""


def as_benchmarked(data: ReleaseData, implied: pd.DataFrame) -> ReleaseData:
    """Add the implied benchmarks to the given ones."""
    if implied.empty:
        return data
    return data.with_tables(
        benchmarks=within_spans(
            joined(data["benchmarks"], implied.assign(implied=True)),
            data.panel,
            data.settings.benchmark,
        )
    )


def implied_benchmarks(data: ReleaseData, trial: Trial) -> pd.DataFrame:
    """Sum the benchmarks of a total's parts, for the spans in which it has none."""
    given = data["benchmarks"].drop(columns=["confidential", "disclosure"], errors="ignore")
    survey = data["standard_errors"]
    splits, implied = Requests(data).splits() if data.hierarchy.breakdowns else [], [given.head(0)]
    if not splits:
        return implied[0]
    census = set(survey["series"].unique()) - set(
        survey.loc[survey["value"].notna() & (survey["se"] != 0), "series"]
    )
    for split in splits:
        terms = split.wanted | split.known
        kinds = {data.settings.benchmark.for_series(name).kind for name in (split.total, *terms)}
        if not split.complete or split.total in census or len(kinds) > 1:
            continue
        rows = given[given["series"].isin(terms)]
        if not given["series"].eq(split.total).any():
            rows = pd.concat([rows, *_stand_ins(data, split, rows, trial)])
        weights = rows["series"].map(terms).astype(float)
        spans = rows.assign(value=rows["value"] * weights, se=(rows["se"] * weights) ** 2).groupby(
            "period"
        )
        summed = spans.agg(
            value=("value", "sum"), se=("se", "sum"), file=("file", "first"), row=("row", "first")
        )
        taken = given.loc[given["series"] == split.total, "period"]
        summed = summed[(spans.size() == len(terms)) & ~summed.index.isin(taken)].reset_index()
        implied.append(
            summed.assign(series=split.total, se=np.sqrt(summed["se"]), alterability=np.nan)
        )
    added = pd.concat(implied).drop_duplicates(["series", "period"])
    return within_spans(added, data.panel, data.settings.benchmark).reset_index(drop=True)


def _stand_ins(
    data: ReleaseData, split: Split, given: pd.DataFrame, trial: Trial
) -> Iterator[pd.DataFrame]:
    """Let a part's own sums stand in for the benchmarks that it lacks, if it is the better known.

    A split total is held, so that part would otherwise take the whole gap, however small it is.
    """
    panel = data.panel
    if not (split.known and {split.total, *split.known} <= panel.rows.keys()):
        return
    values, errors = panel.arrays(trial([split.total, *split.known]), "value", "se")
    errors_or_nominal = np.where(np.isnan(errors), NOMINAL_CV * np.abs(values), errors)
    spans = given[given["series"].isin(split.wanted)].drop_duplicates("period")
    for name, weight in split.known.items():
        row, benchmarked = panel.rows[name], given.loc[given["series"] == name, "period"]
        lacking = within_spans(
            spans[~spans["period"].isin(benchmarked)].assign(series=name),
            panel,
            data.settings.benchmark,
        )
        if lacking.empty:
            continue
        rows = BenchmarkRows(lacking, panel.frequency, data.settings.benchmark)
        order = rows.rows(name)
        placed = rows.placed(
            order, data.settings.benchmark.for_series(name), panel.origin, panel.length
        )
        # Errors are summed as if perfectly correlated, which is the most that they can come to.
        sums = lacking.iloc[order].assign(
            value=placed.measure(values[row]), se=placed.measure(errors[row])
        )
        total = placed.measure(errors_or_nominal[panel.rows[split.total]])
        yield sums[abs(weight) * placed.measure(errors_or_nominal[row]) < total]

"""The benchmarks that a total to be disaggregated takes from those of its parts."""

from collections.abc import Callable, Collection, Iterator

import numpy as np
import pandas as pd

from trueup.stages.benchmark.plans import NOMINAL_CV
from trueup.stages.data.benchmarks import BenchmarkRows, within_spans
from trueup.stages.data.requests import Requests, Split, Terms, joined
from trueup.stages.data.view import ReleaseData

Trial = Callable[[Collection[str]], pd.DataFrame]
"""A function that benchmarks some series without implied benchmarks, giving `value` and `se`."""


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
    """Sum the benchmarks of a total's parts, for the spans in which it has none.

        value = Σ weight * the part's value
        se² = Σ (weight * the part's se)²

    A span needs a benchmark of every part. A total that is a census takes none, and nor does one
    whose benchmarks are of another kind than its parts'.
    """
    given = data["benchmarks"].drop(columns=["confidential", "disclosure"], errors="ignore")
    survey = data["standard_errors"]
    splits = Requests(data).splits() if data.hierarchy.breakdowns else []
    if not splits:
        return given.head(0)
    sampled = survey.loc[survey["value"].notna() & (survey["se"] != 0), "series"]
    censuses = set(survey["series"].unique()) - set(sampled)
    implied = [given.head(0)]
    for split in splits:
        terms = split.wanted | split.known
        kinds = {data.settings.benchmark.for_series(name).kind for name in (split.total, *terms)}
        if not split.complete or split.total in censuses or len(kinds) > 1:
            continue
        rows = given[given["series"].isin(terms)]
        if not given["series"].eq(split.total).any():
            rows = pd.concat([rows, *_stand_ins(data, split, rows, trial)])
        summed = _sums_by_span(rows, terms)
        own_spans = given.loc[given["series"] == split.total, "period"]
        summed = summed[~summed["period"].isin(own_spans)]
        implied.append(summed.assign(series=split.total, alterability=np.nan))
    added = pd.concat(implied).drop_duplicates(["series", "period"])
    return within_spans(added, data.panel, data.settings.benchmark).reset_index(drop=True)


def _sums_by_span(benchmarks: pd.DataFrame, terms: Terms) -> pd.DataFrame:
    """Sum the parts' benchmarks, with independent errors, in the spans in which all have one."""
    weights = benchmarks["series"].map(terms).astype(float)
    weighted = benchmarks.assign(
        value=benchmarks["value"] * weights, se=(benchmarks["se"] * weights) ** 2
    )
    spans = weighted.groupby("period")
    sums = spans.agg(
        value=("value", "sum"), se=("se", "sum"), file=("file", "first"), row=("row", "first")
    )
    sums["se"] = np.sqrt(sums["se"])
    return sums[spans.size() == len(terms)].reset_index()


def _stand_ins(
    data: ReleaseData, split: Split, given: pd.DataFrame, trial: Trial
) -> Iterator[pd.DataFrame]:
    """Let a part's own sums stand in for the benchmarks that it lacks, if it is the better known.

    A sum stands in where its standard error is below the total's. Disaggregation does not move the
    total, so the part would otherwise take the whole gap, however small the part is.
    """
    panel, settings = data.panel, data.settings.benchmark
    if not (split.known and {split.total, *split.known} <= panel.rows.keys()):
        return
    values, errors = panel.arrays(trial([split.total, *split.known]), "value", "se")
    errors_or_nominal = np.where(np.isnan(errors), NOMINAL_CV * np.abs(values), errors)
    spans = given[given["series"].isin(split.wanted)].drop_duplicates("period")
    for name, weight in split.known.items():
        part, total = panel.rows[name], panel.rows[split.total]
        own_spans = given.loc[given["series"] == name, "period"]
        lacking = spans[~spans["period"].isin(own_spans)].assign(series=name)
        lacking = within_spans(lacking, panel, settings)
        if lacking.empty:
            continue
        rows = BenchmarkRows(lacking, panel.frequency, settings)
        order = rows.rows(name)
        placed = rows.placed(order, settings.for_series(name), panel.origin, panel.length)
        # Errors are summed as if perfectly correlated, which is the most that they can come to.
        sums = lacking.iloc[order].assign(
            value=placed.measure(values[part]), se=placed.measure(errors[part])
        )
        part_se = abs(weight) * placed.measure(errors_or_nominal[part])
        total_se = placed.measure(errors_or_nominal[total])
        yield sums[part_se < total_se]

"""Add the totals and benchmarks that series with benchmarks and no estimates call for."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from trueup.periods import parse_span
from trueup.settings import Settings
from trueup.stages import benchmark, models
from trueup.stages.benchmark_plans import NOMINAL_CV
from trueup.stages.breakdowns import Breakdowns, Split
from trueup.stages.model_records import StoredModels
from trueup.stages.panel import Panel
from trueup.stages.series import BenchmarkRows
from trueup.stages.stage import Tables
from trueup.stages.workers import Workers


def with_summed_totals(
    tables: Tables, settings: Settings, workers: Workers
) -> tuple[Tables, list[str]]:
    """Give each benchmarked total without estimates its parts' sum, as if it were supplied."""
    sums = Breakdowns(tables).sums()
    if not sums:
        return tables, []
    survey = tables["standard_errors"]
    panel = Panel.of(survey)
    values, errors = panel.arrays(survey, "value", "se")
    series = {
        name: (values[row], errors[row] ** 2, panel.covered[row])
        for name, row in panel.rows.items()
    }
    pieces = []
    for total, terms in sums.items():
        weights, (value, variance, covered) = (
            np.array([*terms.values()]),
            np.stack([series[name] for name in terms], axis=1),
        )
        series[total] = weights @ value, weights**2 @ variance, covered.all(axis=0)
        columns = {
            "period": panel.periods,
            "value": series[total][0],
            "se": np.sqrt(series[total][1]),
        }
        pieces.append(
            pd.DataFrame({"series": total, **columns, "imputed": False})[series[total][2]]
        )
    added = pd.concat(pieces, ignore_index=True)
    # A total with rows of its own, all blank, is suppressed and keeps them.
    added = added[
        ~added["series"].isin(panel.names)
        & added.groupby("series")["value"].transform("count").gt(0)
    ]
    names = sorted(added["series"].unique())
    if not names:
        return tables, []
    given = within_spans(tables["benchmarks"], Panel.of(added))
    made = {**tables, "benchmarks": given, "standard_errors": _joined(survey, added)}
    if "models" in tables:
        stored, own = StoredModels(tables), {}
        for total in names:
            leaves = [name for name in sums[total] if name in panel.rows]
            error = (
                stored.error(leaves[0])
                if leaves
                else stored.error(tables["models"]["series"].iloc[0])
            )
            own[total] = {
                "error_ar": list(error.ar),
                "error_ma": list(error.ma),
                "error_orders": [],
            }
            own[total] |= {"error_seasonal_ar": [], "error_seasonal_ma": []}
        model = settings.model.parse(settings.model.given() | {"series": own})
        subset = {"standard_errors": added, "benchmarks": given.iloc[:0]}
        fitted = models.fit_models(subset, settings.model_copy(update={"model": model}), workers)
        for name in ("models", "regression_effects", "regressors"):
            made[name] = pd.concat([tables[name], fitted[name]], ignore_index=True)
    return made, names


def with_implied_benchmarks(tables: Tables, splits: Sequence[Split], settings: Settings) -> Tables:
    """Benchmark a total that is to be split to its parts' benchmarks, where it has none."""
    given, survey, implied = tables["benchmarks"], tables["standard_errors"], []
    census = set(survey["series"].unique()) - set(
        survey.loc[survey["value"].notna() & (survey["se"] != 0), "series"]
    )
    for split in splits:
        terms = split.wanted | split.known
        kinds = {settings.benchmark.for_series(name).kind for name in (split.total, *terms)}
        if not split.complete or split.total in census or len(kinds) > 1:
            continue
        rows = given[given["series"].isin(terms)]
        if not given["series"].eq(split.total).any():
            rows = pd.concat([rows, *_stand_ins(tables, split, rows, settings)])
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
    if not any(map(len, implied)):
        return tables
    added = pd.concat(implied).drop_duplicates(["series", "period"])
    return {**tables, "benchmarks": within_spans(_joined(given, added), Panel.of(survey))}


def _stand_ins(
    tables: Tables, split: Split, given: pd.DataFrame, settings: Settings
) -> Iterator[pd.DataFrame]:
    """Let a part's own sums stand in for the benchmarks that it lacks, if it is the better known.

    A split total is held, so that part would otherwise take the whole gap, however small it is.
    """
    panel = Panel.of(tables["standard_errors"])
    if not {split.total, *split.known} <= panel.rows.keys():
        return
    values, errors = panel.arrays(tables["benchmarked"], "value", "se")
    doubts = np.where(np.isnan(errors), NOMINAL_CV * np.abs(values), errors)
    spans = given[given["series"].isin(split.wanted)].drop_duplicates("period")
    for name, weight in split.known.items():
        row, own = panel.rows[name], given.loc[given["series"] == name, "period"]
        lacking = within_spans(spans[~spans["period"].isin(own)].assign(series=name), panel)
        if lacking.empty:
            continue
        rows = BenchmarkRows(lacking, panel.frequency, settings.benchmark)
        order = rows.rows(name)
        placed = rows.placed(order, settings.benchmark.for_series(name), panel.origin, panel.length)
        # Errors are summed as if perfectly correlated, which is the most that they can come to.
        sums = lacking.iloc[order].assign(
            value=placed.measure(values[row]), se=placed.measure(errors[row])
        )
        total = placed.measure(doubts[panel.rows[split.total]])
        yield sums[abs(weight) * placed.measure(doubts[row]) < total]


def rebenchmarked(original: Tables, tables: Tables, settings: Settings, workers: Workers) -> Tables:
    """Run the benchmarking again, if series or benchmarks have been added."""
    return tables if tables is original else {**tables, **benchmark.run(tables, settings, workers)}


def within_spans(benchmarks: pd.DataFrame, panel: Panel) -> pd.DataFrame:
    """Drop any benchmark of the panel's series that runs beyond its periods."""

    def fits(name: str, span: str) -> bool:
        if name not in panel.rows:
            return True
        first, last = (end - panel.origin for end in parse_span(span, panel.frequency))
        return bool(
            panel.starts[panel.rows[name]] <= first and last < panel.stops[panel.rows[name]]
        )

    return benchmarks[list(map(fits, benchmarks["series"], benchmarks["period"]))]


def _joined(table: pd.DataFrame, more: pd.DataFrame) -> pd.DataFrame:
    return pd.concat([table, more]).sort_values(["series", "period"], ignore_index=True)

"""Give periods to the parts that have only benchmarks, ready to be reconciled with their totals."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from trueup.core.arrays import Matrix
from trueup.core.benchmarking.benchmarks import Benchmarks
from trueup.core.posterior import Posterior
from trueup.settings import Settings
from trueup.stages.benchmark_tables import BenchmarkResults, fit_columns
from trueup.stages.breakdowns import Split
from trueup.stages.disaggregate_split import Placed, panel_over, split_total
from trueup.stages.model_choice import prepare_engine
from trueup.stages.panel import Panel
from trueup.stages.records import tabulate
from trueup.stages.remarks import Remark
from trueup.stages.requests import within_spans
from trueup.stages.series import BenchmarkRows, gather
from trueup.stages.stage import Tables
from trueup.stages.workers import Workers

MODEL_COLUMNS = {
    **dict.fromkeys(("series", "total", "method", "transform"), "str"),
    **dict.fromkeys(("level_variance", "irregular_variance", "seasonal_variance"), "float64"),
}


@dataclass(frozen=True)
class Disaggregated:
    """The tables with the new parts' rows, their priors, and what was done."""

    tables: Tables
    priors: dict[str, Posterior] = field(default_factory=dict)
    models: pd.DataFrame = field(default_factory=lambda: tabulate([], MODEL_COLUMNS))
    remarks: list[Remark] = field(default_factory=list)


def disaggregate(
    tables: Tables,
    splits: Sequence[Split],
    priors: Mapping[str, Posterior],
    settings: Settings,
    workers: Workers,
) -> Disaggregated:
    """Split each total among its wanted parts. They add up only once they are reconciled."""
    panel = Panel.of(tables["standard_errors"])
    observed = ~np.isnan(panel.arrays(tables["standard_errors"], "value")[0])
    series = {
        name: Placed(prior, panel.span(row), observed[row, panel.span(row)])
        for name, prior in priors.items()
        for row in [panel.rows[name]]
    }
    prepare_engine(workers)
    models, remarks = [], []
    for split in splits:
        sources = {split.total: 1.0} | {name: -weight for name, weight in split.known.items()}
        if not sources.keys() <= series.keys():
            continue
        span = slice(
            max(series[it].span.start for it in sources),
            min(series[it].span.stop for it in sources),
        )
        for name, posterior, shown, model in split_total(
            split, sources, span, series, panel, tables, settings
        ):
            series[name] = Placed(posterior, span, shown & (name not in panel.rows))
            models.append(model)
            remarks.append(_remark(name, split.total, suppressed=name in panel.rows))
    parts = {name: series[name] for name in sorted(series.keys() - priors.keys())}
    if not parts:
        return Disaggregated(tables)
    found = {name: part.posterior for name, part in parts.items()}
    table = tabulate(sorted(models, key=lambda model: str(model[0])), MODEL_COLUMNS)
    return Disaggregated(_extended(tables, panel, parts, settings), found, table, remarks)


def _remark(name: str, total: str, *, suppressed: bool) -> Remark:
    message = f"{name} has benchmarks and no estimates, so it was disaggregated from {total}."
    if suppressed:
        message += " Its rows are blank, so it stays blank; remove them to have it published."
    return Remark(name, None, "disaggregated", message)


def _extended(
    tables: Tables, panel: Panel, parts: Mapping[str, Placed], settings: Settings
) -> Tables:
    """Add the parts to the tables of the earlier stages, as series that the survey left blank."""
    added = panel_over(panel, {name: part.span for name, part in parts.items()})
    rows = BenchmarkRows(
        within_spans(tables["benchmarks"], added), panel.frequency, settings.benchmark
    )
    fits: list[Matrix] = []
    for name, part in parts.items():
        mean = part.posterior.mean
        given: Benchmarks = rows.placed(
            rows.rows(name),
            settings.benchmark.for_series(name),
            panel.origin + part.span.start,
            len(mean),
        )
        fits.append(fit_columns(given, part.span.start, mean * np.nan, mean, given.values * np.nan))
    means = gather(added, added.names, [part.posterior.mean for part in parts.values()])
    order = np.concatenate([rows.rows(name) for name in parts])
    made = BenchmarkResults(means, order, np.hstack(fits), []).tables(added, rows)
    shown = gather(added, added.names, [part.shown.astype(float) for part in parts.values()]) == 1
    more = {
        "standard_errors": added.table(
            value=added.blank(), se=added.blank(), imputed=shown & False
        ),
        "benchmarked": made["benchmarked"].assign(disaggregated=shown[added.covered]),
        "benchmark_fit": made["benchmark_fit"],
    }
    old = {**tables, "benchmarked": tables["benchmarked"].assign(disaggregated=False)}
    return {**tables} | {
        name: pd.concat([old[name][~old[name]["series"].isin(parts)], table]).sort_values(
            "series", kind="stable", ignore_index=True
        )
        for name, table in more.items()
    }

"""Give periods to the parts that have only benchmarks, ready to be reconciled with their totals."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from trueup.core.arrays import Matrix
from trueup.core.constraints.benchmarks import Benchmarks
from trueup.core.posterior import Posterior
from trueup.messages import Text, joined, quoted
from trueup.stages.benchmark import fit_columns, fit_table
from trueup.stages.data.benchmarks import BenchmarkRows, within_spans
from trueup.stages.data.indicators import CovariateRows
from trueup.stages.data.panel import Panel
from trueup.stages.data.remarks import Remark
from trueup.stages.data.requests import Split
from trueup.stages.data.surveys import gather
from trueup.stages.data.view import ReleaseData
from trueup.stages.models import prepare_engine
from trueup.stages.reconcile.split import (
    Placed,
    SplitModel,
    SplitPart,
    from_covariates,
    panel_over,
    split_total,
)


@dataclass(frozen=True)
class Disaggregated:
    """The tables with the new parts' rows, their priors, and what was done, in its order."""

    data: ReleaseData
    priors: dict[str, Posterior] = field(default_factory=dict)
    splits: list[SplitPart] = field(default_factory=list)
    remarks: list[Remark] = field(default_factory=list)

    @property
    def models(self) -> list[SplitModel]:
        """How each part was split."""
        return sorted(part.model for part in self.splits)


def disaggregate(
    data: ReleaseData,
    splits: Sequence[Split],
    alone: Collection[str],
    priors: Mapping[str, Posterior],
) -> Disaggregated:
    """Split each total among its wanted parts. They add up only once they are reconciled.

    The series that stand `alone` come first, from their covariates, and may be split in turn.
    """
    panel = data.panel
    observed = ~np.isnan(panel.arrays(data["standard_errors"], "value")[0])
    series = {
        name: Placed(prior, panel.span(row), observed[row, panel.span(row)])
        for name, prior in priors.items()
        for row in [panel.rows[name]]
    }
    prepare_engine(data.workers)
    done, covariates = [], CovariateRows.by_series(data["covariates"])

    def add(made: SplitPart, span: slice) -> None:
        name = made.model.series
        series[name] = Placed(made.posterior, span, made.shown & (name not in panel.rows))
        done.append(made)

    for name in sorted(alone):
        if outcome := from_covariates(name, covariates[name], panel, data):
            add(*outcome)
    for split in splits:
        sources = {split.total: 1.0} | {name: -weight for name, weight in split.known.items()}
        if not sources.keys() <= series.keys():
            continue
        span = slice(
            max(series[source].span.start for source in sources),
            min(series[source].span.stop for source in sources),
        )
        for made in split_total(split, sources, span, series, panel, data, covariates):
            add(made, span)
    remarks = [_remark(made, suppressed=made.model.series in panel.rows) for made in done]
    parts = {name: series[name] for name in sorted(series.keys() - priors.keys())}
    if not parts:
        return Disaggregated(data)
    part_priors = {name: part.posterior for name, part in parts.items()}
    return Disaggregated(_extended(data, panel, parts), part_priors, done, remarks)


def _remark(part: SplitPart, *, suppressed: bool) -> Remark:
    name, source = part.model.series, part.model.total or "its covariates"
    message: Text = (
        f"{name} has benchmarks and no estimates, so it was disaggregated from {source}."
    )
    if part.covariates:
        weights = (
            f"{covariate} " + quoted(f"{weight:.0%}", name)
            for covariate, weight in part.covariates.items()
        )
        message += " The weights of its covariates are: " + joined(", ", weights) + "."
    if suppressed:
        message += " Its rows are blank, so it stays blank; remove them to have it published."
    return Remark(name, None, "disaggregated", message)


def _extended(data: ReleaseData, panel: Panel, parts: Mapping[str, Placed]) -> ReleaseData:
    """Add the parts to the tables of the earlier stages, as series that the survey left blank."""
    added = panel_over(panel, {name: part.span for name, part in parts.items()})
    rows = BenchmarkRows(
        within_spans(data["benchmarks"], added, data.settings.benchmark),
        panel.frequency,
        data.settings.benchmark,
    )
    fits: list[Matrix] = []
    for name, part in parts.items():
        mean = part.posterior.mean
        given: Benchmarks = rows.placed(
            rows.rows(name),
            data.settings.benchmark.for_series(name),
            panel.origin + part.span.start,
            len(mean),
        )
        no_survey, no_surprises = np.full(len(mean), np.nan), np.full(len(given), np.nan)
        fits.append(fit_columns(given, part.span.start, no_survey, mean, no_surprises))
    means = gather(added, added.names, [part.posterior.mean for part in parts.values()])
    order = np.concatenate([rows.rows(name) for name in parts])
    shown = gather(added, added.names, [part.shown.astype(float) for part in parts.values()]) == 1
    more = {
        "standard_errors": added.table(
            value=added.blank(), se=added.blank(), imputed=np.zeros_like(shown)
        ),
        "benchmarked": added.table(value=means, disaggregated=shown),
        "benchmark_fit": fit_table(added, rows, order, np.hstack(fits)),
    }
    old = data.with_tables(benchmarked=data["benchmarked"].assign(disaggregated=False))
    stacked = {
        name: pd.concat([old[name][~old[name]["series"].isin(parts)], table])
        for name, table in more.items()
    }
    return data.with_tables(
        **{
            name: table.sort_values("series", kind="stable", ignore_index=True)
            for name, table in stacked.items()
        }
    )

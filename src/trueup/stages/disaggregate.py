"""Give periods to the parts that have only benchmarks, ready to be reconciled with their totals."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from trueup.core import disaggregation
from trueup.core.arma import Arma
from trueup.core.arrays import Mask, Matrix, Vector
from trueup.core.benchmarking.accuracy import Accuracy
from trueup.core.benchmarking.benchmarks import Benchmarks
from trueup.core.conditioning import Infeasible
from trueup.core.disaggregation import Part, Whole
from trueup.core.models.signal import Signal
from trueup.core.models.survey import Survey
from trueup.core.posterior import Posterior
from trueup.errors import InputError
from trueup.settings import Settings
from trueup.settings.model import ModelSettings
from trueup.stages.benchmark_tables import BenchmarkResults, fit_columns
from trueup.stages.model_choice import choose_model, prepare_engine
from trueup.stages.panel import Panel
from trueup.stages.records import tabulate
from trueup.stages.remarks import Remark
from trueup.stages.requests import Split, within_spans
from trueup.stages.series import BenchmarkRows, gather
from trueup.stages.stage import Tables
from trueup.stages.workers import Workers

MODEL_COLUMNS = {
    **dict.fromkeys(("series", "total", "method", "transform"), "str"),
    **dict.fromkeys(("level_variance", "irregular_variance", "seasonal_variance"), "float64"),
}
RIVALS = {"ipf": disaggregation.by_fixed_shares, "polynomial": disaggregation.by_polynomial}


@dataclass(frozen=True)
class _Series:
    """A posterior, the panel's columns that it covers, and which of them may be published."""

    posterior: Posterior
    span: slice
    shown: Mask

    def during(self, span: slice) -> tuple[Signal, Mask]:
        cut = slice(span.start - self.span.start, span.stop - self.span.start)
        return Signal(
            self.posterior.mean[cut], self.posterior.error_covariance()[cut, cut]
        ), self.shown[cut]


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
        name: _Series(prior, panel.span(row), observed[row, panel.span(row)])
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
        for name, posterior, shown, model in _split(
            split, sources, span, series, panel, tables, settings
        ):
            series[name] = _Series(posterior, span, shown & (name not in panel.rows))
            models.append(model)
            remarks.append(_remark(name, split.total, suppressed=name in panel.rows))
    parts = {name: series[name] for name in sorted(series.keys() - priors.keys())}
    if not parts:
        return Disaggregated(tables)
    found = {name: part.posterior for name, part in parts.items()}
    table = tabulate(sorted(models, key=lambda model: str(model[0])), MODEL_COLUMNS)
    return Disaggregated(_extended(tables, panel, parts, settings), found, table, remarks)


def _panel(panel: Panel, spans: Mapping[str, slice]) -> Panel:
    starts, stops = np.array([(span.start, span.stop) for span in spans.values()]).T
    return replace(panel, names=tuple(spans), starts=starts, stops=stops)


def _split(
    split: Split,
    sources: Mapping[str, float],
    span: slice,
    series: Mapping[str, _Series],
    panel: Panel,
    tables: Tables,
    settings: Settings,
) -> list[tuple[str, Posterior, Mask, tuple[object, ...]]]:
    if span.start >= span.stop:
        return []
    pieces = [(weight, *series[name].during(span)) for name, weight in sources.items()]
    pool = Signal(
        np.sum([weight * signal.mean for weight, signal, _ in pieces], axis=0),
        np.sum([weight**2 * signal.covariance for weight, signal, _ in pieces], axis=0),
    )
    shown = np.logical_and.reduce([mask for _, _, mask in pieces])
    survey = Survey(pool.mean, np.zeros(len(pool.mean)), panel.frequency, panel.origin + span.start)
    usable = within_spans(tables["benchmarks"], _panel(panel, dict.fromkeys(split.wanted, span)))
    rows = BenchmarkRows(usable, panel.frequency, settings.benchmark)
    wanted = {
        name: rows.of(name, survey)
        for name in split.wanted
        if len(rows.rows(name)) and _fits(name, span, panel)
    }
    if not wanted:
        return []
    log = bool(
        pool.mean.min() > 0
        and all(split.wanted[name] > 0 and it.values.min() > 0 for name, it in wanted.items())
    )
    model = ModelSettings(transform="log" if log else "none", outliers=False, periodic="none")
    whole = Whole.of(
        pool, choose_model(split.total, survey, model, Arma()).fit, panel.frequency, log=log
    )
    sizes = {
        name: abs(split.wanted[name]) * np.abs(it.values / it.counts).mean()
        for name, it in wanted.items()
    }
    complete = split.complete and len(wanted) == len(split.wanted)
    total = max(sum(sizes.values()), 0.0 if complete else np.abs(pool.mean).mean()) or 1.0
    accuracies, means, models = {}, {}, {}
    for name, benchmarks in wanted.items():
        own, weight = settings.disaggregate.for_series(name), split.wanted[name]
        scaled = replace(
            whole, values=whole.values / weight, adjusted=whole.adjusted * np.sign(weight)
        )
        part = Part.of(scaled, benchmarks, max(sizes[name] / total, 1e-9), own.variances.fixed())
        method = own.method
        if method == "auto":
            method = "ipf" if str(settings.reconcile.method) in ("ipf", "raking") else "model"
        means[name], accuracies[name] = _solve(name, part, method, rows)
        variances = (
            part.variances[it] if method == "model" else None
            for it in ("level", "irregular", "seasonal")
        )
        models[name] = (name, split.total, method, "log" if log else "none", *variances)
    spreads = np.array(
        [split.wanted[name] ** 2 * np.trace(it.errors()) for name, it in accuracies.items()]
    )
    factors = disaggregation.before_summing(spreads) if complete else np.ones(len(spreads))
    outcomes: list[tuple[str, Posterior, Mask, tuple[object, ...]]] = []
    for (name, accuracy), factor in zip(accuracies.items(), factors, strict=True):
        covariance = factor * accuracy.covariance
        if not complete:  # No constraint will hand the whole's error down.
            covariance = (
                covariance + pool.covariance * (sizes[name] / total / split.wanted[name]) ** 2
            )
        posterior = replace(accuracy, covariance=covariance).posterior(means[name], earned=True)
        outcomes.append((name, posterior, shown, models[name]))
    return outcomes


def _fits(name: str, span: slice, panel: Panel) -> bool:
    """Say whether a part's own blank rows, if it has any, lie within the periods on offer."""
    own = panel.span(panel.rows[name]) if name in panel.rows else span
    return bool(span.start <= own.start and own.stop <= span.stop)


def _solve(name: str, part: Part, method: str, rows: BenchmarkRows) -> tuple[Vector, Accuracy]:
    benchmarks, step = part.benchmarks, part.method()
    if method in RIVALS and not (part.whole.values.min() > 0 <= benchmarks.values.min()):
        raise InputError(
            f"disaggregate.method {method!r} needs positive figures, which {name} or its total "
            "does not have. Use the model method."
        )
    try:
        mean = step.solve(benchmarks)
        start = RIVALS[method](part.whole.values, benchmarks) if method in RIVALS else mean
    except Infeasible as infeasible:
        row = rows.rows(name)[infeasible.rows[0]]
        raise InputError(
            f"{rows.place(row)}: {name} cannot meet its benchmark for {rows.span(row)}. It "
            "contradicts another, or disaggregate.variances leave it no room. Correct one of them."
        ) from None
    covariance, none = step.linearised(mean).covariance, np.zeros((len(mean), 0))
    return start, Accuracy(covariance, step.gain(mean, benchmarks), benchmarks, none)


def _remark(name: str, total: str, *, suppressed: bool) -> Remark:
    message = f"{name} has benchmarks and no estimates, so it was disaggregated from {total}."
    if suppressed:
        message += " Its rows are blank, so it stays blank; remove them to have it published."
    return Remark(name, None, "disaggregated", message)


def _extended(
    tables: Tables, panel: Panel, parts: Mapping[str, _Series], settings: Settings
) -> Tables:
    """Add the parts to the tables of the earlier stages, as series that the survey left blank."""
    added = _panel(panel, {name: part.span for name, part in parts.items()})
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

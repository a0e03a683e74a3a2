"""Split one total among those of its parts that have only benchmarks."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from trueup.core import disaggregation
from trueup.core.arma import Arma
from trueup.core.arrays import Mask, Vector
from trueup.core.benchmarking.accuracy import Accuracy
from trueup.core.constraints.errors import InfeasibleError
from trueup.core.covariance import dense
from trueup.core.disaggregation import Part, Whole
from trueup.core.models.signal import Signal
from trueup.core.models.survey import Survey
from trueup.core.posterior import Posterior
from trueup.core.proxies import informed
from trueup.errors import InputError
from trueup.periods import parse_span
from trueup.settings.model import ModelSettings
from trueup.stages.data.benchmarks import BenchmarkRows, within_spans
from trueup.stages.data.indicators import CovariateRows
from trueup.stages.data.panel import Panel
from trueup.stages.data.requests import Split
from trueup.stages.data.view import ReleaseData
from trueup.stages.models import choose_model

WITHOUT_MODEL = {"ipf": disaggregation.by_fixed_shares, "polynomial": disaggregation.by_polynomial}


class SplitModel(NamedTuple):
    """How a part was split from its total."""

    series: str
    total: str
    method: str
    transform: str
    level_variance: float
    irregular_variance: float
    seasonal_variance: float


@dataclass(frozen=True)
class Placed:
    """A posterior, the panel's columns that it covers, and which of them may be published."""

    posterior: Posterior
    span: slice
    shown: Mask

    def during(self, span: slice) -> tuple[Signal, Mask]:
        """Return its signal in some of the panel's columns, and which may be published."""
        cut = slice(span.start - self.span.start, span.stop - self.span.start)
        return Signal(
            self.posterior.mean[cut], dense(self.posterior.error_covariance(), cut)
        ), self.shown[cut]


class SplitPart(NamedTuple):
    """A part's prior, the periods that may be published, and where its errors come from.

    Before its benchmarks those are its `departures` from its total, plus the `inherited` shares
    of other series' errors. `covariates` has the weight that each of those was given.
    """

    model: SplitModel
    posterior: Posterior
    shown: Mask
    departures: Accuracy
    inherited: Mapping[str, float]
    covariates: Mapping[str, float]


def panel_over(panel: Panel, spans: Mapping[str, slice]) -> Panel:
    """Return a panel with the same periods, for these series."""
    starts, stops = np.array([(span.start, span.stop) for span in spans.values()]).T
    return replace(panel, names=tuple(spans), starts=starts, stops=stops)


def split_total(
    split: Split,
    sources: Mapping[str, float],
    span: slice,
    series: Mapping[str, Placed],
    panel: Panel,
    data: ReleaseData,
    covariates: Mapping[str, CovariateRows],
) -> list[SplitPart]:
    """Split the weighted sum of the `sources`, over the panel's columns in `span`."""
    if span.start >= span.stop:
        return []
    pieces = [(weight, *series[name].during(span)) for name, weight in sources.items()]
    pool = Signal(
        np.sum([weight * signal.mean for weight, signal, _ in pieces], axis=0),
        np.sum([weight**2 * dense(signal.covariance) for weight, signal, _ in pieces], axis=0),
    )
    shown = np.logical_and.reduce([mask for _, _, mask in pieces])
    survey = Survey(pool.mean, np.zeros(len(pool.mean)), panel.frequency, panel.origin + span.start)
    usable = within_spans(
        data["benchmarks"],
        panel_over(panel, dict.fromkeys(split.wanted, span)),
        data.settings.benchmark,
    )
    rows = BenchmarkRows(usable, panel.frequency, data.settings.benchmark)
    wanted = {
        name: rows.of(name, survey)
        for name in split.wanted
        if len(rows.rows(name)) and _fits(name, span, panel)
    }
    if not wanted:
        return []
    log = bool(
        pool.mean.min() > 0
        and all(
            split.wanted[name] > 0 and benchmarks.values.min() > 0
            for name, benchmarks in wanted.items()
        )
    )
    model = ModelSettings(transform="log" if log else "none", outliers=False, periodic="none")
    whole = Whole.of(
        pool, choose_model(split.total, survey, model, Arma()).fit, panel.frequency, log=log
    )
    sizes = {
        name: abs(split.wanted[name]) * np.abs(benchmarks.values / benchmarks.counts).mean()
        for name, benchmarks in wanted.items()
    }
    complete = split.complete and len(wanted) == len(split.wanted)
    total = max(sum(sizes.values()), 0.0 if complete else np.abs(pool.mean).mean()) or 1.0
    accuracies, means, models = {}, {}, {}
    weights: dict[str, dict[str, float]] = {}
    for name, benchmarks in wanted.items():
        settings, weight = data.settings.disaggregate.for_series(name), split.wanted[name]
        scaled = replace(
            whole, values=whole.values / weight, adjusted=whole.adjusted * np.sign(weight)
        )
        part = Part.of(
            scaled, benchmarks, max(sizes[name] / total, 1e-9), settings.variances.fixed()
        )
        method = settings.method
        if method == "auto":
            rakes = str(data.settings.reconcile.method) in ("ipf", "raking")
            method = "ipf" if rakes and name not in covariates else "model"
        if method == "model" and name in covariates:
            part, weights[name] = _informed(name, part, covariates[name], survey, data)
        means[name], accuracies[name] = _solve(name, part, method, rows)
        variances = (
            part.variances[component] if method == "model" else np.nan
            for component in ("level", "irregular", "seasonal")
        )
        models[name] = SplitModel(name, split.total, method, "log" if log else "none", *variances)
    summed_variances = np.array(
        [
            split.wanted[name] ** 2 * accuracy.errors().diagonal().sum()
            for name, accuracy in accuracies.items()
        ]
    )
    factors = (
        disaggregation.before_summing(summed_variances)
        if complete
        else np.ones(len(summed_variances))
    )
    outcomes = []
    for (name, accuracy), factor in zip(accuracies.items(), factors, strict=True):
        # Unless the parts are complete, no constraint will hand the whole's error down.
        share = 0.0 if complete else sizes[name] / total / split.wanted[name]
        own_covariance = factor * dense(accuracy.covariance)
        whole_error = replace(
            accuracy, covariance=own_covariance + dense(pool.covariance) * share**2
        )
        outcomes.append(
            SplitPart(
                models[name],
                whole_error.posterior(means[name], has_standard_errors=True),
                shown,
                replace(accuracy, covariance=own_covariance),
                {source: share * weight for source, weight in sources.items()},
                weights.get(name, {}),
            )
        )
    return outcomes


def from_covariates(
    name: str, covariates: CovariateRows, panel: Panel, data: ReleaseData
) -> tuple[SplitPart, slice] | None:
    """Disaggregate a series that no total gives periods, from its first benchmark on."""
    span = panel.span(panel.rows[name]) if name in panel.rows else slice(0, panel.length)
    section = data.settings.benchmark
    usable = within_spans(data["benchmarks"], panel_over(panel, {name: span}), section)
    rows = BenchmarkRows(usable, panel.frequency, section)
    if not len(rows.rows(name)):
        return None
    if name not in panel.rows:
        first = min(parse_span(rows.span(row), panel.frequency)[0] for row in rows.rows(name))
        span = slice(max(first - panel.origin, 0), span.stop)
    length = span.stop - span.start
    survey = Survey(np.ones(length), np.zeros(length), panel.frequency, panel.origin + span.start)
    benchmarks = rows.of(name, survey)
    log = bool(benchmarks.values.min() > 0)
    size = float(np.abs(benchmarks.values / benchmarks.counts).mean()) or 1.0
    fixed = data.settings.disaggregate.for_series(name).variances.fixed()
    part = Part.of(Whole.flat(size, length, panel.frequency, log=log), benchmarks, 1.0, fixed)
    part, weights = _informed(name, part, covariates, survey, data)
    if not any(weights.values()):
        return None
    mean, accuracy = _solve(name, part, "model", rows)
    variances = (part.variances[component] for component in ("level", "irregular", "seasonal"))
    model = SplitModel(name, "", "model", "log" if log else "none", *variances)
    posterior = accuracy.posterior(mean, has_standard_errors=True)
    return SplitPart(model, posterior, np.ones(length, dtype=bool), accuracy, {}, weights), span


def _informed(
    name: str, part: Part, covariates: CovariateRows, survey: Survey, data: ReleaseData
) -> tuple[Part, dict[str, float]]:
    placed = covariates.placed(survey, data.settings.benchmark.for_series(name).kind)
    return informed(part, placed, data.settings.disaggregate.for_series(name).variances.fixed())


def _fits(name: str, span: slice, panel: Panel) -> bool:
    """Say whether a part's own blank rows, if it has any, lie within the periods on offer."""
    blank_rows = panel.span(panel.rows[name]) if name in panel.rows else span
    return bool(span.start <= blank_rows.start and blank_rows.stop <= span.stop)


def _solve(name: str, part: Part, method: str, rows: BenchmarkRows) -> tuple[Vector, Accuracy]:
    benchmarks, step = part.benchmarks, part.method()
    positive = part.whole.values.min() > 0 and benchmarks.values.min() >= 0
    if method in WITHOUT_MODEL and not positive:
        raise InputError(
            f"disaggregate.method {method!r} needs positive figures, which {name} or its total "
            "does not have. Use the model method."
        )
    try:
        mean = step.solve(benchmarks)
        start = (
            WITHOUT_MODEL[method](part.whole.values, benchmarks)
            if method in WITHOUT_MODEL
            else mean
        )
    except InfeasibleError as infeasible:
        row = rows.rows(name)[infeasible.rows[0]]
        raise InputError(
            f"{rows.place(row)}: {name} cannot meet its benchmark for {rows.span(row)}. It "
            "contradicts another, or disaggregate.variances leave it no room. Correct one of them."
        ) from None
    covariance, none = step.linearised(mean).covariance, np.zeros((len(mean), 0))
    return start, Accuracy(covariance, step.gain(mean, benchmarks), benchmarks, none)

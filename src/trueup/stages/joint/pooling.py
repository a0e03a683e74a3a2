"""Series that share movements through the classification."""

from collections.abc import Collection, Mapping
from contextlib import suppress
from functools import partial

import numpy as np
import pandas as pd

from trueup.core.arrays import Matrix, Vector
from trueup.core.constraints.threads import each
from trueup.core.covariance import Covariance, Placed, band_by_stretches, lower_band, scaled
from trueup.core.models.guard import fault
from trueup.core.models.scales import recentring
from trueup.core.pooling.bands import LAGS, completed, standardised
from trueup.core.pooling.components import SHOCKS, VARIANCES
from trueup.core.pooling.conditioning import Conditioned
from trueup.core.pooling.estimation import estimate, update
from trueup.core.pooling.family import Family, Variances
from trueup.core.stretches import Stretch, stretches
from trueup.periods import format_period
from trueup.stages.data.panel import Panel
from trueup.stages.data.pooled import CORRELATIONS, POOLED
from trueup.stages.data.remarks import Remark
from trueup.stages.data.totals import OTHER_SOURCES
from trueup.stages.data.view import ReleaseData
from trueup.stages.execution.memory import trimmed
from trueup.stages.execution.workers import on_all_threads
from trueup.stages.joint.families import NamedFamily, families
from trueup.stages.joint.resumption import earlier_variances
from trueup.stages.joint.signals import JointResults, JointSignal

SMALLEST_SHOCK = 1e-3
"""A shock with a smaller standard deviation has faded, and is not listed."""


class _Estimates:
    """A family's signals in levels, and their working errors. `faults` say why any was refused."""

    def __init__(self, named: NamedFamily, variances: Variances, data: ReleaseData):
        self.named, self.variances, self._data, family = named, variances, data, named.family
        self._first = family.origin - data.panel.origin
        self._numbers = {name: number for number, name in enumerate(named.cells)}
        self._models: dict[int, Conditioned] = {}
        self.shared = np.zeros((len(named.groups), family.length))
        self._means = np.zeros((len(named.cells), family.length))
        self._bands = np.zeros((*self._means.shape, 1 + LAGS))
        for first, stretch in own_stretches(family, data.panel).items():
            self._models[first] = self._condition(stretch)
        self.values: dict[str, Vector] = {}
        self.faults: dict[str, str] = {}
        self._slopes: dict[str, Vector] = {}
        for name, number in self._numbers.items():
            value, slope = self._in_levels(name)
            modelled = named.scales[number].survey, family.cells[number].error
            if reason := fault(*modelled, value[self.span(name)]):
                self.faults[name] = reason
            else:
                self.values[name], self._slopes[name] = value, slope

    def _condition(self, stretch: Stretch) -> Conditioned:
        (span, kept), inner = stretch, stretch.inner
        model = Conditioned(self.named.family.during(span), self.variances.during(span))

        def cell(number: int) -> None:
            self._means[number, kept] = model.mean(number)[inner]
            self._bands[number, kept] = standardised(model.band(number))[inner]

        model.prepare_errors()
        each(cell, range(len(self._means)))
        model.forget_errors()
        self.shared[:, kept] = [model.shared[group][inner] for group in range(len(self.shared))]
        return model

    def span(self, name: str) -> slice:
        survey = self._data.surveys[name]
        first = survey.origin - self.named.family.origin
        return slice(first, first + len(survey.values))

    def band(self, name: str) -> Matrix:
        """Return a cell's or a total's working errors and their correlations, over the panel."""
        weights, width = self._data.hierarchy.leaves.get(name, {name: 1.0}), 1 + LAGS

        def during(span: slice) -> Matrix:
            return lower_band(self._covariance(weights, span), width)

        return standardised(band_by_stretches(self._data.panel.length, width, during))

    def _covariance(self, weights: Mapping[str, float], span: slice) -> Covariance:
        periods, model = (
            _own(span, self.named.family, self._data.panel),
            self._models.get(span.start),
        )
        if model is None:
            return np.zeros((span.stop - span.start,) * 2)
        if len(weights) > 1:
            covariance: Covariance = model.sum_covariance(self._weights(weights, periods))
        else:
            ((number, weight),) = self._weights(weights, periods).items()
            covariance = scaled(completed(self._bands[number, periods]), weight)
        return Placed(covariance, self._first + periods.start - span.start, span.stop - span.start)

    def _weights(self, weights: Mapping[str, float], periods: slice) -> dict[int, Vector]:
        return {
            self._numbers[name]: weight * self._slopes[name][periods]
            for name, weight in weights.items()
        }

    def _in_levels(self, name: str) -> tuple[Vector, Vector]:
        """Return a cell's signal, and its derivative with respect to the logs."""
        number, span = self._numbers[name], self.span(name)
        mean, scale = self._means[number], self.named.scales[number]
        value, slope = np.full(len(mean), np.nan), np.zeros(len(mean))
        shift = recentring(scale.values, scale.errors, mean[span])
        value[span], slope[span] = scale.signal(
            mean[span] + shift, self._bands[number, span, 0] ** 2
        )
        return value, slope


def run(data: ReleaseData, taken: Collection[str]) -> JointResults:
    """Model each family of series together, leaving out those `taken` by another joint model."""
    named_families, remarks = families(data, taken)
    signals: dict[str, JointSignal] = {}
    tables: dict[str, list[tuple[object, ...]]] = {
        name: [] for name in ("shared_components", "shared_variances", "shared_shocks")
    }
    bands: dict[str, Matrix] = {}
    work = partial(_variances, frozen=data.settings.revision.models == "freeze")
    starts = [
        (candidate.family, earlier_variances(candidate, data)) for candidate in named_families
    ]
    with on_all_threads(data.workers):
        estimated = zip(
            named_families, data.workers.map_branches(work, starts, "pooling"), strict=True
        )
        conditioned = [_conditioned(*pair, data) for pair in estimated]
    for named, estimates in zip(named_families, conditioned, strict=True):
        if estimates is None:
            remarks += [_alone(cell, "its signal was lost in rounding") for cell in named.cells]
            continue
        remarks += [_alone(*refusal) for refusal in estimates.faults.items()]
        values = estimates.values | _supplied_sums(estimates, data, taken)
        with on_all_threads(data.workers):
            bands |= each(estimates.band, values)
        for name, value in values.items():
            se = bands[name][data.panel.span(data.panel.rows[name]), 0]
            signals[name] = JointSignal(value[estimates.span(name)], se, POOLED)
        _describe(estimates, tables)
    return JointResults(signals, {**tables, "pooled_errors": _band_table(bands, data)}, remarks)


def own_stretches(family: Family, panel: Panel) -> dict[int, Stretch]:
    """Return the panel's stretches by their first columns, counted from the family's first."""
    cut = {
        span.start: Stretch(_own(span, family, panel), _own(kept, family, panel))
        for span, kept in stretches(panel.length)
    }
    return {
        first: stretch for first, stretch in cut.items() if stretch.kept.start < stretch.kept.stop
    }


def _own(span: slice, family: Family, panel: Panel) -> slice:
    """Count some of the panel's periods from the family's first, leaving out any beyond it."""
    ends = np.array([span.start, span.stop]) + panel.origin - family.origin
    return slice(*ends.clip(0, family.length).tolist())


def _band_table(bands: Mapping[str, Matrix], data: ReleaseData) -> pd.DataFrame:
    names, periods = sorted(bands), data.panel.periods
    numbers = np.vstack([np.zeros((0, 1 + LAGS)), *(bands[name] for name in names)])
    table = pd.DataFrame(numbers, columns=["se", *CORRELATIONS])
    table.insert(0, "period", pd.Index(periods * len(names), dtype="str"))
    table.insert(0, "series", pd.Index(names, dtype="str").repeat(len(periods)))
    return table


def _variances(start: tuple[Family, Variances | None], *, frozen: bool) -> Variances | None:
    family, earlier = start
    with suppress(np.linalg.LinAlgError):
        return update(family, earlier, frozen=frozen) if earlier else estimate(family)
    return None


def _conditioned(
    named: NamedFamily, variances: Variances | None, data: ReleaseData
) -> _Estimates | None:
    with suppress(np.linalg.LinAlgError):
        return None if variances is None else trimmed(_Estimates(named, variances, data))
    return None


def _alone(name: str, reason: str) -> Remark:
    message = f"{name} is modelled alone, because in the model that it shares {reason}."
    return Remark(name, None, "pooling_failed", message)


def _supplied_sums(
    estimates: _Estimates, data: ReleaseData, taken: Collection[str]
) -> dict[str, Vector]:
    """Give a total that is only the sum of the same sample its parts' signal, not its own."""
    sums, others = {}, {*taken, *data.totals.ever(OTHER_SOURCES)}
    for total, weights in data.hierarchy.leaves.items():
        survey = None if total in data.hierarchy.changing else data.surveys.get(total)
        if survey is None or total in others or not weights.keys() <= estimates.values.keys():
            continue
        span, names = estimates.span(total), [total, *weights]
        value = np.array([*weights.values()]) @ np.array(
            [estimates.values[part] for part in weights]
        )
        inside = span.start >= 0 and span.stop <= len(value) and np.isfinite(value[span]).all()
        if not (inside and survey.sampled and data.settings.model.for_series(total).pools):
            continue
        seen = np.zeros((len(names), len(value)), dtype=bool)
        for row, name in enumerate(names):
            seen[row, estimates.span(name)] = data.surveys[name].observed
        if seen[:, seen[0]].all():
            sums[total] = value
    return sums


def _periods(named: NamedFamily) -> list[str]:
    family = named.family
    return [format_period(family.origin + t, family.frequency) for t in range(family.length)]


def _describe(estimates: _Estimates, tables: dict[str, list[tuple[object, ...]]]) -> None:
    named, periods = estimates.named, _periods(estimates.named)
    names, deviations = [*named.groups, *named.cells], np.sqrt(estimates.variances.shocks)
    for group, name in enumerate(named.groups):
        path = estimates.shared[group].tolist()
        tables["shared_components"] += [(name, *entry) for entry in zip(periods, path, strict=True)]
    usual, caution = np.broadcast_arrays(estimates.variances.usual, estimates.variances.caution)
    for name, *numbers in zip(names, usual.tolist(), caution.tolist(), strict=True):
        tables["shared_variances"] += [
            (name, *entry) for entry in zip(VARIANCES, *numbers, strict=True)
        ]
    tables["shared_shocks"] += [
        (names[at], periods[t], SHOCKS[kind], deviations[at, kind, t])
        for at, kind, t in np.argwhere(deviations > SMALLEST_SHOCK).tolist()
    ]

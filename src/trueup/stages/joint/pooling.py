"""Series that share movements through the classification."""

from collections.abc import Collection, Mapping

import numpy as np
from scipy.sparse import csr_array

from trueup.core.arrays import Matrix, Vector
from trueup.core.classification.sources import Figures
from trueup.core.constraints.threads import each, on_threads
from trueup.core.models.guard import fault
from trueup.core.models.scales import recentring
from trueup.core.pooling.bands import band_of, completed
from trueup.core.pooling.components import SHOCKS, VARIANCES
from trueup.core.pooling.conditioning import Conditioned
from trueup.core.pooling.estimation import estimate
from trueup.core.pooling.family import Variances
from trueup.periods import format_period
from trueup.stages.data.pooled import POOLED
from trueup.stages.data.remarks import Remark
from trueup.stages.data.view import ReleaseData
from trueup.stages.execution.workers import single_threaded_algebra
from trueup.stages.joint.families import NamedFamily, families
from trueup.stages.joint.signals import JointResults, JointSignal, over_panel

SMALLEST_SHOCK = 1e-3
"""A shock with a smaller standard deviation has faded, and is not listed."""


class _Estimates:
    """A family's signals in levels, and their errors. `faults` say why any was refused."""

    def __init__(self, named: NamedFamily, data: ReleaseData):
        self.named, self._data = named, data
        self.variances: Variances = estimate(named.family)
        self.model = Conditioned(named.family, self.variances).prepare_errors()
        self._numbers = {name: number for number, name in enumerate(named.cells)}
        self.values: dict[str, Vector] = {}
        self.faults: dict[str, str] = {}
        self._slopes: dict[str, Vector] = {}
        self._bands: dict[str, Matrix] = {}
        for name, (value, slope, band) in each(self._cell, named.cells).items():
            error = named.family.cells[self._numbers[name]].error
            if found := fault(data.surveys[name], error, value[self.span(name)]):
                self.faults[name] = found
            else:
                self.values[name], self._slopes[name], self._bands[name] = value, slope, band

    @property
    def names(self) -> Collection[str]:
        return self.values.keys()

    def span(self, name: str) -> slice:
        survey = self._data.surveys[name]
        first = survey.origin - self.named.family.origin
        return slice(first, first + len(survey.values))

    def covariance(self, weights: Mapping[str, float]) -> Matrix:
        if len(weights) > 1:
            return self._laid(self.model.sum_covariance(self._weights(weights)))
        ((name, weight),) = weights.items()
        return self._laid(weight**2 * completed(self._bands[name]))

    def responses(self, weights: Mapping[str, float], to: Collection[str]) -> dict[str, Matrix]:
        found = self.model.responses(self._weights(weights), [self._numbers[it] for it in to])
        slopes = {name: np.where(self._slopes[name] > 0, self._slopes[name], np.inf) for name in to}
        return {name: self._laid(found[self._numbers[name]] / slopes[name]) for name in to}

    def _weights(self, weights: Mapping[str, float]) -> dict[int, Vector]:
        return {self._numbers[name]: it * self._slopes[name] for name, it in weights.items()}

    def _laid(self, matrix: Matrix) -> Matrix:
        first = self.named.family.origin - self._data.panel.origin
        return over_panel(matrix, slice(first, first + len(matrix)), self._data.panel.length)

    def _cell(self, name: str) -> tuple[Vector, Vector, Matrix]:
        number, span = self._numbers[name], self.span(name)
        mean, covariance = self.model.mean(number), self.model.covariance(number)
        value, slope = np.full(len(mean), np.nan), np.zeros(len(mean))
        scale = self.named.scales[number]
        shift = recentring(scale.values, scale.errors, mean[span])
        value[span], slope[span] = scale.signal(mean[span] + shift, covariance.diagonal()[span])
        return value, slope, np.column_stack(band_of(covariance * np.outer(slope, slope)))


def run(data: ReleaseData, taken: Collection[str]) -> JointResults:
    """Model each family of series together, leaving out those `taken` by another joint model."""
    found, remarks = families(data, taken)
    signals: dict[str, JointSignal] = {}
    tables: dict[str, list[tuple[object, ...]]] = {
        name: [] for name in ("shared_components", "shared_variances", "shared_shocks")
    }
    errors = []
    for named in found:
        try:
            with single_threaded_algebra(), on_threads(data.workers.count):
                made = _Estimates(named, data)
        except np.linalg.LinAlgError:
            remarks += [_alone(it, "its signal was lost in rounding") for it in named.cells]
            continue
        remarks += [_alone(*it) for it in made.faults.items()]
        for name, value in (made.values | _supplied_sums(made, data, taken)).items():
            span = made.span(name)
            signals[name] = JointSignal(value[span], np.full(len(value[span]), np.nan), POOLED)
        errors.append(made)
        _describe(made, tables)
    return JointResults(signals, tables, remarks, errors)


def _alone(name: str, reason: str) -> Remark:
    message = f"{name} is modelled alone, because in the model that it shares {reason}."
    return Remark(name, None, "pooling_failed", message)


def _supplied_sums(
    made: _Estimates, data: ReleaseData, taken: Collection[str]
) -> dict[str, Vector]:
    """Give a total that is only the sum of the same sample its parts' signal, not its own."""
    found = {}
    for total, weights in data.hierarchy.leaves.items():
        survey = None if total in data.hierarchy.changing else data.surveys.get(total)
        if survey is None or total in taken or not weights.keys() <= made.values.keys():
            continue
        span, names = made.span(total), [total, *weights]
        value = np.array([*weights.values()]) @ np.array([made.values[it] for it in weights])
        inside = span.start >= 0 and span.stop <= len(value) and np.isfinite(value[span]).all()
        if not (inside and survey.sampled and data.settings.model.for_series(total).pools):
            continue
        figures = np.full((2, len(names), len(value)), np.nan)
        for row, name in enumerate(names):
            figures[:, row, made.span(name)] = data.surveys[name].values, data.surveys[name].se
        gap = csr_array([[-1.0, *weights.values()]])
        sourced = Figures.of(*figures).other_source(gap, np.array([0])).any()
        if not sourced and np.isfinite(figures[0][:, np.isfinite(figures[0, 0])]).all():
            found[total] = value
    return found


def _periods(named: NamedFamily) -> list[str]:
    family = named.family
    return [format_period(family.origin + t, family.frequency) for t in range(family.length)]


def _describe(made: _Estimates, tables: dict[str, list[tuple[object, ...]]]) -> None:
    named, periods = made.named, _periods(made.named)
    names, deviations = [*named.groups, *named.cells], np.sqrt(made.variances.shocks)
    for group, name in enumerate(named.groups):
        path = made.model.shared[group].tolist()
        tables["shared_components"] += [(name, *it) for it in zip(periods, path, strict=True)]
    for name, usual in zip(names, made.variances.usual.tolist(), strict=True):
        tables["shared_variances"] += [(name, *it) for it in zip(VARIANCES, usual, strict=True)]
    tables["shared_shocks"] += [
        (names[at], periods[t], SHOCKS[kind], deviations[at, kind, t])
        for at, kind, t in np.argwhere(deviations > SMALLEST_SHOCK).tolist()
    ]

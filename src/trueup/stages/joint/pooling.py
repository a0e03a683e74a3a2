"""Series that share movements through the classification."""

from collections.abc import Collection

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from trueup.core.arrays import Matrix, Vector
from trueup.core.classification.sources import Figures
from trueup.core.constraints.threads import each, on_threads
from trueup.core.models.signal import from_logs
from trueup.core.pooling.bands import band_of
from trueup.core.pooling.components import SHOCKS, VARIANCES
from trueup.core.pooling.conditioning import Conditioned
from trueup.core.pooling.estimation import estimate
from trueup.core.pooling.family import Variances
from trueup.periods import format_period
from trueup.stages.data.pooled import CORRELATIONS, POOLED
from trueup.stages.data.remarks import Remark
from trueup.stages.data.view import ReleaseData
from trueup.stages.execution.workers import single_threaded_algebra
from trueup.stages.joint.families import NamedFamily, families
from trueup.stages.joint.signals import JointResults, JointSignal

SMALLEST_SHOCK = 1e-3
"""A shock with a smaller standard deviation has faded, and is not listed."""


class _Estimates:
    """A family's signals in levels, and the errors of each and of their totals."""

    def __init__(self, named: NamedFamily, data: ReleaseData):
        self.named, self._data = named, data
        self.variances: Variances = estimate(named.family)
        self.model = Conditioned(named.family, self.variances).prepare_errors()
        self.values: dict[str, Vector] = {}
        self.bands: dict[str, tuple[Vector, Matrix]] = {}
        self._numbers = {name: number for number, name in enumerate(named.cells)}
        self._slopes: dict[str, Vector] = {}
        for name, (value, slope, band) in each(self._cell, named.cells).items():
            self.values[name], self._slopes[name], self.bands[name] = value, slope, band
        leaves = data.hierarchy.leaves
        self.totals = [it for it in leaves if len(leaves[it].keys() & self._numbers.keys()) > 1]
        self.bands |= each(self._total, self.totals)

    def span(self, name: str) -> slice:
        survey = self._data.surveys[name]
        first = survey.origin - self.named.family.origin
        return slice(first, first + len(survey.values))

    def _cell(self, name: str) -> tuple[Vector, Vector, tuple[Vector, Matrix]]:
        number, span = self._numbers[name], self.span(name)
        cell, covariance = self.named.family.cells[number], self.model.covariance(number)
        level = from_logs(cell.logs, cell.cv, self.model.mean(number), covariance.diagonal())
        exact = np.isfinite(cell.logs) & (cell.cv == 0)
        value = np.full(len(level), np.nan)
        value[span] = np.where(exact[span], self._data.surveys[name].values, level[span])
        slope = np.where(exact, 0.0, np.nan_to_num(value))
        return value, slope, band_of(covariance * np.outer(slope, slope))

    def _total(self, total: str) -> tuple[Vector, Matrix]:
        weights = {
            self._numbers[name]: weight * self._slopes[name]
            for name, weight in self._data.hierarchy.leaves[total].items()
            if name in self._numbers
        }
        return band_of(self.model.sum_covariance(weights))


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
            message = "is modelled alone, because the model that it shares was lost in rounding."
            remarks += [Remark(it, None, "pooling_failed", f"{it} {message}") for it in named.cells]
            continue
        for name, value in (made.values | _supplied_sums(made, data, taken)).items():
            span = made.span(name)
            signals[name] = JointSignal(value[span], made.bands[name][0][span], POOLED)
        errors.append(_errors(made))
        _describe(made, tables)
    stored = {"pooled_errors": pd.concat(errors, ignore_index=True) if errors else ()}
    return JointResults(signals, {**tables, **stored}, remarks)


def _supplied_sums(
    made: _Estimates, data: ReleaseData, taken: Collection[str]
) -> dict[str, Vector]:
    """Give a total that is only the sum of the same sample its parts' signal, not its own."""
    found = {}
    for total in made.totals:
        weights, survey = data.hierarchy.leaves[total], data.surveys.get(total)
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


def _errors(made: _Estimates) -> pd.DataFrame:
    periods, names = _periods(made.named), sorted(made.bands)
    numbers = np.vstack([np.column_stack(made.bands[name]) for name in names])
    table = pd.DataFrame(numbers, columns=["se", *CORRELATIONS])
    table.insert(0, "period", periods * len(names))
    table.insert(0, "series", np.repeat(names, len(periods)))
    return table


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

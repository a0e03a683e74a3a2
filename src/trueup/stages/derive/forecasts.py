"""The signals' forecasts, carried over to the published series."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from trueup.core.arrays import Indices, Matrix, Vector
from trueup.core.movements import Errors
from trueup.core.uncertainty.replicates import spread
from trueup.stages.data.comovement import as_they_move
from trueup.stages.data.hierarchy import Breakdown, Hierarchy
from trueup.stages.data.measuring import rounded_errors
from trueup.stages.data.panel import Panel
from trueup.stages.data.tables import KEYS, Made
from trueup.stages.data.view import ReleaseData
from trueup.stages.derive.breakdowns import fineness
from trueup.stages.execution.workers import single_threaded_algebra
from trueup.stages.models import from_published

RECENT = 3
"""The latest periods from which the published scale is taken."""


@dataclass(frozen=True)
class _Forecasts:
    """Forecasts by series and period, and each of `Errors` for them. The arrays are overwritten."""

    values: Matrix
    errors: Errors

    def blank(self, row: int, periods: slice = slice(None)) -> None:
        """Remove a series' forecasts."""
        for array in (self.values, *self.errors):
            array[row, periods] = np.nan

    def blank_errors(self, row: int) -> None:
        """Remove only their standard errors."""
        for array in self.errors:
            array[row] = np.nan


class _Anchors(NamedTuple):
    """For each series, the period whose published figure hands its error on to the forecasts.

    `loadings` say how much of that error each forecast has, and `signal_se` is the standard error
    of the signal in that period, on the published scale.
    """

    periods: Indices
    loadings: Matrix
    signal_se: Vector


class _Sum(NamedTuple):
    """The row of a total that has no forecast of its own, and its parts' rows and weights."""

    total: int
    parts: list[int]
    weights: Vector


def rescaled_forecasts(data: ReleaseData) -> Made:
    """Scale each forecast as the series lately was, and sum totals that have none of their own.

        forecast = the signal's forecast Σ published / Σ signal,    summed over `RECENT` periods
        variance = the model's variance - (loading signal_se)² + (loading published_se)²

    So the error that a forecast inherits from the last signal is exchanged for that of the last
    published figure. A series whose last figure is blank has no forecast, since it would come close
    to that figure. One whose signal has seen any withheld figure is forecast from its published
    figures instead.
    """
    signals = data["signal_forecasts"]
    if signals.empty:
        return {"forecasts": []}
    past = Panel.of(data["published"])
    horizon = max(signals.groupby("series").size())
    panel = replace(past, stops=past.stops + horizon)
    published, se = panel.arrays(data["published"], "estimate", "se")
    informed = data["informed_forecasts"]["series"].unique()

    def latest(own: str, with_covariates: str, *columns: str) -> list[Matrix]:
        arrays = (panel.arrays(data[table], *columns) for table in (with_covariates, own))
        return [*np.where(np.isin(panel.names, informed)[:, None], *arrays)]

    signal, signal_se = latest("signal", "informed", "value", "se")
    values, *errors = latest("signal_forecasts", "informed_forecasts", "value", *Errors._fields)
    forecasts = _Forecasts(values, Errors(*errors))
    guarded = data["suppressions"].query("surveyed")["series"].unique()
    for row in (panel.rows[name] for name in guarded if name in panel.rows):
        if np.isfinite(forecasts.values[row]).any():
            _refit(forecasts, row, published[row], past)
            if np.isnan(se[row]).all():
                forecasts.blank_errors(row)
            signal[row], signal_se[row] = published[row], 0.0
    anchors = _rescale(forecasts, past, published, signal, signal_se)
    future_errors = _exchange_inherited_errors(forecasts, anchors, se)
    sums = _sum_totals(forecasts, past, data.hierarchy.at(int(past.ordinals[-1])), published)
    if sums and np.isfinite(future_errors).any():
        ahead = slice(int(past.stops.min()), None)
        of_sums = _errors_of_sums(
            data, past, sums, anchors.periods, anchors.loadings[:, ahead], future_errors[..., ahead]
        )
        for array, of_totals in zip(forecasts.errors, of_sums, strict=True):
            array[[total for total, _, _ in sums], ahead] = of_totals
    table = replace(panel, starts=past.stops).table(
        value=forecasts.values, **forecasts.errors._asdict()
    )
    parts_of_signal = signals.drop(columns=["value", *Errors._fields])
    parts_of_signal = parts_of_signal[~signals["series"].isin([*guarded, *informed])]
    return {"forecasts": table.dropna(subset="value").merge(parts_of_signal, "left", KEYS)}


def _refit(forecasts: _Forecasts, row: int, published: Vector, past: Panel) -> None:
    """Replace a series' forecasts by those of a model of its published figures."""
    refitted = from_published(published, past.frequency, past.origin)
    if not refitted:
        forecasts.blank(row)
        return
    forecasts.values[row], errors = refitted
    for array, refitted_errors in zip(forecasts.errors, errors, strict=True):
        array[row] = refitted_errors
    forecasts.blank(row, slice(past.stops[row]))


def _rescale(
    forecasts: _Forecasts, past: Panel, published: Matrix, signal: Matrix, signal_se: Matrix
) -> _Anchors:
    """Move the forecasts to the published scale: by a ratio if all is positive, else by a gap."""
    periods, loadings = past.stops - 1, np.zeros(published.shape)
    scales = np.ones(len(periods))
    for row, stop in enumerate(past.stops.tolist()):
        known = np.isfinite(published[row, :stop] + signal[row, :stop])
        if not (len(known) and known[-1]):
            forecasts.blank(row)
            continue
        nonzero = known & (signal[row, :stop] != 0)  # A closure shows no scale.
        recent = np.flatnonzero(nonzero if nonzero.any() else known)[-RECENT:]
        recent_figures, recent_signal = published[row, recent], signal[row, recent]
        if (recent_figures > 0).all() and (recent_signal > 0).all():
            scales[row] = recent_figures.sum() / recent_signal.sum()
            for array in (forecasts.values, *forecasts.errors):
                array[row] *= scales[row]
            periods[row] = recent[-1]
            loadings[row] = forecasts.values[row] / recent_figures[-1]
        else:
            forecasts.values[row] += (recent_figures - recent_signal).mean()
            loadings[row] = 1.0
    return _Anchors(periods, loadings, scales * signal_se[np.arange(len(periods)), periods])


def _exchange_inherited_errors(
    forecasts: _Forecasts, anchors: _Anchors, published_se: Matrix
) -> Matrix:
    """Give each level the error of the last published figure, in place of the last signal's.

    Return each of `Errors` as far as it comes from the future. Changes inherit nothing. Where a
    forecast would inherit more than its whole error, its loading is reduced to fit.
    """
    se, loadings = forecasts.errors.se, anchors.loadings
    inherited = np.abs(loadings) * anchors.signal_se[:, None]
    loadings *= np.divide(se, inherited, out=np.ones(se.shape), where=inherited > se)
    future_se = np.sqrt((se**2 - inherited**2).clip(0))
    last_se = published_se[np.arange(len(se)), anchors.periods]
    se[:] = np.hypot(future_se, loadings * last_se[:, None])
    return np.array(forecasts.errors._replace(se=future_se))


def _sum_totals(
    forecasts: _Forecasts, past: Panel, hierarchy: Hierarchy, published: Matrix
) -> list[_Sum]:
    """Sum the parts' forecasts for each total that has none, and list those, lowest first.

    Of a total's breakdowns, the finest serves among those whose parts all have forecasts.
    """

    def merit(breakdown: Breakdown) -> tuple[int, object]:
        rows = [past.rows[part] for part in breakdown.parts]
        reach = np.isfinite(forecasts.values[rows]).all(axis=0).sum()
        return int(reach), fineness(breakdown, past, figures)

    sums, figures = [], np.hstack([published, forecasts.values])
    for name, breakdowns in groupby(hierarchy.in_order(), attrgetter("total")):
        if name not in past.rows:
            continue
        total = past.rows[name]
        has_own = not np.isnan(forecasts.values[total]).all()
        ends_blank = not np.isfinite(published[total, past.stops[total] - 1])
        candidates = [own for own in breakdowns if own.parts.keys() <= past.rows.keys()]
        if has_own or ends_blank or not candidates:
            continue
        chosen = max(candidates, key=merit).parts
        parts, weights = [past.rows[part] for part in chosen], np.array([*chosen.values()])
        forecasts.values[total] = weights @ forecasts.values[parts]
        forecasts.blank_errors(total)
        sums.append(_Sum(total, parts, weights))
    return sums


def _errors_of_sums(
    data: ReleaseData,
    past: Panel,
    sums: Sequence[_Sum],
    anchor_periods: Indices,
    loadings: Matrix,
    future_errors: Matrix,
) -> Matrix:
    """Return each of `Errors` for the totals that are sums of forecasts, by total and period.

    A part's level has `loadings` times the error of its figure in its anchor period. The errors
    still to come have the sizes in `future_errors`, and are related as the series' adjusted changes
    have been.
    """
    reconciled = data.errors("reconciled")
    anchor_replicates = np.array(
        [
            reconciled.survey[reconciled.panel.rows[name]][period]
            for name, period in zip(past.names, anchor_periods, strict=True)
        ]
    )
    ordinal = past.ordinals[-1:] + 1
    draws = np.vstack([data.draws.unit(name, "forecast", ordinal) for name in past.names])
    (adjusted,) = past.arrays(data["published"], "seasonally_adjusted")
    with single_threaded_algebra():
        draws = as_they_move(data, past, adjusted)(draws)

    def of_totals(sizes: Matrix, replicates: Matrix) -> Matrix:
        """Return the totals' standard errors, if a part's error is its size times its replicate."""
        by_total: dict[int, Matrix] = {}
        for total, parts, weights in sums:
            by_part = (
                by_total[part] if part in by_total else np.outer(sizes[part], replicates[part])
                for part in parts
            )
            terms = (weight * errors for weight, errors in zip(weights, by_part, strict=True))
            by_total[total] = np.asarray(sum(terms))
        return np.array([spread(errors) for errors in by_total.values()])

    future = Errors(*(of_totals(sizes, draws) for sizes in future_errors))
    inherited = of_totals(loadings, anchor_replicates)
    errors = np.array(future._replace(se=np.hypot(future.se, inherited)))
    steps = np.nan_to_num(past.arrays(data["guarded_totals"], "step")[0])
    last_steps = np.array([steps[total, past.stops[total] - 1] for total, _, _ in sums])
    return rounded_errors(errors, np.broadcast_to(last_steps[:, None], errors.shape))

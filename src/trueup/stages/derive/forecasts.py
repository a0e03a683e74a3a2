"""The signals' forecasts, carried over to the published series."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from trueup.core.arrays import Indices, Matrix, Vector
from trueup.core.movements import Errors
from trueup.core.uncertainty.replicates import spread
from trueup.stages.data.comovement import as_they_move
from trueup.stages.data.measuring import rounded_errors
from trueup.stages.data.panel import Panel
from trueup.stages.data.tables import KEYS, Made
from trueup.stages.data.view import ReleaseData
from trueup.stages.execution.workers import single_threaded_algebra
from trueup.stages.models import from_published

RECENT = 3
"""The latest periods from which the published scale is taken."""


def rescaled_forecasts(data: ReleaseData) -> Made:
    """Scale each forecast as the series lately was, and sum totals that have none of their own.

    A series whose last figure is blank has none, since it would come close to that figure. One
    whose signal has seen any withheld figure is forecast from its published figures instead.
    """
    signals = data["signal_forecasts"]
    if signals.empty:
        return {"forecasts": []}
    past = Panel.of(data["published"])
    horizon = max(signals.groupby("series").size())
    panel = replace(past, stops=past.stops + horizon)
    published, se = panel.arrays(data["published"], "estimate", "se")
    signal, signal_se = panel.arrays(data["signal"], "value", "se")
    columns = np.array(panel.arrays(signals, "value", *Errors._fields))
    guarded = data["suppressions"].query("surveyed")["series"].unique()
    for row in (panel.rows[name] for name in guarded if name in panel.rows):
        if np.isfinite(columns[0, row]).any():
            refitted = from_published(published[row], panel.frequency, panel.origin)
            columns[:, row] = [refitted[0], *refitted[1]] if refitted else np.nan
            columns[:, row, : past.stops[row]] = np.nan
            if np.isnan(se[row]).all():
                columns[1:, row] = np.nan
            signal[row], signal_se[row] = published[row], 0.0
    carried, latest = np.zeros(published.shape), past.stops - 1
    for row, stop in enumerate(past.stops.tolist()):
        known = np.isfinite(published[row, :stop] + signal[row, :stop])
        telling = np.flatnonzero(known & (signal[row, :stop] != 0))  # A closure shows no scale.
        recent = (telling if len(telling) else np.flatnonzero(known))[-RECENT:]
        new, old = published[row, recent], signal[row, recent]
        if not (len(known) and known[-1]):
            columns[:, row] = np.nan
        elif (new > 0).all() and (old > 0).all():
            columns[:, row] *= (scale := new.sum() / old.sum())
            carried[row] = columns[0, row] / new[-1]
            latest[row] = recent[-1]
            signal_se[row] *= scale
        else:
            columns[0, row] += (new - old).mean()
            carried[row] = 1.0
    # A forecast has the last figure's error, and what its model adds to that of its own signal.
    last = np.arange(len(past.names)), latest
    inherited = np.abs(carried) * signal_se[last][:, None]
    carried *= np.divide(
        columns[1], inherited, np.ones(carried.shape), where=inherited > columns[1]
    )
    future = columns[1:].copy()
    future[0] = np.sqrt((columns[1] ** 2 - inherited**2).clip(0))
    columns[1] = np.hypot(future[0], carried * se[last][:, None])
    summed = []
    hierarchy = data.hierarchy.at(int(past.ordinals[-1]))
    for total in (name for name in hierarchy.upwards if name in panel.rows):
        row, terms = panel.rows[total], next(iter(hierarchy.totals[total].values()))
        if (
            np.isnan(columns[0, row]).all()
            and terms.keys() <= panel.rows.keys()
            and np.isfinite(published[row, past.stops[row] - 1])
        ):
            parts, weights = [panel.rows[name] for name in terms], np.array([*terms.values()])
            columns[0, row], columns[1:, row] = weights @ columns[0, parts], np.nan
            summed.append((row, parts, weights))
    if summed and np.isfinite(future).any():
        rows, ahead = [row for row, _, _ in summed], slice(int(past.stops.min()), None)
        errors = _errors_of_sums(data, past, summed, latest, carried[:, ahead], future[:, :, ahead])
        columns[1:, rows, ahead] = errors
    table = replace(panel, starts=past.stops).table(
        **dict(zip(("value", *Errors._fields), columns, strict=True))
    )
    parts_of_signal = signals.drop(columns=["value", *Errors._fields])
    parts_of_signal = parts_of_signal[~signals["series"].isin(guarded)]
    return {"forecasts": table.dropna(subset="value").merge(parts_of_signal, "left", KEYS)}


def _errors_of_sums(
    data: ReleaseData,
    past: Panel,
    summed: Sequence[tuple[int, list[int], Vector]],
    last: Indices,
    carried: Matrix,
    future: Matrix,
) -> Matrix:
    """Return each of `Errors` for the totals that are sums of forecasts, lowest first.

    A level has `carried` times the error of its series' `last` figure. The errors still to come, of
    the sizes in `future`, are related as the series' adjusted changes have been.
    """
    reconciled, rows = data.errors("reconciled"), range(len(past.names))
    error_rows = [reconciled.panel.rows[name] for name in past.names]
    latest = np.array([reconciled.survey[error_rows[row]][last[row]] for row in rows])
    ordinal = past.ordinals[-1:] + 1
    draws = np.vstack([data.draws.unit(name, "forecast", ordinal) for name in past.names])
    (adjusted,) = past.arrays(data["published"], "seasonally_adjusted")
    with single_threaded_algebra():
        draws = as_they_move(data, past, adjusted)(draws)

    def of_totals(sizes: Matrix, replicates: Matrix) -> Matrix:
        sums: dict[int, Matrix] = {}
        for row, parts, weights in summed:
            terms = (
                sums[part] if part in sums else np.outer(sizes[part], replicates[part])
                for part in parts
            )
            sums[row] = np.asarray(sum(map(np.multiply, weights, terms)))
        return np.array([spread(errors) for errors in sums.values()])

    errors = np.array([of_totals(sizes, draws) for sizes in future])
    errors[0] = np.hypot(errors[0], of_totals(carried, latest))
    steps = np.nan_to_num(past.arrays(data["guarded_totals"], "step")[0])
    own_steps = np.array([steps[row, past.stops[row] - 1] for row, _, _ in summed])
    return rounded_errors(errors, np.broadcast_to(own_steps[:, None], errors.shape))

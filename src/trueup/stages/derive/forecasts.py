"""The signals' forecasts, carried over to the published series."""

from dataclasses import replace

import numpy as np

from trueup.core.movements import Errors
from trueup.stages.data.panel import Panel
from trueup.stages.data.tables import KEYS, Made
from trueup.stages.data.view import ReleaseData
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
    for row in (panel.rows[it] for it in guarded if it in panel.rows):
        if np.isfinite(columns[0, row]).any():
            own = from_published(published[row], panel.frequency, panel.origin)
            columns[:, row] = [own[0], *own[1]] if own else np.nan
            columns[:, row, : past.stops[row]] = np.nan
            if np.isnan(se[row]).all():
                columns[1:, row] = np.nan
            signal[row], signal_se[row] = published[row], 0.0
    for row, stop in enumerate(past.stops.tolist()):
        recent = slice(max(stop - RECENT, 0), stop)
        known = np.isfinite(published[row, recent] + signal[row, recent])
        new, old = (it[row, recent][known] for it in (published, signal))
        if not (len(known) and known[-1]):
            columns[:, row] = np.nan
        elif (new > 0).all() and (old > 0).all():
            columns[:, row] *= (scale := new.sum() / old.sum())
            added = se[row, stop - 1] ** 2 - (scale * signal_se[row, stop - 1]) ** 2
            columns[1, row] = np.hypot(
                columns[1, row], np.sqrt(max(added, 0)) / new[-1] * columns[0, row]
            )
        else:
            columns[0, row] += (new - old).mean()
    hierarchy = data.hierarchy.at(int(past.ordinals[-1]))
    for total in (it for it in hierarchy.upwards if it in panel.rows):
        row, terms = panel.rows[total], next(iter(hierarchy.totals[total].values()))
        if (
            np.isnan(columns[0, row]).all()
            and terms.keys() <= panel.rows.keys()
            and np.isfinite(published[row, past.stops[row] - 1])
        ):
            parts, weights = [panel.rows[it] for it in terms], np.array([*terms.values()])
            # How far the parts' forecasts err together is not known, so this is the most.
            columns[0, row], columns[1:, row] = (
                weights @ columns[0, parts],
                np.abs(weights) @ columns[1:, parts],
            )
    table = replace(panel, starts=past.stops).table(
        **dict(zip(("value", *Errors._fields), columns, strict=True))
    )
    parts_of_signal = signals.drop(columns=["value", *Errors._fields])
    parts_of_signal = parts_of_signal[~signals["series"].isin(guarded)]
    return {"forecasts": table.dropna(subset="value").merge(parts_of_signal, "left", KEYS)}

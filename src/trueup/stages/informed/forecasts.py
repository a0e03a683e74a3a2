"""Forecasts that have seen the covariates, which may run ahead of the survey."""

from dataclasses import replace

import numpy as np

from trueup.core.covariance import scaled
from trueup.core.movements import Errors
from trueup.stages.data.requests import with_summed_totals
from trueup.stages.data.tables import Made
from trueup.stages.data.view import ReleaseData
from trueup.stages.execution.workers import on_all_threads
from trueup.stages.informed.signals import Signals
from trueup.stages.informed.steps import stored_fits, walk


def review(given: ReleaseData) -> Made:
    """Extend each signal by its own model's forecasts, and move the whole by the covariates."""
    forecasts = given["signal_forecasts"]
    if given["informed"].empty or forecasts.empty:
        return {"informed_forecasts": []}
    data = with_summed_totals(given)[0]
    past, horizon = Signals.of_release(data), max(forecasts.groupby("series").size())
    panel = replace(past.panel, stops=past.panel.stops + horizon)
    values, *errors = panel.arrays(forecasts, "value", *Errors._fields)
    (own,) = past.panel.arrays(data["signal"], "value")
    for row, name in enumerate(panel.names):
        last = past.panel.stops[row] - 1
        now, alone = past.values[row, last], own[row, last]
        if name in data.surveys and data.surveys[name].never_negative:
            values[row] *= now / alone if alone > 0 else 1.0
        else:
            values[row] += now - alone
    margins = (0, 0), (0, horizon)
    surveyed = np.pad(past.panel.covered, margins)
    signals = replace(
        past,
        panel=panel,
        values=np.where(surveyed, np.pad(past.values, margins), values),
        se=np.where(surveyed, np.pad(past.se, margins), errors[0]),
        horizon=horizon,
    )
    with on_all_threads(data.workers):
        for step, _ in walk(signals, stored_fits(signals)):
            if not step.target.leaves:
                left = scaled(step.model.errors()[step.own, step.own], step.slope)
                row, span = panel.rows[step.target.name], signals.span(step.target)
                for column, new in zip(
                    errors, Errors.from_covariance(left, panel.frequency), strict=True
                ):
                    old = column[row, span]
                    column[row, span] = np.sqrt(old**2 + step.weight * (new**2 - old**2))
    columns = dict(zip(("value", *Errors._fields), (signals.values, *errors), strict=True))
    table = replace(panel, starts=past.panel.stops).table(**columns).dropna(subset="value")
    moved = table["series"].isin(data["informed"]["series"].unique())
    return {"informed_forecasts": table[moved].reset_index(drop=True)}

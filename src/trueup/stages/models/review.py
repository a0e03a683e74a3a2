"""Examine the stored models. Nothing here decides a figure."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import TypeVar

import numpy as np
import pandas as pd

from trueup.core.models.fitted import Fit
from trueup.core.models.review import COLUMNS, Columns, review, smoothed_components
from trueup.stages.data.panel import Panel
from trueup.stages.data.requests import with_summed_totals
from trueup.stages.data.surveys import gather
from trueup.stages.data.tables import Made
from trueup.stages.data.view import ReleaseData
from trueup.stages.models.records import StoredModels

Outcome = TypeVar("Outcome")


def model_components(data: ReleaseData) -> pd.DataFrame:
    """Return the `components` table alone."""
    components = _each(data, lambda _, fit: smoothed_components(fit), "smoothing")
    return _table(data.panel, components, "components")


def review_models(data: ReleaseData) -> Made:
    """Examine every model. Components are on the model's own scale."""
    data = with_summed_totals(data)[0]
    panel, section = data.panel, data.settings.model

    def horizon(name: str) -> int:
        asked = section.for_series(name).forecast_periods
        return panel.frequency if asked is None else asked

    reviews = _each(data, lambda name, fit: review(fit, horizon(name)), "checking models")
    horizons = np.array([horizon(name) if name in reviews else 0 for name in panel.names])
    ahead = replace(panel, starts=panel.stops, stops=panel.stops + horizons)
    made: Made = {
        "diagnostics": [
            (name, *test) for name, examined in reviews.items() for test in examined.tests
        ],
        "season_variances": [
            (name, *row) for name, examined in reviews.items() for row in examined.seasons
        ],
        "likelihood_ratios": [
            (name, *test) for name, examined in reviews.items() for test in examined.ratios
        ],
    }
    for table in COLUMNS:
        columns = {name: examined.tables[table] for name, examined in reviews.items()}
        made[table] = _table(ahead if table == "forecasts" else panel, columns, table)
    made["signal_forecasts"] = made.pop("forecasts")
    return made


def _each(data: ReleaseData, work: Callable[[str, Fit], Outcome], label: str) -> dict[str, Outcome]:
    stored, surveys = StoredModels.of(data), data.surveys

    def examine(name: str) -> dict[str, Outcome]:
        fit = stored.fit(name, surveys[name])
        return {name: work(name, fit)} if fit else {}

    outcomes = data.workers.map(examine, list(surveys), label)
    return {name: outcome for of_series in outcomes for name, outcome in of_series.items()}


def _table(panel: Panel, by_series: Mapping[str, Columns], table: str) -> pd.DataFrame:
    columns = {
        name: [of_series[name] for of_series in by_series.values()] for name in COLUMNS[table]
    }
    return panel.table(
        **{name: gather(panel, list(by_series), column) for name, column in columns.items()}
    )

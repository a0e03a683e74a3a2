"""What the adjustment of one series takes and gives, and where that comes from."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from trueup.core.arrays import Mask, Vector
from trueup.core.models.adjustment import Factors, SeasonallyAdjusted
from trueup.core.models.selection import SEASONAL_YEARS
from trueup.core.models.survey import Survey
from trueup.settings.adjust import OF_X13, AdjustSettings
from trueup.settings.model import ModelSettings
from trueup.stages.adjust.factors import kept_factors
from trueup.stages.data.panel import Panel
from trueup.stages.data.remarks import Remark
from trueup.stages.data.showing import suppressed
from trueup.stages.data.surveys import surveys_over
from trueup.stages.data.view import ReleaseData
from trueup.stages.models import (
    Inherited,
    ModelRecord,
    form_of,
    inherited_models,
    kept_table,
    prepare_engine,
)


class X13Model(NamedTuple):
    """What X-13 chose, and its verdict. `variables` are its own regressors but for outliers."""

    series: str
    arima: str
    coefficients: str
    variables: str
    seasonal_filter: str
    trend_filter: int
    aicc: float
    m7: float
    q: float


@dataclass(frozen=True)
class Task:
    """A series to adjust. `raw` and `supplied` are the user's own figures, NaN where not given.

    The revision policy gives the `inherited` model, with its row of `x13_models` if X-13 made it,
    and the `forward` factors.
    """

    name: str
    series: Survey
    blank: Mask
    raw: Vector
    supplied: Vector
    settings: AdjustSettings
    model: ModelSettings
    inherited: Inherited | None = None
    x13: Mapping[Any, Any] | None = None
    forward: Factors | None = None

    @property
    def exact(self) -> Survey:
        """The series to model. Estimates of blank cells would teach a model its own guesses."""
        series = self.series
        enough = (series.observed & ~self.blank).sum() >= SEASONAL_YEARS * series.frequency
        values = np.where(self.blank & enough, np.nan, series.values)
        return replace(series, values=values, se=np.zeros(len(values)))

    @property
    def structural(self) -> Inherited | None:
        """The inherited model, unless it is X-13's."""
        return None if self.x13 else self.inherited

    def during(self, ordinals: range) -> "Task":
        """Keep only some periods."""
        series = self.series.during(ordinals)
        cut = slice(start := series.origin - self.series.origin, start + len(series.values))
        blank, raw, supplied = self.blank[cut], self.raw[cut], self.supplied[cut]
        return replace(self, series=series, blank=blank, raw=raw, supplied=supplied, forward=None)


@dataclass(frozen=True)
class AdjustedSeries:
    """An adjusted series, with the rows that describe its model if it has one.

    `kept` marks the factors that an earlier release fixed.
    """

    adjusted: SeasonallyAdjusted
    method: str
    model: ModelRecord | None = None
    remarks: list[Remark] = field(default_factory=list)
    effects: list[tuple[object, ...]] = field(default_factory=list)
    season_tests: list[tuple[object, ...]] = field(default_factory=list)
    x13: X13Model | None = None
    pace: float = np.nan
    kept: Mask | bool = False

    def saying(self, *remarks: Remark) -> "AdjustedSeries":
        """Put some remarks first."""
        return replace(self, remarks=[*remarks, *self.remarks])


def tasks_of(data: ReleaseData, panel: Panel, *, withheld: bool = False) -> list[Task]:
    """Return each reconciled series with its settings, and make the engine ready for them.

    A series lacks its withheld figures, or else a reader could adjust it again with trial values in
    their place until the published figures came out. With `withheld`, the tasks are instead the
    whole of just those series that have any.
    """
    raw, supplied = panel.arrays(data["estimates"], "value", "seasonally_adjusted")
    values, se, marked = panel.arrays(data["reconciled"], "value", "se", "blank")
    blank, hidden = (marked == 1) & np.isnan(raw), suppressed(data, panel)
    unseen = (
        np.broadcast_to(~hidden.any(axis=1, keepdims=True), hidden.shape) if withheld else hidden
    )
    for figures in (values, se, raw, supplied):
        figures[unseen] = np.nan
    # A supplied adjusted total is its parts' sum, so it would be a second equation in them.
    raw[panel.marked(data["guarded_totals"])] = np.nan
    settings, same = data.settings, _unchanged(data, panel)
    models = "adjustment_models", "adjustment_regression_effects"
    kept = inherited_models(data, panel.names, *models, same.__contains__)
    x13 = _by_series(kept_table(data, "x13_models")) if kept else {}
    surveys = surveys_over(panel, values, se)
    forward, tasks = (
        kept_factors(
            data,
            {series_name: surveys[series_name] for series_name in surveys if series_name in same},
        ),
        [],
    )
    for name, series in surveys.items():
        cells = panel.rows[name], panel.span(panel.rows[name])
        model = settings.adjust.model_for(name, settings.model)
        task = Task(
            name,
            data.dated(series, model),
            blank[cells],
            raw[cells],
            supplied[cells],
            settings.adjust.for_series(name),
            model,
            kept.get(name),
            x13.get(name) if name in kept else None,
            forward.get(name),
        )
        tasks.append(task)
    prepare_engine(data.workers)
    return tasks


def _by_series(table: pd.DataFrame) -> dict[str, Mapping[Any, Any]]:
    return {row["series"]: row for row in table.to_dict("records")}


def _unchanged(data: ReleaseData, panel: Panel) -> set[str]:
    """Name the series whose adjustment has the settings that it had in the previous release."""
    if "held" in data or not data.previous:
        return set(panel.names)
    now = data.settings.adjust, data.settings.model
    earlier: dict[str, Any] = now[0].given() | {"model": {}}
    if "previous_adjustment_settings" in data:
        earlier = json.loads(data["previous_adjustment_settings"]["json"].iloc[0])
    then = AdjustSettings.parse(earlier), data.previous.model_settings()

    def form(name: str, adjust: AdjustSettings, model: ModelSettings) -> object:
        method_settings = adjust.for_series(name).model_dump(include={"method", *OF_X13})
        return method_settings, form_of(adjust.model_for(name, model))

    return {name for name in panel.names if form(name, *then) == form(name, *now)}

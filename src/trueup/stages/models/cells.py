"""A modelled series in the form in which other series are modelled beside it."""

import numpy as np

from trueup.core.models.benchmarked_history import as_modelled
from trueup.core.models.effects import CALENDAR
from trueup.core.models.scales import Levels, Logs
from trueup.core.models.survey import Survey
from trueup.core.pooling.family import Cell
from trueup.settings.model import ModelSettings
from trueup.stages.models.records import ModelRecord, StoredModels

YEARLY_CHANGE = 0.07
"""A series without logs is put in a unit that makes its change on the year about this, or less."""
_FORM = (
    *("trend", "seasonal", "harmonics", "calendar", "outliers", "outlier_threshold"),
    *("variances", "periodic", "volatile_seasons", "span", "outlier_span", "not_outliers"),
    "coefficients",
)
_USUAL = ModelSettings()


def chosen_form(settings: ModelSettings) -> list[str]:
    """Name the settings by which the user has chosen the form of a series' model."""
    return [name for name in _FORM if getattr(settings, name) != getattr(_USUAL, name)]


def cell_scale(survey: Survey, record: ModelRecord, settings: ModelSettings) -> Logs | Levels:
    """Take logs, or else a unit in which the series moves about as much as logs do."""
    survey = as_modelled(survey, record.error, record.benchmarked_history)[0].opened
    smooth = record.smooth_se and survey.sampled
    if survey.never_negative and settings.scale != "none":
        return Logs.of(survey, smooth=smooth)
    values, year = survey.interpolated(), survey.frequency
    unit = float(np.abs(values).mean())
    if values.min() < 0 < values.max() and len(values) > year:
        unit = max(unit, float(np.std(values[year:] - values[:-year])) / YEARLY_CHANGE)
    return Levels.of(survey, smooth=smooth, unit=unit)


def as_cell(
    name: str,
    scale: Logs | Levels,
    stored: StoredModels,
    ordinals: range,
    groups: tuple[int, ...] = (),
) -> Cell:
    """Keep the user's own effects and any holidays. Shocks stand in for the outliers found."""
    survey, length, record = scale.survey, len(scale.values), stored.records[name]
    margins = survey.origin - ordinals.start, ordinals.stop - survey.origin - length
    columns = [
        np.pad(effect.column(survey.origin, length, survey.frequency), margins, "edge")
        for effect in stored.specification(name).effects
        if effect.values or not (effect.automatic or effect.kind in CALENDAR)
    ]
    return Cell(
        np.pad(scale.values, margins, constant_values=np.nan),
        np.pad(scale.errors, margins),
        as_modelled(survey, record.error, record.benchmarked_history)[1],
        np.reshape(columns, (len(columns), len(ordinals))).T,
        groups,
    )

"""The table of seasonal and calendar factors, and those that the review fixed."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from trueup.core.arrays import Mask, Vector
from trueup.core.models.adjustment import Factors, SeasonallyAdjusted
from trueup.core.models.survey import Survey
from trueup.stages.data.panel import Panel
from trueup.stages.data.surveys import gather
from trueup.stages.data.view import ReleaseData


def factor_table(
    panel: Panel, factors: Mapping[str, Factors], kept: Mapping[str, Mask | bool]
) -> pd.DataFrame:
    """Tabulate each series' factors, to a year after its end."""
    longer = replace(panel, stops=panel.stops + panel.frequency)
    seasonal, calendar, se, multiplicative, forward = (
        gather(longer, list(factors), [np.asarray(own(*it), float) for it in factors.items()])
        for own in (
            lambda _, it: it.seasonal,
            lambda _, it: it.calendar,
            lambda _, it: it.se,
            lambda _, it: it.multiplicative,
            lambda name, _: kept.get(name, False),
        )
    )
    return longer.table(
        factor=np.where(multiplicative == 1, seasonal * calendar, seasonal + calendar),
        seasonal=seasonal,
        calendar=calendar,
        multiplicative=multiplicative == 1,
        projected=np.arange(longer.length) >= panel.stops[:, None],
        forward=forward == 1,
        se=se,
    )


def keeps_factors(data: ReleaseData) -> bool:
    """Say whether the policy takes the factors from the previous release."""
    previous = data.previous
    return bool(previous and data.settings.revision.factors == "forward" and not previous.is_review)


def kept_factors(data: ReleaseData, surveys: Mapping[str, Survey]) -> dict[str, Factors]:
    """Return the previous release's factors over these series' periods, NaN where it has none."""
    if not (keeps_factors(data) and len(data.get("previous_factors", ()))):
        return {}
    return stored_factors(data["previous_factors"], surveys)


def stored_factors(table: pd.DataFrame, surveys: Mapping[str, Survey]) -> dict[str, Factors]:
    """Read a table of factors over these series' periods, NaN where it has none."""
    then, found = Panel.of(table), {}
    *arrays, multiplicative = then.arrays(table, "seasonal", "calendar", "se", "multiplicative")
    for name in surveys.keys() & then.rows.keys():
        survey, row = surveys[name], then.rows[name]
        places = survey.origin - then.origin + np.arange(len(survey.values) + survey.frequency)
        inside = (places >= 0) & (places < then.length)
        seasonal, calendar, se = (
            np.where(inside, it[row, places * inside], np.nan) for it in arrays
        )
        found[name] = Factors(seasonal, calendar, bool(np.nanmax(multiplicative[row])), se)
    return found


def with_forward_factors(
    found: SeasonallyAdjusted, values: Vector, forward: Factors
) -> tuple[SeasonallyAdjusted, Mask] | None:
    """Adjust by the factors that were fixed, unless they lack a period that has a figure."""
    own, kept = found.factors, np.isfinite(forward.seasonal + forward.calendar)
    if (~kept[: len(values)] & np.isfinite(values)).any():
        return None
    if forward.multiplicative == own.multiplicative:
        forward = replace(
            own,
            seasonal=np.where(kept, forward.seasonal, own.seasonal),
            calendar=np.where(kept, forward.calendar, own.calendar),
            se=np.where(kept, forward.se, own.se),
        )
    adjusted = forward.removed(values)
    adjusted = np.where(np.isnan(adjusted), found.values, adjusted)  # A closed season.
    return SeasonallyAdjusted(adjusted, found.trend, forward), kept

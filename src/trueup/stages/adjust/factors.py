"""The table of seasonal and calendar factors, and those that the review fixed."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from trueup.core.arrays import Mask, Matrix, Vector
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
    names = list(factors)

    def laid_out(by_series: Iterable[Vector | Mask | float]) -> Matrix:
        return gather(longer, names, [np.asarray(values, float) for values in by_series])

    seasonal = laid_out(factors[name].seasonal for name in names)
    calendar = laid_out(factors[name].calendar for name in names)
    multiplicative = laid_out(factors[name].multiplicative for name in names) == 1
    return longer.table(
        factor=np.where(multiplicative, seasonal * calendar, seasonal + calendar),
        seasonal=seasonal,
        calendar=calendar,
        multiplicative=multiplicative,
        projected=np.arange(longer.length) >= panel.stops[:, None],
        forward=laid_out(kept.get(name, False) for name in names) == 1,
        se=laid_out(factors[name].se for name in names),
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
    then, factors = Panel.of(table), {}
    *arrays, multiplicative = then.arrays(table, "seasonal", "calendar", "se", "multiplicative")
    for name in surveys.keys() & then.rows.keys():
        survey, row = surveys[name], then.rows[name]
        places = survey.origin - then.origin + np.arange(len(survey.values) + survey.frequency)
        inside = (places >= 0) & (places < then.length)
        seasonal, calendar, se = (
            np.where(inside, array[row, places * inside], np.nan) for array in arrays
        )
        factors[name] = Factors(seasonal, calendar, bool(np.nanmax(multiplicative[row])), se)
    return factors


def with_forward_factors(
    concurrent: SeasonallyAdjusted, values: Vector, forward: Factors
) -> tuple[SeasonallyAdjusted, Mask] | None:
    """Adjust by the factors that were fixed, unless they lack a period that has a figure."""
    latest, kept = concurrent.factors, np.isfinite(forward.seasonal + forward.calendar)
    if (~kept[: len(values)] & np.isfinite(values)).any():
        return None
    if forward.multiplicative == latest.multiplicative:
        forward = replace(
            latest,
            seasonal=np.where(kept, forward.seasonal, latest.seasonal),
            calendar=np.where(kept, forward.calendar, latest.calendar),
            se=np.where(kept, forward.se, latest.se),
        )
    adjusted = forward.removed(values)
    adjusted = np.where(np.isnan(adjusted), concurrent.values, adjusted)  # A closed season.
    return SeasonallyAdjusted(adjusted, concurrent.trend, forward), kept

"""The `adjusted` stage: take seasonal and calendar effects out of every series, totals directly."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import toeplitz

from trueup.core.arma import Arma
from trueup.core.arrays import Mask, Vector
from trueup.core.models.adjustment import Adjusted, faded, seasonally_adjust
from trueup.core.models.selection import SEASONAL_YEARS
from trueup.core.models.survey import Survey
from trueup.core.movements import Errors
from trueup.settings import Settings
from trueup.settings.model import ModelSettings
from trueup.stages.model_choice import choose_model, prepare_engine
from trueup.stages.model_records import MODEL_COLUMNS, model_row
from trueup.stages.panel import Panel
from trueup.stages.records import tabulate
from trueup.stages.remarks import Remark, remarks_table
from trueup.stages.series import gather, surveys_of
from trueup.stages.stage import Stage, Tables
from trueup.stages.survey_error import SurveyError
from trueup.stages.workers import Workers


@dataclass(frozen=True)
class _Outcome:
    adjusted: Adjusted
    model: dict[str, Any]


def run(tables: Tables, settings: Settings, workers: Workers) -> dict[str, pd.DataFrame]:
    """Model each reconciled series, and remove its seasonal and calendar effects."""
    panel = Panel.of(tables["reconciled"])
    settings.adjust.require_known_series(panel.names, "adjust")
    surveys = surveys_of(panel, tables["reconciled"])
    blank = panel.arrays(tables["reconciled"], "blank")[0] == 1
    correlations = {
        name: rows.sort_values("lag")["correlation"].fillna(0.0).to_numpy()
        for name, rows in tables["error_correlations"].groupby("series")
    }

    def adjust(name: str) -> _Outcome:
        row = panel.rows[name]
        given = correlations.get(name, np.array([1.0, 0.0]))
        model = settings.model.for_series(name)
        return _adjust(name, surveys[name], blank[row, panel.span(row)], given, model)

    prepare_engine(workers)
    names = list(surveys)
    outcomes = workers.map(adjust, names, "adjusting")
    results = [outcome.adjusted for outcome in outcomes]
    models = [outcome.model for outcome in outcomes]
    return {
        "adjusted": panel.table(
            value=gather(panel, names, [result.values for result in results]),
            se=gather(panel, names, [result.errors.se for result in results]),
            change_se=gather(panel, names, [result.errors.change_se for result in results]),
            trend=gather(panel, names, [result.trend for result in results]),
            blank=blank,
        ),
        "adjustment_models": tabulate(models, MODEL_COLUMNS),
        "adjusted_remarks": remarks_table(_remark(model) for model in models if model["fallback"]),
    }


def _adjust(
    name: str, series: Survey, blank: Mask, correlations: Vector, settings: ModelSettings
) -> _Outcome:
    values, year = series.values, series.frequency
    # Estimates of blank cells would teach the model its own guesses.
    enough = (series.observed & ~blank).sum() >= SEASONAL_YEARS * year
    real = np.where(blank & enough, np.nan, values)
    exact = Survey(real, np.zeros(len(values)), year, series.origin)
    choice = choose_model(name, exact, settings, Arma())
    if choice.fit:
        adjusted = seasonally_adjust(choice.fit, values, series.se, correlations)
    else:
        covariance = toeplitz(faded(correlations, len(values))) * np.outer(series.se, series.se)
        adjusted = Adjusted(values, values, Errors.from_covariance(covariance, year))
    return _Outcome(adjusted, model_row(name, exact, SurveyError(Arma(), "none"), choice))


def _remark(model: dict[str, Any]) -> Remark:
    message = f"{model['series']} is not seasonally adjusted, because {model['fallback']}."
    return Remark(model["series"], None, "not_adjusted", message)


STAGE = Stage("adjusted", ("reconciled",), ("adjust", "model"), run)

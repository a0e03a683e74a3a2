"""What a methodologist asks of fitted models: components, real-time values, forecasts, tests."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from trueup.core.arrays import Vector
from trueup.core.models import diagnostics
from trueup.core.models.diagnostics import Test
from trueup.core.models.fitted import Fit, Problem
from trueup.core.models.periodic import season_variances
from trueup.core.models.signal import real_time_signal, signal_errors
from trueup.core.models.specification import PARTS
from trueup.core.models.survey import Survey
from trueup.settings import Settings
from trueup.stages.model_records import StoredModels
from trueup.stages.panel import Panel
from trueup.stages.records import tabulate
from trueup.stages.series import gather, surveys_of
from trueup.stages.stage import Tables
from trueup.stages.workers import Workers

COMPONENTS = tuple(f"{part}{suffix}" for part in PARTS for suffix in ("", "_se"))
COLUMNS = {
    "components": (*COMPONENTS, "survey_error"),
    "filtered": ("value", "se", *COMPONENTS),
    "forecasts": ("value", "se", "change_se", "annual_change_se", *COMPONENTS),
    "residuals": ("innovation", "cusum", "irregular", "level", "envelope_lower", "envelope_upper"),
}
TEST_COLUMNS = {"statistic": "float64", "p_value": "float64"}

Columns = dict[str, Vector]


@dataclass(frozen=True)
class _Review:
    tables: dict[str, Columns]
    tests: list[Test]
    ratios: list[Test]
    seasons: list[tuple[str, int, float]]


def model_components(tables: Tables, workers: Workers) -> pd.DataFrame:
    """Return the `components` table alone."""
    panel, surveys, stored = _modelled(tables)
    found = workers.map(
        lambda name: _smoothed(stored.fit(name, surveys[name])), list(surveys), "smoothing"
    )
    return _table(panel, list(surveys), found, "components")


def review_models(tables: Tables, settings: Settings, workers: Workers) -> dict[str, pd.DataFrame]:
    """Examine every stored model. Components are on the model's own scale."""
    panel, surveys, stored = _modelled(tables)
    names = list(surveys)
    horizons = np.zeros(len(panel.names), dtype=np.int64)
    for name in names:
        asked = settings.model.for_series(name).forecast_periods
        horizons[panel.rows[name]] = panel.frequency if asked is None else asked
    reviews = workers.map(
        lambda name: _review(stored.fit(name, surveys[name]), int(horizons[panel.rows[name]])),
        names,
        "checking models",
    )
    ahead = replace(panel, starts=panel.stops, stops=panel.stops + horizons)
    by_period = {
        table: _table(
            ahead if table == "forecasts" else panel,
            names,
            [review.tables[table] for review in reviews],
            table,
        )
        for table in COLUMNS
    }
    pairs = list(zip(names, reviews, strict=True))
    return by_period | {
        "diagnostics": tabulate(
            ((name, *test) for name, review in pairs for test in review.tests),
            {"series": "str", "test": "str", **TEST_COLUMNS},
        ),
        "season_variances": tabulate(
            ((name, *row) for name, review in pairs for row in review.seasons),
            {"series": "str", "variance": "str", "season": "int64", "value": "float64"},
        ),
        "likelihood_ratios": tabulate(
            ((name, *test) for name, review in pairs for test in review.ratios),
            {"series": "str", "variance": "str", **TEST_COLUMNS},
        ),
    }


def _modelled(tables: Tables) -> tuple[Panel, dict[str, Survey], StoredModels]:
    panel, stored = Panel.of(tables["standard_errors"]), StoredModels(tables)
    surveys = surveys_of(panel, tables["standard_errors"])
    return panel, {name: surveys[name] for name in surveys if stored.has_model(name)}, stored


def _table(panel: Panel, names: list[str], found: list[Columns], table: str) -> pd.DataFrame:
    arrays = {
        column: gather(panel, names, [series[column] for series in found])
        for column in COLUMNS[table]
    }
    return panel.table(**arrays)


def _smoothed(fit: Fit) -> Columns:
    columns: Columns = {}
    for part in PARTS:
        mean, band = fit.smoothed.moments(fit.problem.part(part))
        columns |= {part: mean, f"{part}_se": np.sqrt(np.maximum(band[:, 0], 0.0))}
    error = fit.problem.values - sum(columns[part] for part in PARTS)
    return columns | {"survey_error": error * (fit.problem.error_scale > 0)}


def _real_time(fit: Fit) -> Columns:
    value, se = real_time_signal(fit)
    columns = {"value": value, "se": se}
    for part in PARTS:
        mean, variance = fit.filtered.real_time(fit.problem.part(part))
        columns |= {part: mean, f"{part}_se": np.sqrt(variance)}
    return columns


def _forecast(fit: Fit, horizon: int) -> Columns:
    survey = fit.problem.survey
    cautious = fit.cautious_variances if survey.sampled else None
    longer = Problem(survey.extended(horizon), fit.specification).at(fit.variances, cautious)
    value, errors = signal_errors(longer)
    columns = {"value": value, **errors._asdict(), **_smoothed(longer)}
    return {name: column[len(survey.values) :] for name, column in columns.items()}


def _review(fit: Fit, horizon: int) -> _Review:
    survey, places = fit.problem.survey, fit.problem.model.places
    innovations = np.full(len(survey.values), np.nan)
    errors, variances = fit.filtered.innovations()
    innovations[survey.observed] = errors / np.sqrt(variances)
    lower, upper = diagnostics.envelope(fit)
    shocks = {
        name: fit.smoothed.shock_statistics(places[part].start)
        for name, part in (("irregular", "irregular"), ("level", "trend"))
    }
    estimated = len(fit.variances.keys() - fit.specification.fixed)
    outside = ((survey.values < lower) | (survey.values > upper)).sum() / survey.count
    tests = [
        *diagnostics.residual_tests(innovations, survey.frequency, estimated),
        *diagnostics.largest_shock("auxiliary-irregular", shocks["irregular"]),
        *diagnostics.largest_shock("auxiliary-level", shocks["level"]),
        Test("outside-envelope", outside, np.nan),
    ]
    residuals = {"innovation": innovations, "cusum": diagnostics.cusum(innovations), **shocks}
    tables = {
        "components": _smoothed(fit),
        "filtered": _real_time(fit),
        "forecasts": _forecast(fit, horizon),
        "residuals": residuals | {"envelope_lower": lower, "envelope_upper": upper},
    }
    return _Review(tables, tests, list(diagnostics.likelihood_ratios(fit)), season_variances(fit))

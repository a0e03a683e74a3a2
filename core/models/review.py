"""What a methodologist asks of a fitted model: components, real-time values, forecasts, tests."""

from dataclasses import dataclass

import numpy as np

from trueup.core.arrays import Vector
from trueup.core.models import diagnostics
from trueup.core.models.diagnostics import Test
from trueup.core.models.fitted import Fit, Problem
from trueup.core.models.periodic import season_variances
from trueup.core.models.signal import real_time_signal, signal_errors
from trueup.core.models.specification import PARTS

COMPONENTS = tuple(f"{part}{suffix}" for part in PARTS for suffix in ("", "_se"))
COLUMNS = {
    "components": (*COMPONENTS, "survey_error"),
    "filtered": ("value", "se", *COMPONENTS),
    "forecasts": ("value", "se", "change_se", "annual_change_se", *COMPONENTS),
    "residuals": ("innovation", "cusum", "irregular", "level", "envelope_lower", "envelope_upper"),
}


Columns = dict[str, Vector]


@dataclass(frozen=True)
class Review:
    """`COLUMNS` by table, tests of the residuals and of the variances, and seasons' variances."""

    tables: dict[str, Columns]
    tests: list[Test]
    ratios: list[Test]
    seasons: list[tuple[str, int, float]]


def smoothed_components(fit: Fit) -> Columns:
    """Return the components on the model's scale, with their standard errors."""
    columns: Columns = {}
    for part in PARTS:
        mean, band = fit.smoothed.moments(fit.problem.part(part))
        columns |= {part: mean, f"{part}_se": np.sqrt(np.maximum(band[:, 0], 0.0))}
    columns["trend"] = columns["trend"] + fit.recentring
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
    columns = {"value": value, **errors._asdict(), **smoothed_components(longer)}
    return {name: column[len(survey.values) :] for name, column in columns.items()}


def review(fit: Fit, horizon: int) -> Review:
    """Examine a model, and forecast `horizon` periods."""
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
        "components": smoothed_components(fit),
        "filtered": _real_time(fit),
        "forecasts": _forecast(fit, horizon),
        "residuals": residuals | {"envelope_lower": lower, "envelope_upper": upper},
    }
    return Review(tables, tests, list(diagnostics.likelihood_ratios(fit)), season_variances(fit))

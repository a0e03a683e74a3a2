"""Fit one series' periodic autoregressions and structural models, and score them alike."""

from dataclasses import dataclass

import numpy as np

from trueup.core.arma import Arma
from trueup.core.arrays import Mask, Vector
from trueup.core.models.fitted import Fit, Problem
from trueup.core.models.survey import Survey
from trueup.core.periodic.autoregression import (
    Autoregression,
    Undetermined,
    choose_autoregression,
    complete,
    highest_order,
)
from trueup.settings.model import ModelSettings
from trueup.stages.models import choose_model

BASE = "structural"
STRUCTURAL: dict[str, dict[str, object]] = {
    BASE: {"periodic": "none"},
    "periodic-irregular": {"periodic": "irregular"},
    "periodic-seasonal": {"periodic": "seasonal"},
    "periodic-search": {"volatile_seasons": "search"},
}
AUTOREGRESSIONS = {"par": False, "constrained-par": True}
AS_SET = "periodic-as-set"
"""The project's own periodic model, where its settings name variances or seasons."""


@dataclass(frozen=True)
class Rival:
    """A fitted model, its forecasts, and its log-likelihood of the `scored` common periods."""

    model: Fit | Autoregression
    forecasts: Vector
    scored: int
    loglikelihood: float
    parameters: int


def takes_logs(name: str, survey: Survey, settings: ModelSettings) -> bool:
    """Choose the one scale for all of a series' models, as the plain structural model would."""
    plain = _shared(settings) | STRUCTURAL[BASE] | {"transform": settings.transform}
    fit = choose_model(name, survey, ModelSettings.parse(plain), Arma()).fit
    return fit.specification.log if fit else survey.positive and settings.transform != "none"


def fit_rivals(
    name: str, survey: Survey, settings: ModelSettings, ahead: int
) -> dict[str, Rival | str]:
    """Return each model, or why there is none. The series is already on the modelled scale."""
    forms = dict(STRUCTURAL)
    if settings.periodic_variances or settings.volatile_seasons != "auto":
        forms[AS_SET] = settings.model_dump(include={"periodic", "volatile_seasons"})
    if not survey.count:
        return dict.fromkeys((*forms, *AUTOREGRESSIONS), "it has no estimates")
    fits = {it: _structural(name, survey, _shared(settings) | form) for it, form in forms.items()}
    densities = {it: _densities(fit) for it, fit in fits.items() if isinstance(fit, Fit)}
    highest = highest_order(survey.values, survey.frequency, survey.origin)
    common = complete(survey.values, highest)
    for density in densities.values():
        common &= np.isfinite(density)
    rivals: dict[str, Rival | str] = {}
    for model, fit in fits.items():
        if isinstance(fit, str):
            rivals[model] = fit
            continue
        # The diffuse states go uncounted: each prediction has already paid for estimating them.
        score = int(common.sum()), float(densities[model][common].sum()), len(fit.variances)
        rivals[model] = Rival(fit, _forecasts(fit, ahead), *score)
    for model, constrained in AUTOREGRESSIONS.items():
        rivals[model] = _autoregression(survey, highest, common, ahead, constrained=constrained)
    return rivals


def _shared(settings: ModelSettings) -> dict[str, object]:
    """An autoregression has no outliers or calendar effects, so nor have its rivals."""
    seasonal = "harrison-stevens" if settings.seasonal == "auto" else settings.seasonal
    plain = {"transform": "none", "calendar": False, "outliers": False}
    return {"trend": settings.trend, "seasonal": seasonal, **plain}


def _structural(name: str, survey: Survey, form: dict[str, object]) -> Fit | str:
    if form["seasonal"] == "none" and form.get("periodic") == "seasonal":
        return "model.seasonal is 'none'"
    choice = choose_model(name, survey, ModelSettings.parse(form), Arma())
    return choice.fallback or choice.fit or "it has no model"


def _densities(fit: Fit) -> Vector:
    """Return each period's log-density given those before, or NaN where there is none."""
    errors, variances = fit.filtered.innovations()
    observed = fit.problem.survey.observed
    densities = np.full(len(observed), np.nan)
    densities[observed] = -(np.log(2 * np.pi * variances) + errors**2 / variances) / 2
    return densities


def _forecasts(fit: Fit, ahead: int) -> Vector:
    if not ahead:
        return np.zeros(0)
    longer = Problem(fit.problem.survey.extended(ahead), fit.specification).at(fit.variances)
    return longer.smoothed.mean(longer.problem.signal)[-ahead:]


def _autoregression(
    survey: Survey, highest: int, common: Mask, ahead: int, *, constrained: bool
) -> Rival | str:
    if not highest:
        return "it needs six years of consecutive estimates in every season"
    data = survey.values, survey.frequency, survey.origin
    try:
        fit = choose_autoregression(*data, highest, common, constrained=constrained)
    except Undetermined as refusal:
        return str(refusal)
    forecasts = fit.forecast(survey.values, ahead)
    return Rival(fit, forecasts, fit.count, fit.loglikelihood, fit.parameters)

"""What a series' latest estimate should have been, going by the earlier ones."""

from dataclasses import replace

import numpy as np

from trueup.core.models.fitted import Fit, Problem
from trueup.core.models.scales import Logs
from trueup.core.models.survey import Survey
from trueup.core.statespace import Target


def expected_by_model(fit: Fit) -> tuple[float, float]:
    """Return the forecast of the last estimate and its standard error, or NaN.

    Errors that have lately been larger than the model allows widen it.
    """
    survey, specification = fit.problem.survey, fit.specification
    last, year = len(survey.values) - 1, survey.frequency
    if not survey.observed[last] or any(
        not effect.automatic and effect.period == survey.origin + last
        for effect in specification.effects
    ):
        return np.nan, np.nan
    effects = tuple(
        effect for effect in specification.effects if effect.period != survey.origin + last
    )
    earlier = replace(survey, values=np.append(survey.values[:last], np.nan))
    before = Problem(earlier, replace(specification, effects=effects)).at(fit.cautious_variances)
    problem = before.problem
    if not before.filtered.identified.all():
        return np.nan, np.nan
    sizes = problem.error_scale.copy()
    sizes[last] = np.median(sizes[earlier.observed][-3:])
    loadings = problem.signal.loadings + sizes[:, None] * problem.model.loadings("error")
    mean, band = before.smoothed.moments(Target(loadings, problem.regressors))
    errors, variances = before.filtered.innovations()
    squares = (errors**2 / variances)[-year:]
    lately = np.nanmean(squares.clip(None, 9)) if np.isfinite(squares).any() else 1.0
    se = float(np.sqrt(max(band[last, 0], 0.0) * max(lately, 1.0)))
    if isinstance(problem.scale, Logs):
        return float(np.exp(mean[last])), float(np.exp(mean[last]) * se)
    return float(mean[last]), se


def expected_roughly(survey: Survey) -> tuple[float, float]:
    """Return the last year's median and spread, for a series with no model."""
    recent = survey.values[:-1][survey.observed[:-1]][-survey.frequency :]
    if len(recent) < 3:
        return np.nan, np.nan
    centre = float(np.median(recent))
    return centre, float(np.hypot(2 * recent.std(ddof=1), 0.05 * centre))

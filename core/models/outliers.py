"""The search for additive outliers, level shifts and temporary changes."""

import numpy as np
from scipy.special import ndtri

from trueup.core.models.effects import Effect
from trueup.core.models.fitted import Fit

SPARE = 6
"""The observations needed beyond the diffuse states and regressors."""
MOST_OUTLIERS = 30
OVERSHOOT = 0.1
"""How far, as a share of their range, an outlier may take the trend beyond the adjusted figures."""
PROBES = {"additive-outlier": "irregular", "level-shift": "trend", "temporary-change": "temporary"}


def outlier_threshold(count: int) -> float:
    """Return the t-value that a series without outliers exceeds about one time in twenty."""
    return float(-ndtri(0.05 / (2 * len(PROBES) * count)))


def with_outliers(fit: Fit, threshold: float, since: int) -> Fit:
    """Add the strongest outlier until none is left, then drop those that the others explain."""
    survey = fit.problem.survey
    room = survey.count - len(fit.filtered.coefficients) - SPARE
    recent = survey.observed & (survey.origin + np.arange(len(survey.values)) >= since)
    candidates = np.tile(recent, (len(PROBES), 1))
    for _ in range(min(MOST_OUTLIERS, room // 6)):
        places = fit.problem.model.places
        statistics = [fit.smoothed.shock_statistics(places[part].start) for part in PROBES.values()]
        # Rounding breaks a tie, as in the last period, for the kind listed first.
        sizes = np.round(np.nan_to_num(np.abs(statistics)) * candidates, 5)
        kind, period = np.unravel_index(sizes.argmax(), sizes.shape)
        if sizes[kind, period] < threshold:
            break
        outlier = Effect(list(PROBES)[kind], period=survey.origin + int(period), automatic=True)
        wider = fit.with_effects((*fit.specification.effects, outlier))
        if not (wider.converged and wider.filtered.identified.all()):
            break
        if _overshoot(wider) > max(_overshoot(fit), OVERSHOOT):
            candidates[kind, period] = False
        else:
            fit = wider
    while True:
        effects, (coefficients, covariance) = fit.specification.effects, fit.effects
        found = [it.automatic and it.period is not None and it.period >= since for it in effects]
        sizes = np.where(found, np.abs(coefficients) / np.sqrt(covariance.diagonal()), np.inf)
        if not np.any(sizes < threshold):
            return fit
        weakest = int(sizes.argmin())
        fit = fit.with_effects(effects[:weakest] + effects[weakest + 1 :])


def _overshoot(fit: Fit) -> float:
    """Measure how far outliers that offset one another have taken the trend from the data."""
    if not any(it.kind == "level-shift" for it in fit.specification.effects):
        return 0.0
    problem, smoothed, seen = fit.problem, fit.smoothed, fit.problem.survey.observed
    trend = smoothed.mean(problem.part("trend"))[seen]
    adjusted = (problem.values - smoothed.mean(problem.part("seasonal", "calendar")))[seen]
    beyond = max(trend.max() - adjusted.max(), adjusted.min() - trend.min())
    return float(beyond / (np.ptp(adjusted) or np.inf))

"""The search for additive outliers, level shifts and temporary changes."""

import numpy as np
from scipy.special import ndtri

from trueup.core.models.effects import Effect
from trueup.core.models.fitted import Fit

SPARE = 6
"""The observations needed beyond the diffuse states and regressors."""
MOST_OUTLIERS = 30
PROBES = {"additive-outlier": "irregular", "level-shift": "trend", "temporary-change": "temporary"}


def outlier_threshold(count: int) -> float:
    """Return the t-value that a series without outliers exceeds about one time in twenty."""
    return float(-ndtri(0.05 / (2 * len(PROBES) * count)))


def with_outliers(fit: Fit, threshold: float, since: int) -> Fit:
    """Add the strongest outlier until none is left, then drop those that the others explain."""
    survey = fit.problem.survey
    room = survey.count - len(fit.filtered.coefficients) - SPARE
    candidates = survey.observed & (survey.origin + np.arange(len(survey.values)) >= since)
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
        fit = wider
    while True:
        effects, (coefficients, covariance) = fit.specification.effects, fit.effects
        found = [it.automatic and it.period is not None and it.period >= since for it in effects]
        sizes = np.where(found, np.abs(coefficients) / np.sqrt(covariance.diagonal()), np.inf)
        if not np.any(sizes < threshold):
            return fit
        weakest = int(sizes.argmin())
        fit = fit.with_effects(effects[:weakest] + effects[weakest + 1 :])

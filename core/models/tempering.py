"""From the most likely model of a series to the one that adjusts it best.

One series says little about how fast its seasonal moves, and a Gaussian model lets a bad year move
it most. Nothing here estimates a variance of the model again, so a frozen model stays frozen.
Only its rival in logs is fitted afresh.
"""

from dataclasses import replace

import numpy as np
from scipy.special import softmax

from trueup.core.arrays import Mask
from trueup.core.models.fitted import ROUGH, Fit, Problem
from trueup.core.models.selection import LOG_MARGIN
from trueup.core.models.specification import SHOCKED
from trueup.core.models.turbulence import shocks_of, turbulence

USUAL_RATIO = 0.003
"""The usual ratio of a monthly harmonic's variance to the spectrum of the rest at its frequency.
It learns at about the pace of X-11's 3 x 5 filter, or of an airline model with a seasonal moving
average of 0.6."""
SPREAD, TAIL_DEGREES = 0.5, 10
"""The scale and the degrees of freedom of Student's t prior for that ratio's log."""
CALM = 1.5
"""The local mean square of the one-step errors that is still calm."""
FULL_WEIGHT, NO_WEIGHT, LEAST_WEIGHT = 1.5, 3.5, 0.05
"""A figure's weight falls between these t-values, much as X-11's does between 1.5 and 2.5."""
DECISIVE = 10.0
"""A smoothed signal's model is left as it is if one pace would cost this much log-likelihood."""
SCALE_TIE = LOG_MARGIN, 2 * LOG_MARGIN
"""The gains in log-likelihood at which a model of levels is first chosen, and counts in full."""
ROUNDS = 4
_STEPS = np.log(2) * np.array([-8, -6, -4, -3, -2, -1, 0, 1, 2, 3.0])


def evened(fit: Fit) -> Fit:
    """Take a season that was picked for its volatility halfway, in logs, to the year's mean.

    The most extreme of twelve is overstated, and its odd figures lose weight anyway.
    """
    variances, year = dict(fit.variances), fit.problem.survey.frequency
    for name in {parameter.variance for parameter in fit.specification.periodic} & variances.keys():
        season_keys = [
            parameter.name for parameter in fit.specification.periodic if parameter.variance == name
        ]
        mean = (
            sum(variances[key] for key in season_keys) + (year - len(season_keys)) * variances[name]
        ) / year
        variances |= {key: float(np.sqrt(variances[key] * mean)) for key in (name, *season_keys)}
    return fit if variances == fit.variances else fit.problem.at(variances, variances)


def in_logs(fit: Fit) -> tuple[Fit, float]:
    """Return a model of positive levels in logs, and the weight that so near a rival deserves."""
    problem, centre = fit.problem, float(np.nanmean(np.log(fit.problem.survey.values)))
    levels, logs = (
        Problem(problem.survey, replace(fit.specification, log=log)).maximise(
            {name: variance * factor for name, variance in fit.variances.items()}, ROUGH
        )
        for log, factor in ((False, 1.0), (True, np.exp(-2 * centre)))
    )
    informative = problem.survey.count - len(fit.filtered.coefficients)
    margin = levels.loglikelihood + informative * centre - logs.loglikelihood
    return logs, float(np.interp(margin, SCALE_TIE, (1, 0))) if logs.converged else 0.0


def paced(fit: Fit, *, smoothed: bool = False) -> Fit:
    """Let every harmonic learn at one pace, at the posterior mean of its log.

    With one variance for all, a smooth series' slow harmonics would hardly move, since its trend
    has most power there. But a smoothed signal can have a moving seasonal and almost no irregular,
    and one pace would then leave its fast harmonics in.
    """
    survey, specification, variances = fit.problem.survey, fit.specification, fit.variances
    year = survey.frequency
    harmonics = np.repeat(specification.harmonics or range(1, year // 2 + 1), 2)
    harmonics = harmonics[: fit.problem.model.components["seasonal"].size]
    walk = 1 / (2 - 2 * np.cos(2 * np.pi * harmonics / year))
    spectrum = sum(
        variances.get(name, 0.0) * walk**power
        for power, name in enumerate(("irregular", "level", "slope"))
    ) * np.where(2 * harmonics == year, 0.5, 1.0)
    # The variance keeps the series' unit, since the filter takes its scale from the variances.
    problem = Problem(
        survey, replace(specification, spectrum=tuple((spectrum / _unit(fit)).tolist()))
    )
    usual = USUAL_RATIO * (12 / year) ** 2 * _unit(fit)
    tried = [problem.at(variances | {"seasonal": usual * np.exp(step)}) for step in _STEPS]
    prior = -(TAIL_DEGREES + 1) / 2 * np.log1p((_STEPS / SPREAD) ** 2 / TAIL_DEGREES)
    profiles = np.array([*map(_profile, tried)])
    if smoothed and _profile(fit) > profiles.max() + DECISIVE:
        return fit
    weights = softmax(profiles + prior + np.log(np.gradient(_STEPS)))
    paced_variances = variances | {"seasonal": float(usual * np.exp(weights @ _STEPS))}
    return problem.at(paced_variances, paced_variances)


def pace(fit: Fit) -> float:
    """Return the share of a lasting change in the pattern that a paced model takes up in a year."""
    if not fit.specification.spectrum:
        return np.nan
    ratio = fit.variances["seasonal"] / _unit(fit)
    return float(-np.expm1(-fit.problem.survey.frequency * np.sqrt(ratio / 2)))


def _unit(fit: Fit) -> float:
    return sum(fit.variances.get(name, 0.0) for name in ("irregular", "level", "slope")) or 1.0


def weighted(fit: Fit, periods: Mask) -> Fit:
    """Give less weight to turbulent stretches, and then to single odd figures, among `periods`."""
    origin, excess = fit.problem.survey.origin, turbulence(fit, CALM) * periods
    shocks = fit.specification.shocks
    for kind, name in (("additive-outlier", "irregular"), ("level-shift", "level")):
        shocks += shocks_of(kind, excess * fit.variances.get(name, 0.0), origin)
    extra, fit = np.zeros(len(periods)), fit.reshaped(shocks=shocks)
    state = fit.problem.model.places[SHOCKED["additive-outlier"]]
    for rounds_left in reversed(range(ROUNDS)):
        scores, precisions = (
            column[:, 0] for column in fit.smoothed.shock_scores(state, np.ones((1, 1)))
        )
        # Each figure is judged as if it had its full weight, and the others theirs as they stand.
        kept = np.where((precisions > 0) & periods, (1 - extra * precisions) * precisions, np.inf)
        t_values = np.abs(scores) / np.sqrt(kept.clip(1e-300))
        weights = ((NO_WEIGHT - t_values) / (NO_WEIGHT - FULL_WEIGHT)).clip(LEAST_WEIGHT, 1)
        wanted = (1 / weights - 1) * (1 / np.where(precisions > 0, precisions, np.inf) - extra)
        extra = (extra + wanted.clip(0)) / 2 if rounds_left else wanted.clip(0)
        fit = fit.reshaped(shocks=shocks + shocks_of("additive-outlier", extra, origin))
    return fit


def _profile(fit: Fit) -> float:
    """Return the log-likelihood at the best common scale of all the variances."""
    residuals = fit.filtered.errors[:, 0]
    count = len(residuals) - len(fit.filtered.coefficients)
    square = max(float(residuals @ residuals) / count, 1e-12)
    return float(fit.loglikelihood + count * (square - 1 - np.log(square)) / 2)

"""The search for additive outliers, level shifts and temporary changes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import convolve1d
from scipy.special import expit, ndtri

from trueup.core.arrays import Mask, Matrix
from trueup.core.models.effects import Effect
from trueup.core.models.fitted import Fit, Problem
from trueup.core.models.specification import SHOCKED, Shock
from trueup.core.models.survey import Survey

SPARE = 6
"""The observations needed beyond the diffuse states and regressors."""
MOST_OUTLIERS = 30
OVERSHOOT = 0.1
"""How far, as a share of their range, an outlier may take the trend beyond the adjusted figures."""
DOUBTFUL = 0.1
"""An outlier within this of certainty either way is taken as certain."""
LATEST = 6
"""The latest period is judged as one of only this many, since no later one can confirm it."""
ANOTHER, LOWEST, ROUNDS = 0.3, 2.7, 3
"""Each `ANOTHER` passing outlier adds the first's odds again, down to the `LOWEST` threshold."""
GROSS = 1.5
"""An old period shows so many times the threshold only if its figure has been changed."""
NEAR = 2
"""Outliers this close together are rival accounts of one event."""
ADDITIVE = 0
"""The row of additive outliers, in an array with a row for each kind in `SHOCKED`."""


def outlier_threshold(count: int) -> float:
    """Return the t-value that a series without outliers exceeds about one time in twenty.

    A two-sided 5% is shared among every kind of outlier in each of `count` periods (Bonferroni).
    """
    return float(-ndtri(0.05 / (2 * len(SHOCKED) * count)))


@dataclass(frozen=True)
class OutlierSearch:
    """Outliers may lie in the ordinals of `span` that are not `barred`.

    Those before `since` are settled: they are not dropped, and are added only at `settled` times
    the threshold.
    """

    threshold: float | None = None
    span: range = range(1 << 20)
    barred: frozenset[int] = frozenset()
    since: int = 0
    settled: float = np.inf

    def limit(self, survey: Survey) -> float:
        """Return the t-value that makes an outlier."""
        return self.threshold or outlier_threshold(survey.count)

    def allows(self, period: int) -> bool:
        """Say whether an ordinal may hold an outlier."""
        return period in self.span and period not in self.barred

    def periods(self, survey: Survey) -> Mask:
        """Mark the periods that may hold one."""
        ordinals = range(survey.origin, survey.origin + len(survey.values))
        return np.asarray(survey.observed & np.array([self.allows(period) for period in ordinals]))


def with_outliers(fit: Fit, search: OutlierSearch) -> Fit:
    """Add the strongest outlier until none is left, then drop those that the others explain."""
    survey, since = fit.problem.survey, search.since
    threshold = search.limit(survey)
    room = survey.count - len(fit.filtered.coefficients) - SPARE
    weights = np.where(survey.ordinals >= since, 1.0, 1 / search.settled)
    candidates = np.tile(search.periods(survey) * weights, (len(SHOCKED), 1))
    for _ in range(min(MOST_OUTLIERS, room // 6)):
        places = fit.problem.model.places
        statistics = [
            fit.smoothed.shock_statistics(places[part].start) for part in SHOCKED.values()
        ]
        # Rounding breaks a tie, as in the last period, for the kind listed first.
        t_values = np.round(np.nan_to_num(np.abs(statistics)) * candidates, 5)
        kind, period = np.unravel_index(t_values.argmax(), t_values.shape)
        if t_values[kind, period] < threshold:
            break
        outlier = Effect(list(SHOCKED)[kind], period=survey.origin + int(period), automatic=True)
        wider = fit.with_effects((*fit.specification.effects, outlier))
        if not (wider.converged and wider.filtered.identified.all()):
            break
        if _overshoot(wider) > max(_overshoot(fit), OVERSHOOT):
            candidates[kind, period] = 0.0
        else:
            fit = wider
    while True:
        effects, (coefficients, covariance) = fit.specification.effects, fit.effects
        droppable = [
            effect.automatic and effect.period is not None and effect.period >= since
            for effect in effects
        ]
        t_values = np.where(
            droppable, np.abs(coefficients) / np.sqrt(covariance.diagonal()), np.inf
        )
        if not np.any(t_values < threshold):
            return fit
        weakest = int(t_values.argmin())
        fit = fit.with_effects(effects[:weakest] + effects[weakest + 1 :])


def merit(fit: Fit, contested: Sequence[Effect], threshold: float) -> float:
    """Return twice the log-likelihood, less the price that the search set on each outlier.

    Those outliers are maximised out and not integrated out, so that the units do not matter.
    """
    at = [place for place, effect in enumerate(fit.specification.effects) if effect in contested]
    if not at:
        return 2 * fit.loglikelihood
    volume = np.linalg.slogdet(2 * np.pi * fit.effects[1][np.ix_(at, at)])[1]
    return float(2 * fit.loglikelihood - volume - len(at) * threshold**2)


def faded(fit: Fit, search: OutlierSearch) -> Fit:
    """Give each outlier near the threshold a variance, in step with the chance that it is real.

    A dummy is in or out, so one more period could otherwise move old figures by several errors.
    With t its t-value and v the variance of its estimated size,

        kept = chance (1 - 1 / t²),    variance = v kept / (1 - kept)

    makes the smoother keep that share of the size. Additive outliers mask one another, and each
    that is found makes more of them likelier.
    """
    survey, effects = fit.problem.survey, fit.specification.effects
    threshold = search.limit(survey)
    limits = np.full((len(SHOCKED), len(survey.values)), threshold**2)
    limits[:, survey.observed & ~search.periods(survey)] = np.inf
    limits[:, np.flatnonzero(survey.observed)[-1]] *= (
        min(outlier_threshold(LATEST) / outlier_threshold(survey.count), 1) ** 2
    )
    coefficients, covariance = fit.effects
    certain = tuple(
        effect
        for effect, square in zip(effects, coefficients**2 / covariance.diagonal(), strict=True)
        if not effect.automatic
        or effect.period is None
        or _chance(square, limits[ADDITIVE, effect.period - survey.origin]) == 1
    )
    plain, current = replace(fit.specification, effects=certain), fit
    probe = Problem(survey, replace(plain, probing=True))
    certain_count = sum(
        effect.automatic and effect.kind == "additive-outlier" for effect in certain
    )
    additive_count = float(certain_count)
    for attempt in range(ROUNDS):
        lowered = limits.copy()
        lowered[ADDITIVE] -= 2 * np.log1p(max(additive_count - 0.5, 0) / ANOTHER)
        shocks, chances = _shocks(
            probe.at(current.variances),
            lowered.clip(min(LOWEST, threshold) ** 2),
            robust=not attempt,
        )
        if not shocks and certain == effects:
            return fit
        current = Problem(survey, replace(plain, shocks=shocks)).maximise(current.variances)
        if not current.converged:
            return fit
        additive_count = certain_count + float(chances[ADDITIVE].sum())
        if additive_count <= 0.5:
            break
    return replace(current, season_tests=fit.season_tests)


def _shocks(probed: Fit, limits: Matrix, *, robust: bool) -> tuple[tuple[Shock, ...], Matrix]:
    """Return the variances that outliers deserve, and the chance of each kind in each period."""
    survey, places = probed.problem.survey, probed.problem.model.places
    states = [slice(places[part].start, places[part].start + 1) for part in SHOCKED.values()]
    by_kind = [probed.smoothed.shock_scores(state, np.ones((1, 1))) for state in states]
    scores, precisions = np.stack(by_kind, axis=1)[..., 0]
    precisions = np.where((precisions > 0) & survey.observed, precisions, np.inf)
    squares = scores**2 / precisions
    if robust:  # 0.455 is the median of a squared normal, which n of them miss by 2.3 / sqrt(n).
        tested = squares[ADDITIVE, squares[ADDITIVE] > 0]
        robust_variance = np.median(tested) / 0.455 * (1 + 2.3 / np.sqrt(len(tested)))
        squares[ADDITIVE] /= np.clip(robust_variance, 0.2, 1)
    chances = _chance(squares, limits)
    odds = np.exp((squares - limits).clip(None, 600) / 2)
    # Additive outliers in different periods do not explain one another.
    window = np.ones(2 * NEAR + 1)
    nearby_lasting = convolve1d(odds[ADDITIVE + 1 :].sum(axis=0), window, mode="constant")
    nearby_additive = convolve1d(odds[ADDITIVE], window, mode="constant")
    rival_odds = nearby_lasting + np.array([odds[ADDITIVE], nearby_additive, nearby_additive])
    shares = odds / rival_odds.clip(1e-300)
    kept = chances * (1 - 1 / squares.clip(1))
    variances = shares * kept / (1 - kept) / precisions
    shocks = tuple(
        Shock(list(SHOCKED)[kind], survey.origin + t, float(variances[kind, t]))
        for kind, t in np.argwhere(shares * kept > 1e-3).tolist()
    )
    return shocks, shares * chances


def _chance(squares: Matrix, limits: Matrix) -> Matrix:
    """Return the chance of an outlier from its squared t-value: a half at the limit."""
    chance = expit((squares - limits) / 2)
    return np.asarray((chance - DOUBTFUL) / (1 - 2 * DOUBTFUL)).clip(0, 1)


def _overshoot(fit: Fit) -> float:
    """Measure how far outliers that offset one another have taken the trend from the data."""
    if not any(effect.kind == "level-shift" for effect in fit.specification.effects):
        return 0.0
    problem, smoothed, observed = fit.problem, fit.smoothed, fit.problem.survey.observed
    trend = smoothed.mean(problem.part("trend"))[observed]
    adjusted = (problem.values - smoothed.mean(problem.part("seasonal", "calendar")))[observed]
    beyond = max(trend.max() - adjusted.max(), adjusted.min() - trend.min())
    return float(beyond / (np.ptp(adjusted) or np.inf))

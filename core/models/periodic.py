"""Decide which seasons have variances of their own (Tripodis 2006, 3.2 and 4.4)."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
from scipy.special import chdtrc, ndtr

from trueup.core.arrays import Vector
from trueup.core.models.effects import Effect
from trueup.core.models.fitted import ROUGH, Fit, Problem, SeasonTest
from trueup.core.models.outliers import merit
from trueup.core.statespace.periodic import Own, exchanges, season_directions

SIZE = 0.05
"""The share of series without a volatile season in which one is found."""
SCREEN = 2.2
"""The normal deviate that makes a season worth fitting, less one for each outlier found in it."""
QUICK = 2.65
"""The root of the likelihood ratio that a quick fit must reach. The full test asks 2.9."""
YEARS = 6
"""The years of data needed to look for a volatile season unasked."""
MOST_FITTED, MOST_COMBINED = 2, 6

Parameters = tuple[Own, ...]
"""What a periodic model adds to the plain one: each is one variance in one season."""


@dataclass(frozen=True)
class Periodic:
    """Which `variances` may depend on the season, and in which `seasons`.

    Without seasons, the most volatile one is looked for, or with `subsets` the best set. `required`
    keeps the variances periodic whatever the test says.
    """

    variances: tuple[str, ...] = ("irregular", "seasonal")
    seasons: tuple[int, ...] = ()
    subsets: bool = False
    required: bool = False


@dataclass(frozen=True)
class _SeasonTrial:
    """An alternative, and twice its rise in log-likelihood."""

    parameters: Parameters
    fit: Fit
    statistic: float

    @property
    def deviate(self) -> float:
        """The statistic's root, which is negative for a quiet season."""
        parameter, variances = self.parameters[0], self.fit.variances
        return float(
            np.copysign(
                np.sqrt(self.statistic), variances[parameter.name] - variances[parameter.variance]
            )
        )


def alternative(
    null: Fit, parameters: Parameters, effects: tuple[Effect, ...] | None = None
) -> Fit:
    """Fit a periodic model from the null's maximum, so that it is at least as likely.

    There is often a second peak, at which a season's own irregular does the seasonal's work.
    """
    problem, null_variances = _problem(null, parameters, effects), null.variances
    starts = [{parameter.name: null_variances[parameter.variance] for parameter in parameters}]
    moving = (
        "seasonal" in null_variances.keys() - null.specification.fixed
        and null_variances["seasonal"] > 0
    )
    if moving and all(parameter.variance != "seasonal" for parameter in parameters):
        raised = {
            parameter.name: 5
            * max(null_variances[parameter.variance], problem.guess[parameter.name])
            for parameter in parameters
        }
        starts.append(raised | {"seasonal": null_variances["seasonal"] / 30})
    fits = (problem.maximise(null_variances | start, ROUGH) for start in starts)
    return max(fits, key=lambda fit: (fit.converged, fit.loglikelihood))


def _problem(
    null: Fit, parameters: Parameters, effects: tuple[Effect, ...] | None = None
) -> Problem:
    kept = null.specification.effects if effects is None else effects
    return Problem(
        null.problem.survey, replace(null.specification, periodic=parameters, effects=kept)
    )


def choose_seasons(
    fit: Fit, periodic: Periodic, threshold: float
) -> tuple[Fit, tuple[SeasonTest, ...]]:
    """Return the chosen model and the tests behind it. An outlier took a t-value of `threshold`."""
    year, variances = fit.problem.survey.frequency, _open_variances(fit, periodic)
    if not variances:
        return fit, ()
    groups = [variances] if periodic.required else [(variance,) for variance in variances]
    scanning = not (periodic.seasons or periodic.subsets)
    tried = len(groups) * (1 if periodic.seasons else year)
    if periodic.seasons:
        offered = [_parameters(group, periodic.seasons) for group in groups]
    elif periodic.subsets:
        offered = [(parameter,) for parameter in _parameters(variances, range(1, year + 1))]
        tried = len(offered)
    elif periodic.required:
        offered = [_parameters(variances, [season]) for season in range(1, year + 1)]
    else:
        deviates = {variance: _screen(fit, variance) for variance in variances}
        if not (seasons := _promising(fit, deviates)):
            return fit, tuple(
                _screened(name, by_season, tried) for name, by_season in deviates.items()
            )
        offered = [_parameters(group, [season]) for season in seasons for group in groups]
    null, trials = _trials(_nested(fit), offered, threshold)
    tests = [_test(trial, tried, one_sided=scanning) for trial in trials]
    best = int(np.argmin([test.p_value for test in tests]))
    chosen: _SeasonTrial | None = trials[best]
    if periodic.subsets:
        chosen = _best_subset(trials, lambda parameters: _trial(null, parameters, threshold))
    elif not periodic.required and tests[best].adjusted_p_value >= SIZE:
        chosen = None
    if chosen is None:
        return fit, tuple(tests)
    marked = (
        test._replace(chosen=set(trial.parameters) <= set(chosen.parameters))
        for test, trial in zip(tests, trials, strict=True)
    )
    return _in_form(chosen.fit, fit.specification.seasonal), tuple(marked)


def season_variances(fit: Fit) -> list[tuple[str, int, float]]:
    """List the variance of each season's shocks, for the variances that are periodic."""
    specification, year, rows = fit.specification, fit.problem.survey.frequency, []
    for variance in dict.fromkeys(parameter.variance for parameter in specification.periodic):
        parameters = [
            parameter for parameter in specification.periodic if parameter.variance == variance
        ]
        values = np.full(year, fit.variances.get(variance, 0.0))
        values[[parameter.season - 1 for parameter in parameters]] = [
            fit.variances[parameter.name] for parameter in parameters
        ]
        if variance == "seasonal" and specification.seasonal != "dummy":
            shapes = exchanges(parameters, year)
            diagonals = [fit.variances[name] * shape.diagonal() for name, shape in shapes.items()]
            values = specification.seasonal_unit(year) * np.sum(diagonals, axis=0)
        rows += [(variance, season, value) for season, value in enumerate(values.tolist(), 1)]
    return rows


def _parameters(variances: Iterable[str], seasons: Iterable[int]) -> Parameters:
    return tuple(Own(variance, season) for variance in variances for season in seasons)


def _open_variances(fit: Fit, periodic: Periodic) -> tuple[str, ...]:
    specification, survey = fit.specification, fit.problem.survey
    present = tuple(variance for variance in periodic.variances if variance in fit.variances)
    if periodic.required:
        return present
    if survey.count < YEARS * survey.frequency:
        return ()
    # A periodic dummy seasonal cannot single out a season, and nor can a few harmonics.
    unable = {"seasonal"} if specification.seasonal == "dummy" or specification.harmonics else set()
    return tuple(variance for variance in present if variance not in specification.fixed | unable)


def _screen(fit: Fit, variance: str) -> Vector:
    """Return a rough normal deviate for each season's smoothed shocks being larger than the rest.

    Their sum of squares is the score, and is taken as chi-squared. It costs one smoothing pass.
    """
    model, survey = fit.problem.model, fit.problem.survey
    year, seasons = survey.frequency, survey.seasons
    if variance == "seasonal":
        directions = season_directions(model.components[variance], seasons, year)
        scores, informations = fit.smoothed.shock_scores(model.places[variance], directions)
        observed, expected = (scores**2).sum(axis=0), informations.sum(axis=0)
    else:
        scores, informations = fit.smoothed.shock_scores(model.places[variance], np.ones((1, 1)))
        observed, expected = (
            np.bincount(seasons - 1, terms[:, 0]) for terms in (scores**2, informations)
        )
    known = expected > 1e-9 * expected.max()
    ratios = observed / np.where(known, expected, np.inf)
    if not ratios.any():
        return np.zeros(year)
    ratios = np.maximum(ratios / ratios[known].mean(), 1e-9)
    degrees_of_freedom = fit.filtered.degrees_of_freedom[variance] / (year - 1)
    return np.asarray(
        np.sign(ratios - 1) * np.sqrt(degrees_of_freedom * (ratios - 1 - np.log(ratios)))
    )


def _promising(fit: Fit, deviates: Mapping[str, Vector]) -> list[int]:
    """Return the seasons that pass the screen, and then hold up in one quick fit.

    The outliers found in a season may be all that showed its volatility, so they count for it.
    """
    year = fit.problem.survey.frequency
    periods = np.array([effect.period for effect in _outliers(fit)], dtype=int)
    outlier_counts = np.bincount(periods % year, minlength=year)
    promise = np.max(list(deviates.values()), axis=0) + outlier_counts

    def holds_up(at: int) -> bool:
        parameter = Own(max(deviates, key=lambda variance: deviates[variance][at]), at + 1)
        start = fit.variances | {parameter.name: 2 * fit.variances[parameter.variance]}
        quick = _problem(fit, (parameter,)).maximise(start, 0.1)
        return bool(
            2 * (quick.loglikelihood - fit.loglikelihood) > (QUICK - outlier_counts[at] / 2) ** 2
        )

    leading = np.argsort(-promise)[:MOST_FITTED].tolist()
    return [
        at + 1
        for at in leading
        if promise[at] > SCREEN and (outlier_counts[at] > 1 or holds_up(at))
    ]


def _outliers(fit: Fit) -> list[Effect]:
    return [
        effect
        for effect in fit.specification.effects
        if effect.automatic and effect.period is not None
    ]


def _nested(fit: Fit) -> Fit:
    """Return the null that the periodic seasonal holds: a trigonometric one differs at pi."""
    specification = fit.specification
    if (
        specification.seasonal != "trigonometric"
        or specification.harmonics
        or "seasonal" in specification.fixed
    ):
        return fit
    return _in_form(fit, "harrison-stevens")


def _in_form(fit: Fit, seasonal: str) -> Fit:
    if seasonal == fit.specification.seasonal:
        return fit
    survey, specification = fit.problem.survey, replace(fit.specification, seasonal=seasonal)
    unit = fit.specification.seasonal_unit(survey.frequency) / specification.seasonal_unit(
        survey.frequency
    )
    start = {
        name: variance * unit if name.startswith("seasonal") else variance
        for name, variance in fit.variances.items()
    }
    return Problem(survey, specification).maximise(start, ROUGH)


def _trials(
    null: Fit, offered: Sequence[Parameters], threshold: float
) -> tuple[Fit, list[_SeasonTrial]]:
    """Try each alternative. If they show the null a higher peak of its own, start again there."""
    trials = [_trial(null, parameters, threshold) for parameters in offered]
    leading = max(trials, key=lambda trial: trial.statistic)
    rival = null.problem.maximise(null.variances | leading.fit.variances, ROUGH)
    if not (rival.converged and rival.loglikelihood > null.loglikelihood + 0.01):
        return null, trials
    return rival, [_trial(rival, parameters, threshold) for parameters in offered]


def _trial(null: Fit, parameters: Parameters, threshold: float) -> _SeasonTrial:
    """Try an alternative with the null's outliers, and without those in its own seasons."""
    year, seasons = null.problem.survey.frequency, {parameter.season for parameter in parameters}
    contested = [
        outlier for outlier in _outliers(null) if (outlier.period or 0) % year + 1 in seasons
    ]
    fits = [alternative(null, parameters)]
    if contested:
        rest = tuple(effect for effect in null.specification.effects if effect not in contested)
        fits.append(alternative(null, parameters, rest))
    base = merit(null, contested, threshold)
    improvements = [
        merit(fit, contested, threshold) - base if fit.converged else 0.0 for fit in fits
    ]
    best = int(np.argmax(improvements))
    return _SeasonTrial(parameters, fits[best], max(improvements[best], 0.0))


def _best_subset(
    trials: Sequence[_SeasonTrial], attempt: Callable[[Parameters], _SeasonTrial]
) -> _SeasonTrial | None:
    """Choose by AIC among the sets of seasons that are significant one at a time."""
    significant = [trial for trial in trials if chdtrc(1, trial.statistic) < SIZE]
    singles = sorted(significant, key=lambda trial: -trial.statistic)[:MOST_COMBINED]
    parameters = sorted(trial.parameters[0] for trial in singles)
    sets = (
        attempt(subset)
        for size in range(2, len(parameters) + 1)
        for subset in combinations(parameters, size)
    )
    return max(
        [*singles, *sets],
        key=lambda trial: trial.statistic - 2 * len(trial.parameters),
        default=None,
    )


def _test(trial: _SeasonTrial, tried: int, *, one_sided: bool) -> SeasonTest:
    variances, seasons = (
        tuple(dict.fromkeys(column)) for column in zip(*trial.parameters, strict=True)
    )
    # A season's variance is named as in "irregular 8", so its first word is the null's variance.
    null_variances = {name.split()[0] for name in trial.fit.variances}
    degrees_of_freedom = len(trial.fit.variances) - len(null_variances)
    p_value = float(
        ndtr(-trial.deviate)
        if one_sided and degrees_of_freedom == 1
        else chdtrc(degrees_of_freedom, trial.statistic)
    )
    adjusted = min(tried * p_value, 1.0)
    return SeasonTest(variances, seasons, "likelihood-ratio", trial.statistic, p_value, adjusted)


def _screened(variance: str, deviates: Vector, tried: int) -> SeasonTest:
    season, deviate = int(deviates.argmax()) + 1, float(deviates.max())
    p_value = float(ndtr(-deviate))
    return SeasonTest((variance,), (season,), "score", deviate**2, p_value, min(tried * p_value, 1))

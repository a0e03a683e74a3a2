"""Choose a series' model unattended: scale, outliers, calendar effects and seasons."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import ndtri

from trueup.core.models.calendar_choice import chosen_effects
from trueup.core.models.effects import Effect
from trueup.core.models.fitted import ROUGH, Fit, Problem, SeasonTest, best_of_starts
from trueup.core.models.outliers import SPARE, OutlierSearch, faded, merit, with_outliers
from trueup.core.models.periodic import Periodic, choose_seasons
from trueup.core.models.scales import Logs
from trueup.core.models.specification import Specification
from trueup.core.models.survey import Survey
from trueup.core.models.turbulence import following_turbulence

LOG_MARGIN = 2.0
"""Levels replace logs only if their log-likelihood is higher by this much."""
SEASONAL_YEARS, CALENDAR_YEARS = 3, 5
"""The years of data needed to estimate seasonality and calendar effects."""


class Unfit(Exception):
    """No model of this form suits the series. The argument says why."""


class Collinear(Exception):
    """The data cannot tell an effect from the earlier ones listed, or else from the components."""

    def __init__(self, effect: Effect, others: list[Effect]):
        super().__init__(effect, others)
        self.effect, self.others = effect, others


@dataclass(frozen=True)
class Search:
    """The fullest model to consider, and which of its choices are open.

    `variances` are the fixed ones and any starts. `calendar` lists the effects on offer.
    """

    specification: Specification
    variances: Mapping[str, float] = field(default_factory=dict)
    transform: bool = False
    seasonal: bool = False
    calendar: tuple[Effect, ...] = ()
    outliers: OutlierSearch | None = None
    periodic: Periodic | None = None


def select(survey: Survey, search: Search) -> Fit:
    """Return the chosen model at its highest likelihood, or raise `Unfit` or `Collinear`.

    From the fullest model, the choices are made in turn: outliers, logs or levels, calendar
    effects, whether there is a seasonal, and volatile seasons. A sampled series then gets extra
    variance for doubtful outliers and for turbulence.
    """
    specification = replace(search.specification, probing=bool(search.outliers))
    steps = np.diff(survey.values)
    if not survey.sampled and len(steps) > 1 and steps[0] and (steps == steps[0]).all():
        raise Unfit("it has no random movement to model")
    survey = Problem(survey, specification).survey
    if np.nanmin(survey.values) == np.nanmax(survey.values):
        raise Unfit("it is constant")
    _require_identified(Problem(survey, specification))
    if search.calendar and survey.count >= CALENDAR_YEARS * survey.frequency:
        specification = _with_calendar(survey, specification, search.calendar)
    undecided = search.transform or search.seasonal or search.calendar or search.outliers
    fit = _first_fit(survey, specification, search, ROUGH if undecided else 1e-7)
    if undecided:
        if search.transform:
            fit = _choose_scale(fit, specification, search)
        if search.calendar:
            fit = fit.with_effects(chosen_effects(fit))
        optional = search.seasonal and not survey.closed_seasons
        if optional and fit.specification.seasonal != "none" and not _is_seasonal(fit):
            fit = fit.refit(replace(fit.specification, seasonal="none", harmonics=()), ROUGH)
    tests: tuple[SeasonTest, ...] = ()
    if search.periodic and not survey.closed_seasons:
        fit, tests = _choose_seasons(fit, search.periodic, search)
    if undecided or fit.specification.periodic:
        fit = fit.refit(replace(fit.specification, probing=False))
    fit = best_of_starts(fit)
    if not fit.converged:
        raise Unfit("its likelihood has no maximum that could be found")
    if search.transform and not fit.specification.log and goes_negative(fit):
        return select(survey, replace(search, transform=False))
    fit = replace(fit, season_tests=tests, known_filtered=fit.filtered)
    if search.outliers and survey.sampled:
        return following_turbulence(faded(fit, search.outliers), search.outliers.periods(survey))
    return fit


def _choose_seasons(
    fit: Fit, periodic: Periodic, search: Search
) -> tuple[Fit, tuple[SeasonTest, ...]]:
    """Once a season has its own variance, judge every outlier again."""
    survey = fit.problem.survey
    if periodic.required and survey.count < SEASONAL_YEARS * survey.frequency:
        raise Unfit(f"it has under {SEASONAL_YEARS} years of estimates")
    fit, tests = choose_seasons(fit, periodic, (search.outliers or OutlierSearch()).limit(survey))
    if fit.specification.periodic and search.outliers:
        fit = with_outliers(fit, search.outliers)
    return fit, tests


def _first_fit(
    survey: Survey, specification: Specification, search: Search, tolerance: float
) -> Fit:
    fit = Problem(survey, specification).maximise(search.variances, tolerance)
    if not np.isfinite(fit.loglikelihood):
        raise Unfit("it has no random movement to model")
    if not search.outliers:
        return fit
    searched = with_outliers(fit, search.outliers)
    return _outliers_first(fit, searched, search.outliers) if survey.frequency == 4 else searched


def _outliers_first(fit: Fit, searched: Fit, search: OutlierSearch) -> Fit:
    """Seek outliers without the offered calendar effects too, and keep the better account.

    Quarters hardly differ in their days, so such a regressor can act as an outlier's dummy.
    """
    effects = fit.specification.effects
    others = tuple(effect for effect in effects if not effect.automatic or effect.is_outlier)
    if others == effects:
        return searched
    added = with_outliers(fit.with_effects(others), search).specification.effects
    if not (outliers := [effect for effect in added if effect not in effects]):
        return searched
    rival = fit.with_effects((*effects, *outliers))
    if not (rival.converged and rival.filtered.identified.all()):
        return searched

    def worth(account: Fit) -> float:
        # A calendar effect is charged as an outlier would be, since it may be standing in for one.
        chosen = account.with_effects(chosen_effects(account))
        automatic = [effect for effect in chosen.specification.effects if effect.automatic]
        return merit(chosen, automatic, search.limit(fit.problem.survey))

    return max(searched, with_outliers(rival, search), key=worth)


def _unidentified(problem: Problem) -> list[int]:
    """Return the places, counted from the first effect, of what the data leave undetermined."""
    filtered = problem.at(problem.guess).filtered
    return [int(at) + 1 - filtered.first_regressor for at in np.flatnonzero(~filtered.identified)]


def _require_identified(problem: Problem) -> None:
    survey, specification = problem.survey, problem.specification
    needed = problem.system.data.shape[1]
    if set(problem.model.variances) - specification.fixed:
        spare = 2 * SPARE if survey.sampled else SPARE
        needed += spare - 1  # One of the data's columns is the series itself.
        seasons = survey.frequency - len(survey.closed_seasons)
        if specification.seasonal != "none" and survey.count < SEASONAL_YEARS * seasons:
            raise Unfit(f"it has under {SEASONAL_YEARS} years of estimates")
    if survey.count < needed:
        raise Unfit(f"it has only {survey.count} estimates")
    if survey.observed.all() and not specification.effects:
        return
    for place in _unidentified(problem):
        if place < 0:
            raise Unfit("some of its seasons are too seldom observed")
        columns = problem.regressors[survey.observed, : place + 1]
        columns = columns / np.maximum(np.linalg.norm(columns, axis=0), 1e-300)
        earlier = np.column_stack([columns[:, :place], np.ones(len(columns))])
        weights = np.linalg.lstsq(earlier, columns[:, place])[0][:place]
        others = [specification.effects[at] for at in np.flatnonzero(np.abs(weights) > 1e-6)]
        explained = np.allclose(
            earlier @ np.linalg.lstsq(earlier, columns[:, -1])[0], columns[:, -1]
        )
        raise Collinear(specification.effects[place], others if explained else [])


def _with_calendar(
    survey: Survey, specification: Specification, offered: tuple[Effect, ...]
) -> Specification:
    effects = (*specification.effects, *offered)
    lost = _unidentified(Problem(survey, replace(specification, effects=effects)))
    dropped = {effects[place].group for place in lost}
    kept = (effect for effect in offered if effect.group not in dropped)
    return replace(specification, effects=(*specification.effects, *kept))


def _choose_scale(fit: Fit, first: Specification, search: Search) -> Fit:
    """Compare logs with levels in units of the geometric mean, where the Jacobian is 1.

    A noisy series keeps its straightened logs, which have the merits of both.
    """
    survey, scale = fit.problem.survey, fit.problem.scale
    if isinstance(scale, Logs) and scale.power.any():
        return fit
    centre = float(np.nanmean(fit.problem.values))
    start = {name: value * np.exp(2 * centre) for name, value in fit.variances.items()}
    levels = Problem(survey, replace(fit.specification, log=False)).maximise(start, ROUGH)
    informative = survey.count - len(fit.filtered.coefficients)
    if levels.loglikelihood + informative * centre <= fit.loglikelihood + LOG_MARGIN:
        return fit
    return _first_fit(survey, replace(first, log=False), search, ROUGH)


def goes_negative(fit: Fit) -> bool:
    """Say whether a model of levels takes the signal, the adjusted series or the trend below 0."""
    problem, mean = fit.problem, fit.smoothed.mean
    adjusted = problem.values - mean(problem.part("seasonal", "calendar"))
    return bool(np.nanmin([mean(problem.signal), adjusted, mean(problem.part("trend"))]) <= 0)


def _is_seasonal(fit: Fit) -> bool:
    """Say whether the pattern lowers AIC, or its movement is significant at 1%."""
    problem, year = fit.problem, fit.problem.survey.frequency
    unknowns = int(problem.model.diffuse[problem.model.places["seasonal"]].any(axis=0).sum())
    # The pattern is best known in the middle of the data, and may be unknown at a blank start.
    last = max(int(np.median(np.flatnonzero(problem.survey.observed))), year - 1)
    mean, band = fit.smoothed.moments(problem.part("seasonal"), year - 1)
    periods = np.arange(last + 1 - year, last + 1)
    covariance = band[np.maximum.outer(periods, periods), np.abs(periods[:, None] - periods)]
    variances, vectors = (part[..., -unknowns:] for part in np.linalg.eigh(covariance))
    wald = ((mean[periods] @ vectors) ** 2 / variances).sum()
    if wald > 2 * unknowns:
        return True
    if fit.variances["seasonal"] == 0:
        return False
    ratio = 2 * (fit.loglikelihood - fit.restricted("seasonal").loglikelihood)
    return ratio > float(ndtri(0.99)) ** 2

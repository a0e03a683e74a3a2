"""A series with its model and variances, and how those variances are estimated."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from propcache import cached_property

from trueup.core.arrays import Matrix, Vector
from trueup.core.models.effects import Effect
from trueup.core.models.scales import Levels, Logs, recentring
from trueup.core.models.specification import PARTS, SIGNAL, Specification
from trueup.core.models.survey import Survey
from trueup.core.statespace import (
    Filtered,
    Model,
    Observations,
    Smoothed,
    Target,
    maximise,
    variance_uncertainty,
)
from trueup.core.statespace.kernels import System

START = {"irregular": 0.1, "level": 0.1, "slope": 1e-3}
SEASONAL_START = {"dummy": 0.03, "trigonometric": 1e-3, "harrison-stevens": 6e-3}
"""First guesses, as shares of the variance of the differenced series."""
POWER = 0.5
"""The power of each variance by which the cautious estimates multiply the likelihood."""
GIVEN = 1e6
"""How many times more precisely a given coefficient is known than one figure could tell it."""
ROUGH = 1e-3
"""The tolerance of a fit that only serves to make a choice."""


class SeasonTest(NamedTuple):
    """A test that some variances differ in some seasons. The adjustment is for all those tried."""

    variances: tuple[str, ...]
    seasons: tuple[int, ...]
    method: str
    statistic: float
    p_value: float
    adjusted_p_value: float
    chosen: bool = False


@dataclass(frozen=True)
class Problem:
    """A series and a specification, laid out for the engine.

        values[t] = level[t] + seasonal[t] + regressors[t] @ coefficients + irregular[t]
                    + error_scale[t] u[t]

    u is the survey error's process, of unit variance, and the other terms are the `signal`.
    Real zeros are left out of `survey`, unless they are plain data to a model of exact levels.
    The standard errors are divided by `overstatement`, which leaves the scale as it is.
    """

    survey: Survey
    specification: Specification
    overstatement: float = field(default=1.0, kw_only=True)

    def __post_init__(self) -> None:
        if self.specification.log or self.survey.sampled:
            object.__setattr__(self, "survey", self.survey.opened)

    @cached_property
    def model(self) -> Model:
        """The state-space model."""
        survey = self.survey
        return self.specification.model(
            survey.frequency, len(survey.values), survey.origin, survey.closed_seasons
        )

    @cached_property
    def scale(self) -> Logs | Levels:
        """The scale on which the survey is modelled."""
        smooth = self.specification.smooth_se and self.survey.sampled
        if self.specification.log:
            return Logs.of(self.survey, smooth=smooth)
        return Levels.of(self.survey, smooth=smooth)

    @property
    def values(self) -> Vector:
        """The estimates, on the model's scale."""
        return self.scale.values

    @property
    def error_scale(self) -> Vector:
        """The survey error's standard deviation, on the model's scale."""
        return self.scale.errors / self.overstatement

    @cached_property
    def regressors(self) -> Matrix:
        """A column for each effect."""
        survey, effects = self.survey, self.specification.effects
        columns = np.zeros((len(survey.values), len(effects)))
        for at, effect in enumerate(effects):
            columns[:, at] = effect.column(survey.origin, len(columns), survey.frequency)
        return columns

    @cached_property
    def signal(self) -> Target:
        """Everything but the survey error."""
        return Target(self.model.loadings(*SIGNAL), self.regressors)

    @cached_property
    def observations(self) -> Observations:
        """The signal plus the survey error, where there is an estimate."""
        loadings = self.model.loadings(*SIGNAL)
        if "error" in self.model.components:
            loadings[:, self.model.places["error"].start] = self.error_scale
        return self.with_given(Observations.of(self.values, loadings, self.regressors))

    def with_given(self, observations: Observations) -> Observations:
        """Put first an all but exact observation of each coefficient that is given."""
        effects = self.specification.effects
        given = {
            at: effect.coefficient
            for at, effect in enumerate(effects)
            if effect.coefficient is not None
        }
        if not given:
            return observations
        weights = GIVEN * np.fmax(np.nanmax(np.abs(self.regressors[:, [*given]]), axis=0), 1e-9)
        rows = Observations(
            np.zeros(len(given), dtype=int),
            weights * [*given.values()],
            np.zeros((len(given), self.model.size)),
            weights[:, None] * np.eye(observations.regressors.shape[1])[[*given]],
            np.full(len(given), max(self.guess.values())),
        )
        return rows.joined(observations)

    @cached_property
    def system(self) -> System:
        """The model with its data."""
        return self.model.system(self.observations)

    @cached_property
    def guess(self) -> dict[str, float]:
        """Variances of about the right size."""
        steps, year = self.values[1:] - self.values[:-1], self.survey.frequency
        if self.specification.seasonal != "none":
            steps = steps[year:] - steps[:-year]
        steps = steps[~np.isnan(steps)]
        if len(steps) < 4:
            steps = np.diff(self.values[self.survey.observed])
        size = float(steps @ steps) / len(steps) or float(np.nanvar(self.values))
        shares = START | {"seasonal": SEASONAL_START.get(self.specification.seasonal, 0.0)}
        return {name: size * shares[name.split()[0]] for name in self.model.variances}

    def part(self, *names: str) -> Target:
        """Return the sum of some of `PARTS`, each with the effects that belong to it."""
        chosen = [
            any(effect.kind in PARTS[name] for name in names)
            for effect in self.specification.effects
        ]
        states = (*names, "temporary") if "irregular" in names else names
        return Target(self.model.loadings(*states), np.where(chosen, self.regressors, 0.0))

    def maximise(self, start: Mapping[str, float], tolerance: float = 1e-7) -> "Fit":
        """Estimate the variances from one start, which must hold the fixed ones."""
        maximum = maximise(
            self.model, self.system, self.guess | dict(start), self.specification.fixed, tolerance
        )
        return Fit(self, maximum.variances, maximum.loglikelihood, maximum.converged)

    def at(
        self, variances: Mapping[str, float], cautious: Mapping[str, float] | None = None
    ) -> "Fit":
        """Take the variances as given, and the cautious ones too if they are known."""
        filtered = Filtered(self.model, self.system, variances)
        known_cautious = dict(cautious) if cautious else None
        return Fit(
            self,
            dict(variances),
            filtered.loglikelihood,
            converged=True,
            known_filtered=filtered,
            known_cautious=known_cautious,
        )


@dataclass(frozen=True)
class Fit:
    """A problem with values for its variances. What is `known` need not be worked out again."""

    problem: Problem
    variances: dict[str, float]
    loglikelihood: float
    converged: bool
    season_tests: tuple[SeasonTest, ...] = ()
    known_filtered: Filtered | None = None
    known_cautious: dict[str, float] | None = None
    near_cautious: Mapping[str, float] | None = None

    @property
    def specification(self) -> Specification:
        """The problem's specification."""
        return self.problem.specification

    @cached_property
    def filtered(self) -> Filtered:
        """The filter's results."""
        problem = self.problem
        return self.known_filtered or Filtered(problem.model, problem.system, self.variances)

    @cached_property
    def smoothed(self) -> Smoothed:
        """The smoother's results."""
        return Smoothed(self.filtered)

    @cached_property
    def recentring(self) -> Vector:
        """What is added to the smoothed trend, where the standard errors are the sample's own."""
        problem = self.problem
        if not (self.specification.smooth_se and problem.survey.sampled):
            return np.zeros(len(problem.values))
        return recentring(problem.values, problem.error_scale, self.smoothed.mean(problem.signal))

    @cached_property
    def cautious_variances(self) -> dict[str, float]:
        """The estimates that are kept from zero, at which `uncertainty` works out the errors.

        They maximise log-likelihood + `POWER` sum(log variance), over those that are not fixed.
        """
        problem, fixed = self.problem, self.specification.fixed
        if self.known_cautious or self.variances.keys() <= fixed:
            return self.known_cautious or self.variances
        near = self.near_cautious or {}
        start = {
            name: value if name in fixed else near.get(name) or value + problem.guess[name] / 100
            for name, value in self.variances.items()
        }
        return maximise(
            problem.model, problem.system, start, fixed, tolerance=1e-5, power=POWER
        ).variances

    @cached_property
    def variance_errors(self) -> Vector:
        """The standard errors of the variances, NaN for those that are fixed or at zero."""
        root = variance_uncertainty(self.filtered, self.specification.fixed)
        errors = np.sqrt((root**2).sum(axis=1))
        return np.where(errors > 0, errors, np.nan)

    @cached_property
    def effects(self) -> tuple[Vector, Matrix]:
        """The effects' coefficients and their covariance."""
        first = self.filtered.first_regressor - 1
        covariance = self.filtered.coefficient_covariance[first:, first:]
        return self.filtered.coefficients[first:], covariance

    def given(self, coefficients: Mapping[int, float]) -> "Fit":
        """Return this model with the effects at some places held at these coefficients."""
        effects = tuple(
            replace(effect, coefficient=coefficients.get(at, effect.coefficient))
            for at, effect in enumerate(self.specification.effects)
        )
        return self.reshaped(effects=effects) if coefficients else self

    def reshaped(self, **changes: Any) -> "Fit":
        """Return a neighbouring model at the same variances, taken to be cautious already."""
        problem = Problem(self.problem.survey, replace(self.specification, **changes))
        return problem.at(self.variances, self.variances)

    @property
    def parameters(self) -> int:
        """The number of estimated variances, diffuse states and coefficients."""
        estimated = self.variances.keys() - self.specification.fixed
        return len(estimated) + int(self.problem.system.data.shape[1]) - 1

    @property
    def aic(self) -> float:
        """Akaike's criterion, counting diffuse elements as Durbin and Koopman (2012, 7.4) do."""
        return 2 * self.parameters - 2 * self.loglikelihood

    @property
    def bic(self) -> float:
        """Schwarz's criterion, counting likewise."""
        return float(np.log(self.problem.survey.count) * self.parameters - 2 * self.loglikelihood)

    def refit(self, specification: Specification, tolerance: float = 1e-7) -> "Fit":
        """Estimate a neighbouring model, starting from this one's variances."""
        return Problem(self.problem.survey, specification).maximise(self.variances, tolerance)

    def with_effects(self, effects: tuple[Effect, ...]) -> "Fit":
        """Estimate this model roughly, with other effects."""
        return self.refit(replace(self.specification, effects=effects), ROUGH)

    def restricted(self, variance: str) -> "Fit":
        """Estimate this model with one variance held at zero."""
        fixed = self.specification.fixed | {variance}
        problem = Problem(self.problem.survey, replace(self.specification, fixed=fixed))
        fixed_values = {name: self.variances[name] for name in self.specification.fixed}
        return best_of_starts(problem.maximise(fixed_values | {variance: 0.0}, 1e-4))


def best_of_starts(fit: Fit) -> Fit:
    """Look for a higher peak.

    The likelihood often has one peak where the level moves and another where the slope does. The
    search is repeated towards the other if one of them is zero, or if a smooth trend comes near.
    """
    problem, variances = fit.problem, fit.variances
    free = variances.keys() - fit.specification.fixed
    if not fit.converged:
        return problem.maximise(variances | {name: problem.guess[name] for name in free})
    if not {"level", "slope"} <= free:
        return fit
    if variances["level"] and variances["slope"]:
        absent, start = "slope", {"level": 0.0, "slope": 4 * variances["slope"]}
        if not problem.at(variances | start).loglikelihood > fit.loglikelihood - 2:
            return fit
    elif variances["level"]:
        absent, start = (
            "slope",
            {"level": variances["level"] / 3, "slope": variances["level"] / 100},
        )
    else:
        level = max(30 * variances["slope"], problem.guess["level"] / 10)
        absent, start = "level", {"level": level, "slope": 0.0}
    rival = problem.maximise(variances | start, 0.03)
    if rival.variances[absent] == 0 or rival.loglikelihood < fit.loglikelihood - 0.2:
        return fit
    rival = problem.maximise(rival.variances)
    return rival if rival.converged and rival.loglikelihood > fit.loglikelihood + 1e-5 else fit

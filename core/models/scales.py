"""The scales on which a survey is modelled, and the way back to its own units."""

from dataclasses import dataclass

import numpy as np
from scipy.special import boxcox, inv_boxcox

from trueup.core.arrays import Mask, Vector
from trueup.core.models.survey import Survey

BEYOND_RANGE = 3.0
"""How far, in logs, an estimate for a blank period may lie outside the range of the data."""
LOGS_SUIT, LEVELS_SUIT = 0.1, 0.4
"""The CV up to which plain logs serve, and that from which the scale is wholly straightened."""
FLOOR = 0.01
"""The smallest share of its expected level at which a signal is put."""
LARGEST_SHIFT = 0.1
"""The furthest, in standard errors, that a signal's mean may lie from the survey's."""


@dataclass(frozen=True)
class Levels:
    """The survey's `values` and the sizes of its `errors`, both divided by `unit`."""

    survey: Survey
    values: Vector
    errors: Vector
    unit: float = 1.0

    @classmethod
    def of(cls, survey: Survey, *, smooth: bool, unit: float = 1.0) -> "Levels":
        """Take the standard errors as they are, or `smooth` them."""
        errors = survey.smoothed_errors if smooth else survey.positive_errors
        return cls(survey, survey.values / unit, errors / unit, unit)

    def signal(self, mean: Vector, variance: Vector) -> tuple[Vector, Vector]:
        """Return a modelled signal in the survey's units, and its derivative with respect to it."""
        level = mean * self.unit
        return _exactly(self.survey, self.errors, level), self.slope(level)

    def slope(self, level: Vector) -> Vector:
        """Return that derivative, for a signal in the survey's units."""
        return np.where(_are_exact(self.survey, self.errors), 0.0, np.full(len(level), self.unit))


@dataclass(frozen=True)
class Logs:
    """The survey's logs, straightened about its expected level where it is noisy.

    Logs of a small cell have a long lower tail, and none at zero. So `values` are the log of the
    expected level plus the Box-Cox transform, with `power`, of the estimate's ratio to it. At a
    power of 1 they are the working values of a quasi-likelihood with a log link (Wedderburn 1974).

        values = log(expected) + ((estimate / expected)**power - 1) / power
        errors = cv (level / expected)**power
    """

    survey: Survey
    values: Vector
    errors: Vector
    power: Vector

    @classmethod
    def of(cls, survey: Survey, *, smooth: bool) -> "Logs":
        """Take the standard errors as they are, or `smooth` them."""
        power = _power(survey)
        if not power.any():
            return cls(survey, np.log(survey.values), _cv(survey, smooth), power)
        logs = boxcox(survey.values / survey.expected, power)
        errors = _cv(survey, smooth) * np.nan_to_num(survey.level / survey.expected) ** power
        return cls(survey, np.log(survey.expected) + logs, errors, power)

    def signal(self, mean: Vector, variance: Vector) -> tuple[Vector, Vector]:
        """Return a modelled signal in the survey's units, and its derivative with respect to it.

        The survey is unbiased in levels, so its log is low by half its variance. Smoothing removes
        the noise that made up for that, and the share removed is added back. So is what smoothing
        takes from a noisy series' real irregular, whose peaks count for more than its troughs.
        Without that last part, what is transformed back is

            mean + (1 - power) (errors² - variance) / 2
        """
        removed = np.maximum(self.errors**2 - variance, 0.0)
        if (noisy := (self.errors / LOGS_SUIT - 1).clip(0, 1)).any():
            irregularity = self.survey.irregularity
            share = irregularity / (irregularity + self.errors**2).clip(1e-12)
            removed += 2 * noisy * share * np.minimum(variance, self.errors**2)
        removed *= 1 - self.power
        logs = np.clip(
            mean + removed / 2,
            np.nanmin(self.values) - BEYOND_RANGE,
            np.nanmax(self.values) + BEYOND_RANGE,
        )
        level = self.in_levels(logs, FLOOR)
        return _exactly(self.survey, self.errors, level), self.slope(level)

    def in_levels(self, logs: Vector, floor: float) -> Vector:
        """Invert the scale. A straightened level is at least `floor` times the expected one."""
        level = np.exp(logs)
        if (straightened := self.power > 0).any():
            power, expected = self.power[straightened], self.survey.expected[straightened]
            ratios = np.maximum(logs[straightened] - np.log(expected), boxcox(floor, power))
            level[straightened] = expected * inv_boxcox(ratios, power)
        return level

    def slope(self, level: Vector) -> Vector:
        """Return that derivative, for a signal in the survey's units."""
        exact = _are_exact(self.survey, self.errors)
        slope = np.where(exact, 0.0, level)
        if (straightened := (self.power > 0) & ~exact).any():
            slope[straightened] /= (
                level[straightened] / self.survey.expected[straightened]
            ) ** self.power[straightened]
        return slope


def recentring(values: Vector, errors: Vector, signal: Vector) -> Vector:
    """Return what brings a smoothed signal's mean back near to that of an unbiased survey.

    Where errors persist, changes in their size seem to reveal their mean. But a change of size
    comes with a new sample, whose error is new too. Only exact figures truly reveal it.
    """
    observed = np.flatnonzero(np.isfinite(values))
    if not errors[observed].all():
        return np.zeros(len(values))
    shift = (values - signal)[observed].sum() / errors[observed].sum()
    sizes = np.interp(np.arange(len(values)), observed, errors[observed])
    return np.asarray((shift - np.clip(shift, -LARGEST_SHIFT, LARGEST_SHIFT)) * sizes)


def _power(survey: Survey) -> Vector:
    """Straighten the scale as far as sampling error, not real movement, scatters the figures."""
    zeros, power = survey.values == 0, np.zeros(len(survey.values))
    if not survey.sampled:
        return np.where(survey.observed & zeros.any(), 1.0, 0.0)
    cv = survey.smoothed_cv
    power = ((cv - LOGS_SUIT) / (LEVELS_SUIT - LOGS_SUIT)).clip(0, 1)
    if power.any():
        power *= cv**2 / (cv**2 + survey.irregularity).clip(1e-12)
    return np.maximum(power, 0.5 * survey.observed) if zeros.any() else power


def _cv(survey: Survey, smooth: bool) -> Vector:
    if smooth:
        return survey.smoothed_cv
    cv = survey.positive_errors
    return np.asarray(np.divide(cv, survey.level, np.zeros(len(cv)), where=cv > 0))


def _are_exact(survey: Survey, errors: Vector) -> Mask:
    return np.asarray((survey.observed & (errors == 0)) | survey.closed)


def _exactly(survey: Survey, errors: Vector, level: Vector) -> Vector:
    """Give back a figure without sampling error, and a closure, as it is."""
    return np.where(_are_exact(survey, errors), np.nan_to_num(survey.values), level)

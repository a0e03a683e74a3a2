"""One series as the survey delivered it."""

from dataclasses import dataclass, replace

import numpy as np
from propcache import cached_property

from trueup.core.arrays import Indices, Mask, Vector
from trueup.core.calendars import Calendar
from trueup.core.models.error_sizes import ODD, elasticity, smoothed
from trueup.core.models.expected import expected_levels
from trueup.core.models.zeros import closures


@dataclass(frozen=True)
class Survey:
    """Consecutive estimates and their standard errors, each NaN where missing.

    `origin` counts the periods from the start of year 0 to the first estimate. `closures` is set by
    `opened`. `calendar` has the country's holidays.
    """

    values: Vector
    se: Vector
    frequency: int
    origin: int
    closures: Mask | None = None
    calendar: Calendar | None = None

    @property
    def ordinals(self) -> Indices:
        """Each period's ordinal."""
        return self.origin + np.arange(len(self.values))

    @cached_property
    def seasons(self) -> Indices:
        """Each period's month or quarter, from 1."""
        return self.ordinals % self.frequency + 1

    @cached_property
    def observed(self) -> Mask:
        """Which periods have an estimate."""
        return ~np.isnan(self.values)

    @cached_property
    def count(self) -> int:
        """The number of estimates."""
        return int(np.count_nonzero(self.observed))

    @cached_property
    def has_standard_errors(self) -> bool:
        """Whether every estimate has a standard error."""
        return not np.isnan(self.se[self.observed]).any()

    @cached_property
    def errors(self) -> Vector:
        """The standard errors, with zero where there is no estimate or any is missing."""
        return np.where(self.observed & self.has_standard_errors, self.se, 0.0)

    @cached_property
    def sampled(self) -> bool:
        """Whether there is sampling error to remove."""
        return bool(self.errors.any())

    @property
    def is_census(self) -> bool:
        """Whether every standard error is known to be zero."""
        return self.has_standard_errors and not self.sampled

    @cached_property
    def positive(self) -> bool:
        """Whether the estimates have logarithms."""
        return bool((self.values[self.observed] > 0).all())

    @cached_property
    def never_negative(self) -> bool:
        """Whether no estimate is negative, and some are positive."""
        return bool((self.values > 0).any() and not (self.values < 0).any())

    @cached_property
    def closed(self) -> Mask:
        """Which periods were real zeros, and have been left out by `opened`."""
        return np.zeros(len(self.values), bool) if self.closures is None else self.closures

    @cached_property
    def opened(self) -> "Survey":
        """The survey without its real zeros, which say nothing of the other periods."""
        if self.closures is not None or not (self.values == 0).any():
            return self
        zeros = exact = (self.values == 0) & (self.errors == 0)
        if self.never_negative:
            zeros = closures(self.values, self.errors, self.seasons, self.frequency)
        if not (zeros | exact).any() or not (self.never_negative or self.sampled):
            return self
        return replace(self, values=np.where(zeros, np.nan, self.values), closures=zeros)

    @cached_property
    def closed_seasons(self) -> tuple[int, ...]:
        """The months or quarters that were closed more than once, and never open."""
        counts = np.bincount(self.seasons[self.closed], minlength=self.frequency + 1)
        counts[self.seasons[self.observed]] = 0
        return tuple(np.flatnonzero(counts > 1).tolist())

    @cached_property
    def expected(self) -> Vector:
        """A rough level for each period of a series that is never negative."""
        return expected_levels(self.values, self.seasons, self.frequency)

    @cached_property
    def level(self) -> Vector:
        """The expected level, giving way to the estimate where that shows a large real movement.

        It gives way as the gap goes from 2 to 3 standard errors, and as the ratio goes from the
        root of `ODD` to `ODD`, whichever is the less far on.
        """
        gaps = np.where(self.values > 0, self.values - self.expected, 0.0)
        errors = self._sizes * self.expected**self._elasticity
        clear = np.abs(gaps) / np.where(errors > 0, errors, np.inf) - 2
        large = np.abs(np.log1p(gaps / self.expected)) / np.log(ODD) * 2 - 1
        return np.asarray(self.expected + gaps * np.minimum(clear, large).clip(0, 1))

    @cached_property
    def irregularity(self) -> float:
        """The relative variance about the expected level that sampling error does not explain."""
        observed = self.observed
        gaps = self.values[observed] / self.expected[observed] - 1
        return max(float(np.mean(gaps**2 - (self.errors / self.expected)[observed] ** 2)), 0.0)

    @cached_property
    def smoothed_errors(self) -> Vector:
        """The standard errors that the variance function gives at each period's `level`."""
        if self.never_negative:
            return self.errors_at(self.level)
        return np.where(self.errors > 0, self._sizes, 0.0)

    def errors_at(self, level: Vector) -> Vector:
        """Return factor * level**elasticity at any positive levels, if no estimate is negative."""
        errors = self._sizes * level**self._elasticity
        by_chance = (self.values == 0) & (self.closures is not None)
        return np.where((errors > 0) & ((self.errors > 0) | by_chance), errors, self.errors)

    @cached_property
    def smoothed_cv(self) -> Vector:
        """Those errors over the level."""
        return self.smoothed_errors / self.level

    @cached_property
    def positive_errors(self) -> Vector:
        """The standard errors as given, but smoothed ones for the zeros that came by chance."""
        zeros = (self.values == 0) & (self.errors == 0)
        return np.where(zeros, self.smoothed_errors, self.errors) if zeros.any() else self.errors

    @cached_property
    def _elasticity(self) -> float:
        return elasticity(self.values, self.errors) if self.never_negative else 0.0

    @cached_property
    def _sizes(self) -> Vector:
        """The variance function's slowly changing factor."""
        power = self._elasticity
        if not power:
            return smoothed(self.errors, np.ones(len(self.errors)), self.frequency)
        values = np.where(self.values > 0, self.values, np.inf)
        weights = np.minimum(values / self.expected, 10) ** (2 * power)
        return smoothed(self.errors / values**power, weights, self.frequency)

    def during(self, ordinals: range) -> "Survey":
        """Keep only some periods."""
        cut = slice(max(ordinals.start - self.origin, 0), max(ordinals.stop - self.origin, 0))
        origin = self.origin + cut.start
        return Survey(
            self.values[cut], self.se[cut], self.frequency, origin, calendar=self.calendar
        )

    def extended(self, periods: int) -> "Survey":
        """Add blank periods at the end. Closed seasons stay closed, as does what has shut down."""
        blank = np.full(periods, np.nan)
        longer = Survey(
            np.append(self.values, blank), np.append(self.se, blank), self.frequency, self.origin
        )
        if self.closures is None:
            return longer
        later = np.isin(longer.seasons[len(self.values) :], self.closed_seasons) | self.ended.any()
        return replace(longer, closures=np.append(self.closures, later))

    @cached_property
    def ended(self) -> Mask:
        """The closures since the last open period, if they span half of the open seasons."""
        last = np.flatnonzero(self.observed).max(initial=-1)
        since = self.closed & (np.arange(len(self.values)) > last)
        unusual = since & ~np.isin(self.seasons, self.closed_seasons)
        return np.asarray(since & (2 * unusual.sum() >= self.frequency - len(self.closed_seasons)))

    def interpolated(self) -> Vector:
        """Return the estimates with straight lines across the gaps."""
        periods = np.arange(len(self.values))
        return np.interp(periods, periods[self.observed], self.values[self.observed])

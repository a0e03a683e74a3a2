"""Regression effects in the signal: the calendar, interventions and the user's own."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from trueup.core.arrays import Indices, Matrix, Vector

TEMPORARY_DECAY = 0.7
"""The share of a temporary change that is left after a month, as in X-13."""
EASTER_DAYS = 8
"""Easter's effect is spread over this many days before Easter Sunday."""
WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday")


@dataclass(frozen=True)
class Effect:
    """One regressor.

    `kind` is a key of `CALENDAR` or `INTERVENTIONS`, or `regressor`. An intervention starts at the
    ordinal `period`. A regressor has a `name`, and `values` from the series' first period on.
    """

    kind: str
    name: str = ""
    period: int | None = None
    values: tuple[float, ...] = ()
    automatic: bool = False

    def column(self, origin: int, length: int, frequency: int) -> Vector:
        """Return the regressor's values, NaN where the user gave none."""
        if self.period is not None:
            return INTERVENTIONS[self.kind](np.arange(length) + origin - self.period, frequency)
        if self.kind in CALENDAR:
            at = WEEKDAYS.index(self.name) if self.kind == "trading-day" else 0
            return _calendar(self.kind, origin, length, frequency)[:, at]
        return np.append(self.values[:length], np.full(max(length - len(self.values), 0), np.nan))


def calendar_effects(kind: str, *, automatic: bool = False) -> tuple[Effect, ...]:
    """Return the regressors of one kind of calendar effect."""
    names = WEEKDAYS if kind == "trading-day" else ("",)
    return tuple(Effect(kind, name, automatic=automatic) for name in names)


def temporary_decay(frequency: int) -> float:
    """Return the share of a temporary change that is left after one period."""
    return float(TEMPORARY_DECAY ** (12 / frequency))


def easter_sundays(years: Indices) -> Indices:
    """Return Gregorian Easter as days after 22 March, by Lichtenberg's (1997) form of Gauss."""
    century, cycle = years // 100, years % 19
    skipped = (3 * century + 3) // 4
    seed = (19 * cycle + 15 + skipped - (8 * century + 13) // 25) % 30
    full_moon = 21 + seed - (seed + cycle // 11) // 29
    first_sunday = 7 - (years + years // 4 + 2 - skipped) % 7
    sundays: Indices = full_moon + 7 - (full_moon - first_sunday) % 7 - 22
    return sundays


def _weekday_counts(months: Indices) -> Matrix:
    starts = (months - 1970 * 12).astype("datetime64[M]")
    first, stop = (day.astype("datetime64[D]").astype(int) for day in (starts, starts + 1))
    # Day 0, 1 January 1970, was a Thursday; column 0 is Monday.
    wait = (np.arange(7) - 3 - first[:, None]) % 7
    counts: Matrix = 4.0 + (wait < (stop - first - 28)[:, None])
    return counts


def _trading_day(months: Indices) -> Matrix:
    counts = _weekday_counts(months)
    return counts[:, :6] - counts[:, 6:]


def _working_day(months: Indices) -> Matrix:
    return np.asarray(_weekday_counts(months) @ np.array([[1, 1, 1, 1, 1, -2.5, -2.5]]).T)


def _leap_year(months: Indices) -> Matrix:
    return np.where(months % 12 == 1, _weekday_counts(months).sum(axis=1) - 28.25, 0.0)[:, None]


def _easter(months: Indices) -> Matrix:
    def share_in_march(years: Indices) -> Vector:
        return np.clip((10 + EASTER_DAYS - easter_sundays(years)) / EASTER_DAYS, 0, 1)

    # Centred on its long-run mean, so that the seasonal keeps the part that every year has.
    excess = share_in_march(months // 12) - share_in_march(np.arange(1600, 2100)).mean()
    return np.asarray(excess * np.select([months % 12 == 2, months % 12 == 3], [1, -1]))[:, None]


CALENDAR: dict[str, Callable[[Indices], Matrix]] = {
    "trading-day": _trading_day,
    "working-day": _working_day,
    "leap-year": _leap_year,
    "easter": _easter,
}

INTERVENTIONS: dict[str, Callable[[Indices, int], Vector]] = {
    "additive-outlier": lambda since, _: (since == 0).astype(float),
    "level-shift": lambda since, _: (since >= 0).astype(float),
    "temporary-change": lambda since, frequency: np.where(
        (since >= 0) & (since < 50 * frequency), temporary_decay(frequency) ** np.abs(since), 0.0
    ),
}


@lru_cache(maxsize=256)
def _calendar(kind: str, origin: int, length: int, frequency: int) -> Matrix:
    months = 12 // frequency
    monthly = CALENDAR[kind](np.arange(origin * months, (origin + length) * months))
    summed: Matrix = monthly.reshape(length, months, -1).sum(axis=1)
    return summed

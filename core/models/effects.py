"""Regression effects in the signal: the calendar, interventions and the user's own."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np

from trueup.core.arrays import Indices, Matrix, Vector
from trueup.core.calendars import first_days

TEMPORARY_DECAY = 0.7
"""The share of a temporary change that is left after a month, as in X-13."""
EASTER_DAYS = 8
"""Easter's effect is spread over this many days before Easter Sunday."""
WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday")


@dataclass(frozen=True)
class Effect:
    """One regressor, whose `coefficient` is estimated unless it is given.

    An intervention, of a kind in `INTERVENTIONS`, starts at the ordinal `period`. A ramp's `name`
    is its length, and a seasonal break's the periods from the break to one of its seasons. Any
    other has `values` from the ordinal `start` on, unless the plain calendar gives them.
    `day_off` marks a trading day that is at the weekend.
    """

    kind: str
    name: str = ""
    period: int | None = None
    values: tuple[float, ...] = ()
    automatic: bool = False
    start: int = 0
    coefficient: float | None = None
    day_off: bool = field(default=False, compare=False)

    def column(self, origin: int, length: int, frequency: int) -> Vector:
        """Return the regressor's values, NaN where they are not known."""
        if self.period is not None:
            since = np.arange(length) + origin - self.period
            return INTERVENTIONS[self.kind](since, frequency, int(self.name or 0))
        if not self.values:
            at = WEEKDAYS.index(self.name) if self.kind == "trading-day" else 0
            return _calendar(self.kind, origin, length, frequency)[:, at]
        column, first = np.full(length, np.nan), origin - self.start
        known = self.values[max(first, 0) : max(first + length, 0)]
        column[max(-first, 0) :][: len(known)] = known
        return column

    @property
    def is_outlier(self) -> bool:
        """Whether the search found it."""
        return self.automatic and self.period is not None

    @property
    def group(self) -> tuple[str, str, int | None]:
        """What it shares with the other regressors of the same effect."""
        whole = self.kind in ("trading-day", "seasonal-break")
        return self.kind, "" if whole else self.name, self.period


def calendar_effects(kind: str, *, automatic: bool = False) -> tuple[Effect, ...]:
    """Return the regressors of one kind of calendar effect."""
    names = WEEKDAYS if kind == "trading-day" else ("",)
    return tuple(
        Effect(kind, name, automatic=automatic, day_off=name == "saturday") for name in names
    )


def working_week(days_off: Sequence[bool]) -> Vector:
    """Return the weights that add the trading-day contrasts up to the working-day one.

    Each is with the week's seventh day, which is off.
    """
    off = 1 + sum(days_off)
    return np.where(days_off, -(7 - off) / off, 1.0)


def working_day(trading_days: Sequence[Effect]) -> Effect:
    """Return the one contrast of the working week with the weekend."""
    first = trading_days[0]
    if not first.values:
        return replace(first, kind="working-day", name="")
    weights = working_week([day.day_off for day in trading_days])
    values = weights @ np.array([day.values for day in trading_days])
    name = f"{first.name.rpartition(' ')[0]} working days"
    return replace(first, kind="working-day", name=name, values=tuple(values.tolist()))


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
    first, stop = first_days(months), first_days(months + 1)
    # Day 0, 1 January 1970, was a Thursday; column 0 is Monday.
    wait = (np.arange(7) - 3 - first[:, None]) % 7
    return np.asarray(4.0 + (wait < (stop - first - 28)[:, None]))


def _trading_day(months: Indices) -> Matrix:
    counts = _weekday_counts(months)
    return counts[:, :6] - counts[:, 6:]


def _working_day(months: Indices) -> Matrix:
    return np.asarray(_trading_day(months) @ working_week(5 * [False] + [True])[:, None])


def _leap_year(months: Indices) -> Matrix:
    return np.where(months % 12 == 1, _weekday_counts(months).sum(axis=1) - 28.25, 0.0)[:, None]


def _easter(months: Indices) -> Matrix:
    def share_in_march(years: Indices) -> Vector:
        return np.clip((10 + EASTER_DAYS - easter_sundays(years)) / EASTER_DAYS, 0, 1)

    # Centred on its long-run mean, so that the seasonal keeps the part that every year has.
    excess = share_in_march(months // 12) - share_in_march(np.arange(1600, 2100)).mean()
    return np.asarray(excess * np.select([months % 12 == 2, months % 12 == 3], [1, -1]))[:, None]


_PLAIN: dict[str, Callable[[Indices], Matrix]] = {
    "trading-day": _trading_day,
    "working-day": _working_day,
    "leap-year": _leap_year,
    "easter": _easter,
}
CALENDAR = (*_PLAIN, "holiday", "event", "calendar-regressor")
"""The kinds of effect that are removed with the seasonal."""


def _seasonal_break(since: Indices, frequency: int, season: int) -> Vector:
    """Contrast a season with the last one to come round, so that a year's changes sum to zero."""
    place = since % frequency
    return np.where(since >= 0, 1.0 * (place == season) - (place == frequency - 1), 0.0)


INTERVENTIONS: dict[str, Callable[[Indices, int, int], Vector]] = {
    "additive-outlier": lambda since, *_: (since == 0).astype(float),
    "level-shift": lambda since, *_: (since >= 0).astype(float),
    "temporary-change": lambda since, frequency, _: np.where(
        (since >= 0) & (since < 50 * frequency), temporary_decay(frequency) ** np.abs(since), 0.0
    ),
    "ramp": lambda since, _, length: (since / length).clip(0, 1),
    "seasonal-break": _seasonal_break,
}


@lru_cache(maxsize=256)
def _calendar(kind: str, origin: int, length: int, frequency: int) -> Matrix:
    months = 12 // frequency
    monthly = _PLAIN[kind](np.arange(origin * months, (origin + length) * months))
    summed: Matrix = monthly.reshape(length, months, -1).sum(axis=1)
    return summed

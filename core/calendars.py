"""A country's working days and feasts, and what they come to in each month or quarter.

Days are numbered from 1 January 1970, and weekdays from Monday.
"""

from dataclasses import dataclass

import numpy as np
from propcache import cached_property

from trueup.core.arrays import Indices, Mask, Vector


def first_days(months: Indices) -> Indices:
    """Return the first day of each month, counted from the start of year 0."""
    starts = (months - 1970 * 12).astype("datetime64[M]")
    days: Indices = starts.astype("datetime64[D]").astype(int)
    return days


def years_of(days: Indices) -> Indices:
    """Return the year of each day."""
    years: Indices = days.astype("datetime64[D]").astype("datetime64[Y]").astype(int) + 1970
    return years


@dataclass(frozen=True)
class Calendar:
    """The whole years from `first` to `last`.

    `weekends` gives each day from which the weekend changes, with its weekdays. `worked` are
    weekend days that are worked. `regional` gives the share of regions that have a day off.
    `feasts` gives the days of each moving feast.
    """

    code: str
    first: int
    last: int
    weekends: tuple[tuple[int, tuple[int, ...]], ...] = ()
    holidays: tuple[int, ...] = ()
    worked: tuple[int, ...] = ()
    regional: tuple[tuple[int, float], ...] = ()
    feasts: tuple[tuple[str, tuple[int, ...]], ...] = ()

    @cached_property
    def days(self) -> Indices:
        """Every day."""
        return np.arange(self._starts[0], self._starts[-1])

    @cached_property
    def weekend(self) -> Mask:
        """Which days are at a weekend."""
        return self._week[0]

    @cached_property
    def working(self) -> Mask:
        """Which days are worked."""
        usual = ~self.weekend & ~np.isin(self.days, self.holidays)
        return np.asarray(usual | np.isin(self.days, self.worked))

    @cached_property
    def week(self) -> list[tuple[int, bool]]:
        """The latest week's days from the first that is worked, each with whether it is off."""
        off = self.weekends[-1][1] if self.weekends else (5, 6)
        weekdays = ((first_working_day(off) + place) % 7 for place in range(7))
        return [(weekday, weekday in off) for weekday in weekdays]

    @cached_property
    def day_types(self) -> Indices:
        """Each day's place in a week that ends with a day off.

        A holiday counts as that last day. So does a day off in a place that is now worked, and a
        day worked in a place that is now off counts as the third.
        """
        places = self._week[1]
        usually_off = np.array([off for _, off in self.week])[places]
        types = np.where(np.isin(self.days, self.holidays) | ~usually_off, 6, places)
        return np.where(self.working, np.where(usually_off, 2, places), types)

    @cached_property
    def partly_off(self) -> Vector:
        """The share of regions that are off on each working day."""
        shares = np.zeros(len(self.days))
        for day, share in self.regional:
            shares[day - self.days[0]] = share
        return shares * self.working

    @cached_property
    def bridges(self) -> Mask:
        """Which working days lie alone between days off."""
        return np.asarray(self.working & ~np.roll(self.working, 1) & ~np.roll(self.working, -1))

    @cached_property
    def year_end(self) -> Mask:
        """Which working days fall from 24 to 31 December, when many take leave."""
        new_years = first_days(12 * (years_of(self.days) + 1))
        return np.asarray(self.working & (new_years - self.days <= 8))

    def around(self, anchors: tuple[int, ...], first: int, last: int) -> Vector:
        """Count for each day the anchors that it lies from `first` to `last` days after."""
        reached = np.add.outer(anchors, np.arange(first, last + 1)).ravel() - self.days[0]
        inside = reached[(reached >= 0) & (reached < len(self.days))]
        return np.bincount(inside, minlength=len(self.days)).astype(float)

    def by_period(self, daily: Vector | Mask, frequency: int, stock_day: int | None) -> Vector:
        """Sum over each period, or take a stock's day of its last month."""
        starts = self._starts[:: 12 // frequency] - self._starts[0]
        if stock_day is None:
            return np.add.reduceat(daily.astype(float), starts[:-1])
        months = self._starts[12 // frequency - 1 : -1 : 12 // frequency] - self._starts[0]
        return np.asarray(daily[np.minimum(months + stock_day, starts[1:]) - 1], dtype=float)

    def regressor(
        self,
        daily: Vector | Mask,
        frequency: int,
        stock_day: int | None,
        years: range | None = None,
    ) -> Vector:
        """Return those sums less each season's mean over `years`, and zero in other years.

        The seasonal then keeps the part that every year has.
        """
        table = self.by_period(daily, frequency, stock_day).reshape(-1, frequency)
        every = np.arange(self.first, self.last + 1)
        kept = np.isin(every, every if years is None else years)
        return np.asarray((table - table[kept].mean(axis=0)) * kept[:, None]).round(12).ravel()

    @cached_property
    def _starts(self) -> Indices:
        return first_days(np.arange(12 * self.first, 12 * self.last + 13))

    @cached_property
    def _week(self) -> tuple[Mask, Indices]:
        weekdays = (self.days + 3) % 7
        weekend, places = weekdays > 4, weekdays.copy()
        for since, off in self.weekends:
            later = self.days >= since
            weekend[later] = np.isin(weekdays[later], off)
            places[later] = (weekdays[later] - first_working_day(off)) % 7
        return weekend, places


def first_working_day(weekend: tuple[int, ...]) -> int:
    """Return the weekday that follows a weekend."""
    return next(day for day in range(7) if day not in weekend and (day - 1) % 7 in weekend)

"""Dates as months, and the length of period that their spacing implies."""

import datetime
from collections.abc import Collection, Mapping

import numpy as np

from trueup.core.arrays import Indices
from trueup.inputs.cells.period_forms import Day, is_month_end
from trueup.periods import MONTHLY

_LAST_SHORT_YEAR = 2049
_EXCEL, _SAS = datetime.date(1899, 12, 30), datetime.date(1960, 1, 1)
LAST_COUNT = (datetime.date(_LAST_SHORT_YEAR, 12, 31) - _SAS).days
"""The largest count of days that is likely to be from 1960. In Excel it falls in 1989."""
WHICH_EPOCH = (
    "could count days as SAS and Stata do, or as Excel does. Set epoch = 1960 for the first, or "
    "1900 for the second."
)


def epoch_shift(dates: Collection[datetime.date], epoch: int | None) -> datetime.timedelta | None:
    """Return what to add to day counts that were read as Excel's; None if that is in doubt."""
    if epoch or not dates or (max(dates) - _EXCEL).days > LAST_COUNT:
        return (_SAS - _EXCEL) * (epoch == 1960)
    later = [it + (_SAS - _EXCEL) for it in dates]
    doubtful = at_edges(later) or (on_one_day(later) and not at_edges(dates))
    return None if doubtful else datetime.timedelta()


def with_centuries(years: Collection[int]) -> dict[int, int]:
    """Give years written with two digits a century, so that they make one run that ends by 2049."""
    ordered = sorted({year % 100 for year in years})
    gaps = {a: (b - a) % 100 for a, b in zip(ordered, ordered[1:] + ordered[:1], strict=True)}
    end = max(gaps, key=gaps.__getitem__, default=0)
    last = _LAST_SHORT_YEAR - (_LAST_SHORT_YEAR - end) % 100
    return {year: last - (last - year) % 100 for year in years}


def readable_orders(days: Collection[Day]) -> list[str]:
    """Return the orders in which every one of the dates exists."""
    return [it for it in ("day-first", "month-first") if all(date_in(day, it) for day in days)]


def possible_orders(days: Collection[Day]) -> list[str]:
    """Return the orders in which dates can be periods: one, if it makes no difference."""
    if all(day.day_first == day.month_first for day in days):
        return ["day-first"]
    orders = readable_orders(days)
    # 01/01 to 01/12 are months, or else a few days of January. Nobody surveys those alone for
    # year after year.
    spread = [order for order in orders if not _only_januaries(days, order)]
    return spread if len(spread) == 1 else orders


def date_in(day: Day, order: str) -> datetime.date | None:
    """Read a date in one order."""
    return day.day_first if order == "day-first" else day.month_first


def at_edges(dates: Collection[datetime.date]) -> bool:
    """Say whether every date is the first or the last of its month."""
    return all(date.day == 1 or is_month_end(date) for date in dates)


def on_one_day(dates: Collection[datetime.date]) -> bool:
    """Say whether several dates share a day of the month, as few mistyped numbers would."""
    return len(dates) > 2 and len({date.day for date in dates}) == 1


def month_of(date: datetime.date) -> int:
    """Return the ordinal of a date's month."""
    return date.year * MONTHLY + date.month - 1


def step_of(months: Mapping[int, int]) -> int:
    """Return the most months that divide the distance between any two; 0 if there is only one."""
    return int(np.gcd.reduce(np.diff(sorted(set(months.values())) or [0]), initial=0))


def gaps_within(series: Indices, months: Indices) -> tuple[Indices, Indices]:
    """Return each entry that follows another of its series, and by how many months."""
    order = np.lexsort((months, series))
    gaps = np.diff(months[order])
    follows = (np.diff(series[order]) == 0) & (gaps > 0)
    return order[1:][follows], gaps[follows]


def _only_januaries(days: Collection[Day], order: str) -> bool:
    dates = {date for day in days if (date := date_in(day, order))}
    years = {date.year for date in dates}
    return all(date.month == 1 for date in dates) and 2 <= len(years) <= len(dates) / 2

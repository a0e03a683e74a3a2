"""The moving feasts that a country keeps, found by their dates and never by their names.

The `holidays` package exports its lunar calendars only under private names, used here alone.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Set
from datetime import date, timedelta
from itertools import groupby
from typing import NamedTuple

from dateutil.easter import EASTER_ORTHODOX, EASTER_WESTERN, easter

RUN = 10
"""A feast is kept if it is a holiday so many times in a row, which chance does not bring about."""
_EASTER_HOLIDAYS = (timedelta(-2), timedelta(0), timedelta(1))
"""Good Friday, Easter Sunday and Easter Monday."""


class _Feast(NamedTuple):
    """A feast's days in a year. A country's own sighting of the moon can differ by some `days`."""

    name: str
    dates: Callable[[int], Iterable[date | None]]
    days: int


def _feasts() -> list[_Feast]:
    """List the feasts. Of two calendars for one feast, a country has the first that it fits."""
    from holidays.calendars.chinese import _ChineseLunisolar
    from holidays.calendars.hebrew import _HebrewLunisolar
    from holidays.calendars.hindu import _HinduLunisolar
    from holidays.calendars.islamic import _IslamicLunar
    from holidays.calendars.mongolian import _MongolianLunisolar

    chinese, hebrew, hindu = _ChineseLunisolar(), _HebrewLunisolar(), _HinduLunisolar()
    islamic, mongolian = _IslamicLunar(), _MongolianLunisolar()

    def diwali(year: int) -> date | None:
        """India's dates are the surer, but cover few years."""
        return hindu.diwali_india_date(year)[0] or hindu.diwali_date(year)[0]

    return [
        _Feast("Lunar New Year", lambda year: chinese.lunar_new_year_date(year)[:1], 1),
        _Feast("Lunar New Year", lambda year: mongolian.tsagaan_sar_date(year)[:1], 1),
        _Feast("Mid-Autumn Festival", lambda year: chinese.mid_autumn_date(year)[:1], 1),
        _Feast("Eid al-Fitr", lambda year: dict(islamic.eid_al_fitr_dates(year)), 2),
        _Feast("Eid al-Adha", lambda year: dict(islamic.eid_al_adha_dates(year)), 2),
        _Feast("Diwali", lambda year: [diwali(year)], 2),
        _Feast("Passover", lambda year: [hebrew.passover_date(year)], 0),
        _Feast("Rosh Hashanah", lambda year: [hebrew.rosh_hashanah_date(year)], 0),
        _Feast("Thanksgiving", lambda year: [_fourth_thursday_of_november(year)], 0),
    ]


def kept_feasts(holidays: Mapping[int, Set[date]]) -> Iterator[tuple[date, str]]:
    """Yield each day of each feast that a country keeps, given its holidays by year."""
    days_off: set[date] = set().union(*holidays.values())
    kept: set[str] = set()
    for name, dates, leeway in _feasts():
        if name in kept:
            continue
        if name == "Mid-Autumn Festival" and "Lunar New Year" not in kept:
            continue  # A Buddhist country may keep every full moon.
        days = sorted({day for year in holidays for day in dates(year) if day and day.year == year})
        nearest = [_nearest(day, days_off, leeway) for day in days]
        runs = (len(list(run)) for is_holiday, run in groupby(nearest, key=bool) if is_holiday)
        if max(runs, default=0) >= RUN:
            kept.add(name)
            yield from ((local or day, name) for local, day in zip(nearest, days, strict=True))
    western = {year: easter(year, EASTER_WESTERN) for year in holidays}
    orthodox = {year: easter(year, EASTER_ORTHODOX) for year in holidays}
    telling_years = [year for year in holidays if western[year] != orthodox[year]]
    for name, sundays in (("Easter", western), ("Orthodox Easter", orthodox)):
        observed = [
            any(sundays[year] + offset in days_off for offset in _EASTER_HOLIDAYS)
            for year in telling_years
        ]
        if 2 * sum(observed) > len(observed):
            yield from ((day, name) for day in sundays.values())


def _nearest(day: date, holidays: Set[date], days: int) -> date | None:
    """Return the nearest holiday within some days, and the later of two."""
    near = (day + timedelta(step) for step in sorted(range(days, -days - 1, -1), key=abs))
    return next((candidate for candidate in near if candidate in holidays), None)


def _fourth_thursday_of_november(year: int) -> date:
    earliest = date(year, 11, 22)
    return earliest + timedelta((3 - earliest.weekday()) % 7)

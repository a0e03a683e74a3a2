"""The calendar effects on offer to a series: plain or national, for a flow or a stock."""

from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache

import numpy as np

from trueup.core.arrays import Mask, Vector
from trueup.core.calendars import Calendar, first_days, years_of
from trueup.core.models.effects import (
    EASTER_DAYS,
    WEEKDAYS,
    Effect,
    calendar_effects,
    easter_sundays,
)

WINDOWS: dict[str, tuple[tuple[int, int], ...]] = {
    "Easter": ((0, 6),),
    "Orthodox Easter": ((-EASTER_DAYS, -1), (0, 6)),
    "Lunar New Year": ((-21, -8), (-7, -1), (0, 6), (7, 20)),
    "Eid al-Fitr": ((-30, -8), (-7, -1), (0, 6)),
    "Eid al-Adha": ((-7, -1), (0, 6)),
    "Diwali": ((-21, -8), (-7, -1), (0, 6)),
    "Mid-Autumn Festival": ((-14, -1), (0, 6)),
    "Passover": ((-14, -1), (0, 6)),
    "Rosh Hashanah": ((-14, -1), (0, 22)),
    "Thanksgiving": ((0, 13),),
}
"""Each feast's windows, in days from it. Those before Eid al-Fitr are Ramadan."""
_PLAIN = Calendar("", 1600, 2199)


@lru_cache(maxsize=64)
def offered_effects(
    calendar: Calendar | None, frequency: int, stock_day: int | None
) -> tuple[Effect, ...]:
    """Return trading days, leap year and Easter, and a country's holidays."""
    days = calendar or _PLAIN
    prefix = " ".join(filter(None, [days.code, f"day {stock_day}" if stock_day else ""]))

    def effect(kind: str, name: str, values: Vector) -> Effect:
        return Effect(
            kind,
            f"{prefix} {name}",
            values=tuple(values.tolist()),
            automatic=True,
            start=days.first * frequency,
        )

    plain = [
        calendar_effects(kind, automatic=True) for kind in ("trading-day", "leap-year", "easter")
    ]
    if not prefix:
        return (*plain[0], *plain[1], *plain[2])
    last = days.regressor(days.day_types == 6, frequency, stock_day)
    effects = []
    for place, (weekday, off) in enumerate(days.week[:6]):
        contrast = days.regressor(days.day_types == place, frequency, stock_day) - last
        trading_day = effect("trading-day", (*WEEKDAYS, "sunday")[weekday], contrast)
        effects.append(replace(trading_day, day_off=off))
    if stock_day is None:
        effects += [*plain[1], *plain[2]]
    else:
        years = np.arange(days.first, days.last + 1)
        sundays = first_days(12 * years + 2) + 21 + easter_sundays(years)
        window = _window(days, tuple(sundays.tolist()), (-EASTER_DAYS, -1), frequency, stock_day)
        effects.append(effect("easter", "Easter", window))
    if calendar:
        effects += [
            effect("holiday", *holiday) for holiday in _holidays(calendar, frequency, stock_day)
        ]
    return tuple(effects)


def event_effect(
    name: str, days: tuple[int, ...], window: tuple[int, int], frequency: int, stock_day: int | None
) -> Effect:
    """Return an effect over a window around some days.

    One that comes every year is centred over those years, and unknown in others. One that comes
    now and then has no usual part for the seasonal to keep, and is nothing in other years.
    """
    years = np.unique(years_of(np.array(days)))
    if len(years) > 2 and np.ptp(years) < len(years):
        span = Calendar("", int(years[0]), int(years[-1]))
        values = _window(span, days, window, frequency, stock_day)
    else:
        span = _PLAIN
        values = span.by_period(_shares(span, days, window, stock_day), frequency, stock_day)
    return Effect("event", name, values=tuple(values.tolist()), start=span.first * frequency)


def _holidays(
    calendar: Calendar, frequency: int, stock_day: int | None
) -> Iterator[tuple[str, Vector]]:
    counted: dict[str, Vector | Mask] = {
        "weekdays off": (~calendar.weekend).astype(float) - calendar.working,
        "regional days off": calendar.partly_off,
        "bridge days": calendar.bridges,
        "year-end working days": calendar.year_end,
    }
    for name, daily in counted.items():
        yield name, calendar.regressor(daily, frequency, stock_day)
    for feast, days in calendar.feasts:
        for window in WINDOWS[feast]:
            name = f"{feast} {window[0]:+} to {window[1]:+}"
            yield name, _window(calendar, days, window, frequency, stock_day)


def _window(
    calendar: Calendar,
    days: tuple[int, ...],
    window: tuple[int, int],
    frequency: int,
    stock_day: int | None,
) -> Vector:
    years, daily = years_of(np.array(days)), _shares(calendar, days, window, stock_day)
    return calendar.regressor(daily, frequency, stock_day, range(years.min(), years.max() + 1))


def _shares(
    calendar: Calendar, days: tuple[int, ...], window: tuple[int, int], stock_day: int | None
) -> Vector:
    """Return each day's share of the window, or for a stock whether the day is within it."""
    return calendar.around(days, *window) / (1 if stock_day else window[1] - window[0] + 1)

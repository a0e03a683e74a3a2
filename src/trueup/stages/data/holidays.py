"""National calendars: from the `holidays` package to a stored table, and back to arrays."""

import re
import warnings
from collections import Counter
from collections.abc import Iterator
from datetime import date, timedelta
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
from dateutil.easter import EASTER_ORTHODOX, EASTER_WESTERN, easter

from trueup.core.calendars import Calendar
from trueup.errors import InputError
from trueup.settings import Settings
from trueup.settings.section import suggestion
from trueup.stages.data.previous import Previous
from trueup.stages.data.tables import Tables, TableSpec

HOLIDAYS = TableSpec(
    "holidays",
    "The dates of each national calendar. `kind` is `holiday`, `worked` at a weekend, "
    "`regional` with the share of regions, a moving `feast`, the `weekend` from that date on, or "
    "the calendar's `end`.",
    "calendar:str date:str kind:str name:str",
    cells="published",
)
LONG_RUN, AHEAD = 66, 11
"""The years kept: two of the Islamic year's rounds of the seasons, and the longest forecast."""
FEW_REGIONS = 0.15
_FEASTS = {
    "Lunar New Year": r"(Chinese|Lunar|Korean) New Year( \(Spring Festival\))?"
    "|Chinese Spring Festival",
    "Eid al-Fitr": "Eid al-Fitr",
    "Eid al-Adha": "Eid al-Adha",
    "Diwali": r"(Diwali|Deepavali)( \((Deepavali|Diwali)\))?|Deepavali Festival Day",
    "Mid-Autumn Festival": "Chuseok|(The Day following )?Mid-Autumn Festival",
    "Passover": "Pesach|Passover",
    "Rosh Hashanah": "Rosh Hashanah",
    "Thanksgiving": "Thanksgiving Day",
}
Row = tuple[str, str, str, str]


def needed_holidays(tables: Tables, settings: Settings) -> dict[str, pd.DataFrame]:
    """Return the table for a release, unless it names no calendar.

    Between reviews, the previous release's dates stand for the years that it has figures for.
    """
    if not settings.calendars.codes:
        return {}
    periods = tables["estimates"].groupby("series")["period"]
    years: dict[str, list[int]] = {}
    for name, (first, last) in periods.agg(["min", "max"]).iterrows():
        own = (
            settings.model.for_series(str(name)),
            settings.adjust.model_for(str(name), settings.model),
        )
        for code in {it.holidays for it in own if it.holidays}:
            years.setdefault(code, []).extend([int(first[:4]), int(last[:4])])
    every = [int(it[:4]) for it in (periods.min().min(), periods.max().max())]
    found, previous = [], Previous.of(tables, settings)
    for code in settings.calendars.codes:
        span = years.get(code, every)
        now = HOLIDAYS.of(_look_up(code, min(span), max(span)))
        then = tables.get("previous_holidays", now.head(0)).query("calendar == @code")
        if previous and not previous.is_review and then["date"].le(now["date"].min()).any():
            until = f"{previous.last // previous.frequency}-12-31"
            now = pd.concat([then[then["date"] <= until], now[now["date"] > until]])
        found.append(now)
    return {"holidays": pd.concat(found, ignore_index=True)}


def calendars_of(table: pd.DataFrame) -> dict[str, Calendar]:
    """Return the calendars in a table of `HOLIDAYS`."""
    return {str(code): _calendar(str(code), rows) for code, rows in table.groupby("calendar")}


@lru_cache(maxsize=64)
def national_calendar(code: str, first: int, last: int) -> Calendar:
    """Return a calendar that no table holds."""
    return calendars_of(HOLIDAYS.of(_look_up(code, first, last)))[code]


def _calendar(code: str, rows: pd.DataFrame) -> Calendar:
    rows = rows.assign(day=np.array(rows["date"], dtype="datetime64[D]").astype(int))
    weekends, feasts, holidays, worked, regional = (
        rows[rows["kind"] == kind].sort_values("day")
        for kind in ("weekend", "feast", "holiday", "worked", "regional")
    )
    return Calendar(
        code,
        int(rows["date"].min()[:4]),
        int(rows["date"].max()[:4]),
        tuple((day, tuple(map(int, it.split()))) for day, it in weekends[["day", "name"]].values),
        tuple(holidays["day"]),
        tuple(worked["day"]),
        tuple(zip(regional["day"], regional["name"].astype(float), strict=True)),
        tuple((str(name), tuple(own["day"])) for name, own in feasts.groupby("name")),
    )


@lru_cache(maxsize=64)
def _look_up(code: str, first: int, last: int) -> tuple[Row, ...]:
    found = {}
    for year in range(first - 1, max(first + LONG_RUN - 1, last + AHEAD + 1)):
        if (own := _year(code, year)) is not None:
            found[year] = own
        elif first <= year <= last:
            known = [it for it in range(1900, 2101) if _year(code, it) is not None]
            raise InputError(
                f"model.holidays: the calendar of {code} covers {known[0]} to {known[-1]}, but its "
                f"series have figures for {year}. Leave out those years, or give the holidays as "
                "model.events instead."
            )
        elif year > last:
            break
    rows = [(date(max(found), 12, 31), "end", ""), *_weekends(found), *_feasts(found)]
    rows += _regional(found)
    for year, own in found.items():
        rows += [(day, "holiday", name) for day, name in own.items() if day.year == year]
        rows += [(day, "worked", "") for day in own.weekend_workdays if day.year == year]
    return tuple((code, day.isoformat(), kind, name) for day, kind, name in sorted(rows))


def _year(code: str, year: int) -> Any:
    """Return a year's holidays, or None if the package does not know all of them."""
    import holidays

    country, _, region = code.upper().partition("-")
    options: dict[str, Any] = {"subdiv": region or None, "language": "en_US"}
    with warnings.catch_warnings(record=True) as partly:
        warnings.simplefilter("always")
        try:
            found = holidays.country_holidays(country, years=year, **options)
        except NotImplementedError:
            regions = holidays.list_supported_countries()
            known = (
                [f"{country}-{it}" for it in regions[country]] if country in regions else regions
            )
            raise InputError(
                f"model.holidays: {code} is not an ISO 3166 code that has a calendar. "
                f"{suggestion(code.upper(), known or [country])}"
            ) from None
    doubted = any(it.category is UserWarning for it in partly)
    return None if doubted or not found.start_year <= year <= found.end_year else found


def _regional(found: dict[int, Any]) -> Iterator[tuple[date, str, str]]:
    import holidays

    country = next(iter(found.values()))
    regions = () if country.subdiv else country.subdivisions
    with warnings.catch_warnings(action="ignore"):
        counts = Counter(
            day
            for region in regions
            for day in holidays.country_holidays(country.country, region, years=found)
            if day.year in found and day not in found[day.year]
        )
    for day, count in counts.items():
        if count >= FEW_REGIONS * len(regions):
            yield day, "regional", f"{count / len(regions):.3f}"


def _weekends(found: dict[int, Any]) -> Iterator[tuple[date, str, str]]:
    before = ""
    for year, own in found.items():
        for start in (date(year, month, 1) for month in range(1, 13)):
            week = (start + timedelta(days) for days in range(7))
            now = " ".join(sorted(str(day.weekday()) for day in week if own.is_weekend(day)))
            if now != before:
                yield start, "weekend", (before := now)


def _feasts(found: dict[int, Any]) -> Iterator[tuple[date, str, str]]:
    named = sorted(
        (day, name.removesuffix(" (estimated)"))
        for own in found.values()
        for day in own
        for name in own.get_list(day)
    )
    for feast, pattern in _FEASTS.items():
        days = [day for day, name in named if re.fullmatch(pattern, name)]
        for before, day in zip([date.min, *days], days, strict=False):
            if (day - before).days > 30:
                yield day, "feast", feast
    western, orthodox = (
        {it: easter(it, way) for it in found} for way in (EASTER_WESTERN, EASTER_ORTHODOX)
    )
    apart = [year for year in found if western[year] != orthodox[year]]
    for feast, sundays in (("Easter", western), ("Orthodox Easter", orthodox)):
        kept = [any(sundays[it] + timedelta(k) in found[it] for k in (-2, 0, 1)) for it in apart]
        if 2 * sum(kept) > len(kept):
            yield from ((day, "feast", feast) for day in sundays.values())

"""National calendars: from the `holidays` package to a stored table, and back to arrays."""

import warnings
from collections import Counter
from collections.abc import Collection, Iterator
from datetime import date, timedelta
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from trueup.core.calendars import Calendar
from trueup.errors import InputError
from trueup.settings import Settings
from trueup.settings.section import suggestion
from trueup.stages.data.feasts import kept_feasts
from trueup.stages.data.previous import Previous
from trueup.stages.data.remarks import Remark
from trueup.stages.data.tables import Tables, TableSpec

HOLIDAYS = TableSpec(
    "holidays",
    "The dates of each national calendar. `kind` is `holiday`, `worked` at a weekend, "
    "`regional` with the share of regions, a moving `feast`, the `weekend` from that date on, the "
    "last day of the years to which the calendar was `extended` back, or its `end`.",
    "calendar:str date:str kind:str name:str",
    cells="published",
)
LONG_RUN, AHEAD = 66, 11
"""The years kept: two of the Islamic year's rounds of the seasons, and the longest forecast."""
FEW_REGIONS = 0.15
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


def extended_calendars(table: pd.DataFrame) -> Iterator[Remark]:
    """Say which calendars in a table of `HOLIDAYS` reach back beyond what the package knows."""
    for code, day in table.loc[table["kind"] == "extended", ["calendar", "date"]].to_numpy():
        message = (
            f"The holidays of {code} up to {day[:4]} are not known, so they follow the rules of "
            "the years after. Give any that differed as model.events."
        )
        yield Remark(None, None, "calendar_extended", message)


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
    country, region = _place(code)
    start, found = _holidays(country, region, ()).start_year, {}
    since = first - 1 if first < start else start
    for year in range(first - 1, max(first + LONG_RUN - 1, last + AHEAD + 1)):
        if year >= since and (own := _year(country, region, year)) is not None:
            found[year] = own
        elif first <= year <= last:
            known = [it for it in range(start, 2101) if _year(country, region, it) is not None]
            raise InputError(
                f"model.holidays: the calendar of {code} covers {known[0]} to {known[-1]}, but its "
                f"series have figures for {year}. Leave out those years, or give the holidays as "
                "model.events instead."
            )
        elif year > last:
            break
    rows = [(date(max(found), 12, 31), "end", ""), *_weekends(found)]
    if first < start:
        rows.append((date(min(start - 1, max(found)), 12, 31), "extended", ""))
    days = {year: {day for day in own if day.year == year} for year, own in found.items()}
    rows += [(day, "feast", name) for day, name in kept_feasts(days)]
    rows += () if region else _regional(country, found)
    for year, own in found.items():
        rows += [(day, "holiday", own[day]) for day in days[year]]
        rows += [(day, "worked", "") for day in own.weekend_workdays if day.year == year]
    return tuple((code, day.isoformat(), kind, name) for day, kind, name in sorted(rows))


def _place(code: str) -> tuple[str, str | None]:
    """Return the package's own spelling of a country and any region, whatever their case."""
    import holidays

    country, _, region = code.upper().partition("-")
    try:
        whole = holidays.country_holidays(country)
    except NotImplementedError:
        known = list(holidays.list_supported_countries())
    else:
        spelt = {name.upper(): name for name in (*whole.subdivisions, *whole.subdivisions_aliases)}
        if not region or region in spelt:
            return country, spelt.get(region)
        known = [f"{country}-{it}" for it in whole.subdivisions] or [country]
    raise InputError(
        f"model.holidays: {code} is not an ISO 3166 code that has a calendar. "
        f"{suggestion(code.upper(), known)}"
    )


def _holidays(country: str, region: str | None, years: Collection[int]) -> Any:
    """Return some years' holidays. Those before the package's first follow the same rules."""
    import holidays

    found = holidays.country_holidays(country, region, language="en_US")
    found.start_year = min([found.start_year, *years])
    for year in years:
        found.get(date(year, 1, 1))  # Looking a day up fills in its year.
    return found


def _year(country: str, region: str | None, year: int) -> Any:
    """Return a year's holidays, or None if the package does not know all of them."""
    with warnings.catch_warnings(record=True) as partly:
        warnings.simplefilter("always")
        found = _holidays(country, region, [year])
    doubted = any(it.category is UserWarning for it in partly)
    return None if doubted or year > found.end_year else found


def _regional(country: str, found: dict[int, Any]) -> Iterator[tuple[date, str, str]]:
    regions = next(iter(found.values())).subdivisions
    with warnings.catch_warnings(action="ignore"):
        counts = Counter(
            day
            for region in regions
            for day in _holidays(country, region, found)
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

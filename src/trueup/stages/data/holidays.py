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
        models = (
            settings.model.for_series(str(name)),
            settings.adjust.model_for(str(name), settings.model),
        )
        for code in {model.holidays for model in models if model.holidays}:
            years.setdefault(code, []).extend([int(first[:4]), int(last[:4])])
    all_years = [int(period[:4]) for period in (periods.min().min(), periods.max().max())]
    calendars = []
    previous = Previous.of(tables, settings)
    for code in settings.calendars.codes:
        span = years.get(code, all_years)
        now = HOLIDAYS.of(_look_up(code, min(span), max(span)))
        then = tables.get("previous_holidays", now.head(0)).query("calendar == @code")
        if previous and not previous.is_review and then["date"].le(now["date"].min()).any():
            until = f"{previous.last // previous.frequency}-12-31"
            now = pd.concat([then[then["date"] <= until], now[now["date"] > until]])
        calendars.append(now)
    return {"holidays": pd.concat(calendars, ignore_index=True)}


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
        tuple(
            (day, tuple(map(int, weekdays.split())))
            for day, weekdays in weekends[["day", "name"]].values
        ),
        tuple(holidays["day"]),
        tuple(worked["day"]),
        tuple(zip(regional["day"], regional["name"].astype(float), strict=True)),
        tuple((str(name), tuple(feast["day"])) for name, feast in feasts.groupby("name")),
    )


@lru_cache(maxsize=64)
def _look_up(code: str, first: int, last: int) -> tuple[Row, ...]:
    country, region = _place(code)
    start = _holidays(country, region, ()).start_year
    by_year = {}
    since = first - 1 if first < start else start
    for year in range(first - 1, max(first + LONG_RUN - 1, last + AHEAD + 1)):
        if year >= since and (of_year := _year(country, region, year)) is not None:
            by_year[year] = of_year
        elif first <= year <= last:
            known = [
                other for other in range(start, 2101) if _year(country, region, other) is not None
            ]
            raise InputError(
                f"model.holidays: the calendar of {code} covers {known[0]} to {known[-1]}, but its "
                f"series have figures for {year}. Leave out those years, or give the holidays as "
                "model.events instead."
            )
        elif year > last:
            break
    rows = [(date(max(by_year), 12, 31), "end", ""), *_weekends(by_year)]
    if first < start:
        rows.append((date(min(start - 1, max(by_year)), 12, 31), "extended", ""))
    days = {year: {day for day in of_year if day.year == year} for year, of_year in by_year.items()}
    rows += [(day, "feast", name) for day, name in kept_feasts(days)]
    if not region:
        rows += _regional(country, by_year)
    for year, of_year in by_year.items():
        rows += [(day, "holiday", of_year[day]) for day in days[year]]
        rows += [(day, "worked", "") for day in of_year.weekend_workdays if day.year == year]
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
        known = [f"{country}-{name}" for name in whole.subdivisions] or [country]
    raise InputError(
        f"model.holidays: {code} is not an ISO 3166 code that has a calendar. "
        f"{suggestion(code.upper(), known)}"
    )


def _holidays(country: str, region: str | None, years: Collection[int]) -> Any:
    """Return some years' holidays. Those before the package's first follow the same rules."""
    import holidays

    calendar = holidays.country_holidays(country, region, language="en_US")
    calendar.start_year = min([calendar.start_year, *years])
    for year in years:
        calendar.get(date(year, 1, 1))  # Looking a day up fills in its year.
    return calendar


def _year(country: str, region: str | None, year: int) -> Any:
    """Return a year's holidays, or None if the package does not know all of them."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        calendar = _holidays(country, region, [year])
    incomplete = any(warning.category is UserWarning for warning in caught)
    return None if incomplete or year > calendar.end_year else calendar


def _regional(country: str, by_year: dict[int, Any]) -> Iterator[tuple[date, str, str]]:
    regions = next(iter(by_year.values())).subdivisions
    with warnings.catch_warnings(action="ignore"):
        counts = Counter(
            day
            for region in regions
            for day in _holidays(country, region, by_year)
            if day.year in by_year and day not in by_year[day.year]
        )
    for day, count in counts.items():
        if count >= FEW_REGIONS * len(regions):
            yield day, "regional", f"{count / len(regions):.3f}"


def _weekends(by_year: dict[int, Any]) -> Iterator[tuple[date, str, str]]:
    before = ""
    for year, calendar in by_year.items():
        for start in (date(year, month, 1) for month in range(1, 13)):
            week = (start + timedelta(days) for days in range(7))
            now = " ".join(sorted(str(day.weekday()) for day in week if calendar.is_weekend(day)))
            if now != before:
                yield start, "weekend", now
                before = now

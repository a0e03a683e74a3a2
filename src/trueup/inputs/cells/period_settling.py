"""A column of periods in the standard spelling, with what single cells leave open settled."""

import datetime
import re
from dataclasses import replace
from typing import TypeVar

import numpy as np
import pandas as pd

from trueup.inputs import limits
from trueup.inputs.cells import days
from trueup.inputs.cells.names import as_text
from trueup.inputs.cells.period_forms import Day, Financial, Numbered, Range, Written, form_of
from trueup.inputs.problems import Problems
from trueup.inputs.source import Source, first, shown
from trueup.periods import MONTHLY, QUARTERLY, format_span, parse_span

_Kind = TypeVar("_Kind")
_LENGTHS = {"monthly": 1, "quarterly": 3, "annual": 12}
_PERIOD_FORMS = "Write a month as 2019-03 and a quarter as 2019-Q1"
_SPAN_FORMS = "Write 2019, 2019-Q1, 2019-12, or a span such as 2019-04/2020-03"
_DESCRIBE = (
    'or describe their spelling with period_format, as in "%Y.%q". skip_rows leaves a row out'
)
_DATES_ARE = (
    'Set frequency to "monthly", "quarterly" or "annual". In a DataFrame, convert the column with '
    ".dt.to_period."
)
_YEAR_STARTS = (
    "Set year_start to the year's first month (4 for April), or write the first and last months, "
    "as in 2010-04/2011-03."
)
_FEWEST_QUARTERS = 4


class PeriodColumn:
    """`texts` has each distinct cell's standard spelling, or None where a problem was noted."""

    def __init__(self, source: Source, problems: Problems, *, spans: bool) -> None:
        self._source, self._problems, self._spans = source, problems, spans
        self._settings = source.settings
        self.codes, self._cells = source.distinct("period")
        self._forms = [form_of(cell) for cell in self._cells]
        self._unreadable = {code for code, form in enumerate(self._forms) if form is None}
        self.texts: list[str | None] = [None] * len(self._cells)
        self._settle_financial_years()
        self._settle_numbered()
        self._settle_written()
        self._settle_days()
        self._refuse_unreadable()

    def _of_kind(self, kind: type[_Kind]) -> dict[int, _Kind]:
        return {code: form for code, form in enumerate(self._forms) if isinstance(form, kind)}

    def _ask(self, code: int, message: str) -> None:
        """Note, once for the column, a question that a setting answers."""
        self._problems.add(first(self.codes == code), f"{shown(self._cells[code])} {message}")

    def _remark(self, message: str) -> None:
        self._source.remarks.append(f"{self._source.name}: {message}")

    def _settle_financial_years(self) -> None:
        years, start = self._of_kind(Financial), self._settings.year_start
        written = self._of_kind(Written)
        certain = [code for code, year in years.items() if year.month is None]
        among_months = any(form.suffix[1:].isdigit() for form in written.values())
        alone = self._spans and len(years) == len(self._forms) and len(years) > 1
        if among_months or not (certain or alone or (start and self._spans)):
            for code, year in list(years.items()):
                if year.month:
                    self._forms[code] = Written(year.year, f"-{year.month:02d}")
                    del years[code]
        if not years:
            whole = [code for code, form in written.items() if not form.suffix]
            if whole and start not in (None, 1):
                self._ask(
                    whole[0],
                    "is a calendar year, but year_start is set. Write a financial year as "
                    "2019/20, or remove the setting.",
                )
        elif start is None or start == 1:
            cause = "is a financial year, which does not say which months it covers"
            cause = cause if certain else "could be a month or a financial year"
            hint = "" if certain else " Write a month as 2010M11/2010M11."
            self._ask((certain or list(years))[0], f"{cause}. {_YEAR_STARTS}{hint}")
        else:
            for code, year in years.items():
                opening = year.year * MONTHLY + start - 1 + 3 * ((year.quarter or 1) - 1)
                closing = opening + (2 if year.quarter else 11)
                self.texts[code] = format_span(opening, closing, MONTHLY)

    def _settle_numbered(self) -> None:
        numbered, given = self._of_kind(Numbered), self._settings.frequency
        months = any(form.number > QUARTERLY for form in numbered.values()) or any(
            form.suffix[1:].isdigit() for form in self._of_kind(Written).values()
        )
        if numbered and not months and given not in ("monthly", "quarterly"):
            remedy = 'Set frequency to "monthly" or "quarterly".'
            self._ask(min(numbered), f"could be a month or a quarter. {remedy}")
            return
        for code, form in numbered.items():
            suffix = f"-{form.number:02d}" if months or given == "monthly" else f"-Q{form.number}"
            self._forms[code] = Written(form.year, suffix)

    def _settle_written(self) -> None:
        written = self._of_kind(Written)
        years = self._centuries({form.year for form in written.values() if form.short})
        for code, form in written.items():
            self.texts[code] = str(replace(form, year=years[form.year]) if form.short else form)
        for code, span in self._of_kind(Range).items():
            self.texts[code] = f"{span.opening}/{span.closing}"
        if crossing := [code for code, span in self._of_kind(Range).items() if span.one_year]:
            cell, text = shown(self._cells[crossing[0]]), self.texts[crossing[0]]
            self._remark(f"gave a span's one year to the month beside it: {cell} is {text}.")
        self._doubt_thirds(written)
        months = {
            code: parse_span(text, MONTHLY)[0]
            for code, form in written.items()
            if form.suffix[1:].isdigit()
            and not isinstance(self._cells[code], pd.Period)
            and (text := self.texts[code])
        }
        given = self._settings.frequency
        if given != "monthly" and _numbers_quarters(set(months.values())):
            self._settle_numbered_quarters(months)
        elif given:
            self._cover(months, _LENGTHS[given])
        elif (
            len(months) == len(self._forms) - len(self._unreadable)
            and len(set(months.values())) >= _FEWEST_QUARTERS
            and days.step_of(months) == 3
        ):
            self._settle_every_third_month(months)

    def _doubt_thirds(self, written: dict[int, Written]) -> None:
        """T is for a quarter in French and Spanish, and for four months in SDMX."""
        lettered = {
            code: it
            for code, it in written.items()
            if re.search(r"\dT\d|\d.T\d", str(self._cells[code]))
        }
        thirds = {it.suffix for it in lettered.values()} == {"-Q1", "-Q2", "-Q3"}
        if (
            thirds
            and len({it.year for it in lettered.values()}) > 1
            and not self._settings.frequency
        ):
            self._ask(
                min(lettered),
                "could be four months, since no year has a T4. Write such a span as "
                '2019-01/2019-04, or set frequency = "quarterly" if they are quarters.',
            )

    def _settle_numbered_quarters(self, months: dict[int, int]) -> None:
        if self._settings.frequency != "quarterly":
            remedy = 'Set frequency to "monthly" or "quarterly".'
            self._ask(min(months), f"could be a quarter: every year stops at 04. {remedy}")
            return
        for code, month in months.items():
            self.texts[code] = f"{month // MONTHLY:04d}-Q{month % MONTHLY + 1}"

    def _settle_every_third_month(self, months: dict[int, int]) -> None:
        if not self._spans:
            self._cover(months, 3)
            self._remark(
                "only every third month is there, so each was read as its quarter. Set frequency "
                'to "monthly" if they are months.'
            )
        elif (
            min(months.values()) % 3 != 2
        ):  # A quarter's last month is a usual benchmark of stocks.
            self._remark(
                "only every third month is there, and each was read as one month. Set frequency "
                'to "quarterly" if they are quarters.'
            )

    def _centuries(self, short: set[int]) -> dict[int, int]:
        years = days.with_centuries(short)
        if years:
            self._remark(
                f"read the years of two digits as {min(years.values())} to {max(years.values())}."
            )
        return years

    def _settle_days(self) -> None:
        dates = self._dates()
        if not dates:
            return
        months = {code: days.month_of(date) for code, date in dates.items()}
        given = self._settings.frequency or self._implied_length(months)
        if given is None:
            self._ask(min(dates), f"is a date, and its period's length is not clear. {_DATES_ARE}")
            return
        self._cover(months, _LENGTHS[given])
        if not self._settings.frequency:
            self._refuse_other_spacing(months, given)
            code = min(dates)
            self._remark(f"read the dates as {given} periods: {dates[code]} is {self.texts[code]}.")

    def _dates(self) -> dict[int, datetime.date]:
        written = self._of_kind(Day)
        given = self._settings.date_order
        orders = [given] if given else days.possible_orders(written.values())
        if len(orders) != 1:
            code = min(code for code, day in written.items() if day.day_first != day.month_first)
            cause = "could be day first or month first"
            cause = cause if orders else "is among dates that are not all in one order"
            self._ask(code, f'{cause}. Set date_order to "day-first" or "month-first".')
            return {}
        dates = {code: it for code, day in written.items() if (it := days.date_in(day, orders[0]))}
        self._unreadable |= written.keys() - dates.keys()
        serials = {code: date for code, date in dates.items() if written[code].serial}
        if (shift := days.epoch_shift(serials.values(), self._settings.epoch)) is None:
            self._ask(min(serials), days.WHICH_EPOCH)
            return {}
        dates |= (serials := {code: date + shift for code, date in serials.items()})
        if not days.on_one_day(serials.values()):
            self._unreadable |= {code for code in serials if not days.at_edges([serials[code]])}
        short = {code: date for code, date in dates.items() if written[code].short}
        if not given and not days.at_edges(short.values()):
            self._ask(
                min(short),
                "could have its year first or last. Write the year in full, or set date_order to "
                '"day-first" or "month-first" if it is last.',
            )
            return {}
        years = self._centuries({date.year for date in short.values()})
        dates |= {code: date.replace(years[date.year], day=1) for code, date in short.items()}
        return {code: date for code, date in dates.items() if code not in self._unreadable}

    def _implied_length(self, months: dict[int, int]) -> str | None:
        """Go by the spacing. A benchmark dated at the end of its span could be a stock instead."""
        others = [text for text in self.texts if text]
        if others:
            monthly = all(re.fullmatch(r"[0-9]{4}-[0-9]{2}", text) for text in others)
            return "monthly" if monthly and not self._spans else None
        step, month = days.step_of(months), min(months.values())
        if _numbers_quarters(set(months.values())):  # 2019/1/4 may be the first of four quarters.
            return None
        if step == 1:
            return "monthly"
        if step == 3 and (month % 3 == 0 or not self._spans):
            return "quarterly" if len(set(months.values())) > 2 else None
        if step and step % MONTHLY == 0 and (month % MONTHLY == 0 or not self._spans):
            return "annual"
        return None

    def _refuse_other_spacing(self, months: dict[int, int], given: str) -> None:
        """Catch a series of years among quarters, or of quarters among months."""
        if given == "annual" or "series" not in self._source.columns:
            return
        each = np.array([months.get(code, -1) for code in range(len(self._cells))])[self.codes]
        dated = np.flatnonzero(each >= 0)
        series = self._source.distinct("series")[0][dated]
        later, gaps = days.gaps_within(series, each[dated])
        longer = gaps % (3 if given == "monthly" else MONTHLY) == 0
        counts = np.bincount(series[later])
        throughout = (np.bincount(series[later], longer) == counts) & (counts > 1)
        # Estimates may have gaps. Among benchmarks, one long gap may be one long span.
        odd = longer if self._spans else throughout[series[later]]
        if odd.any():
            entry = int(dated[later[first(odd)]])
            self._problems.add(
                entry,
                f"{shown(self._cells[self.codes[entry]])} is {gaps[first(odd)]} months after the "
                f"date before it in its series, but other dates are {given}. Write each period "
                f'as 2019, 2019-Q1 or 2019-03, or set frequency to "{given}" if they all are.',
            )

    def _cover(self, months: dict[int, int], length: int) -> None:
        """Read each month as the month, quarter or year that it is in."""
        start = self._settings.year_start
        within = [code for code, month in months.items() if month % MONTHLY not in (0, 11)]
        if length == MONTHLY and start is None and within and self._spans:
            self._ask(within[0], f"does not say when its year starts. {_YEAR_STARTS}")
            return
        shift = (start or 1) - 1 if length == MONTHLY else 0
        for code, month in months.items():
            opening = month - (month - shift) % length
            self.texts[code] = format_span(opening, opening + length - 1, MONTHLY)

    def _refuse_unreadable(self) -> None:
        causes = {code: _cause(self._cells[code]) for code in self._unreadable}
        for code, text in enumerate(self.texts):
            if text and (cause := _fault(text)):
                causes[code], self.texts[code] = f"{shown(self._cells[code])} {cause}", None
        forms = _SPAN_FORMS if self._spans else _PERIOD_FORMS
        if causes:
            self._problems.add_each(
                np.isin(self.codes, list(causes)),
                lambda entry: f"{causes[int(self.codes[entry])]}. {forms}, {_DESCRIBE}.",
            )


_YEARS = f"has a year outside the limits of {limits.FIRST_YEAR} to {limits.LAST_YEAR}"


def _numbers_quarters(months: set[int]) -> bool:
    """Say whether months run from 01 to 04 in year after year, as quarters like 201904 would."""
    seasons = {month % MONTHLY for month in months}
    return len(months) >= 2 * QUARTERLY and seasons == set(range(QUARTERLY))


def _fault(text: str) -> str | None:
    ends = [int(end[:4]) for end in text.split("/")]
    if min(ends) < limits.FIRST_YEAR or max(ends) > limits.LAST_YEAR:
        return _YEARS
    try:
        parse_span(text, MONTHLY)
    except ValueError:
        return "ends before it starts"
    return None


def _cause(cell: object) -> str:
    text = as_text(cell)
    if text == "":
        return "period is blank"
    if text and re.fullmatch(r"[0-9]{5}(?:[^0-9].*)?", text):
        return f"{shown(cell)} is not a period: it {_YEARS}"
    if re.search(r"[0-9]:[0-9]{2}", str(cell)):
        return f"{shown(cell)} is not a period, or its time zone could put it in another month"
    return f"{shown(cell)} is not a period"

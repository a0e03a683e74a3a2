"""What one cell says of a period, before the rest of its column settles what it leaves open."""

import calendar
import datetime
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pandas as pd

from trueup.inputs.cells.calendar_words import (
    ROMAN,
    folded,
    month_named,
    months_named,
    quarter_named,
)
from trueup.inputs.cells.names import as_text
from trueup.periods import MONTHLY, format_span


@dataclass(frozen=True)
class Written:
    """A period in the standard spelling. `short` means that the cell left out the century."""

    year: int
    suffix: str = ""
    short: bool = False

    def __str__(self) -> str:
        return f"{self.year:04d}{self.suffix}"

    @property
    def months(self) -> tuple[int, int]:
        """The ordinals of its first and last months."""
        length = 3 if "Q" in self.suffix else 1 if self.suffix else MONTHLY
        first = self.year * MONTHLY + length * (int(self.suffix.lstrip("-Q") or 1) - 1)
        return first, first + length - 1


@dataclass(frozen=True)
class Range:
    """The span from one period to another. With `one_year`, it crosses New Year and names one."""

    opening: Written
    closing: Written
    one_year: bool = False


@dataclass(frozen=True)
class Numbered:
    """A period like 2019-3 or III 2019, which may be the third month or the third quarter."""

    year: int
    number: int


@dataclass(frozen=True)
class Financial:
    """A year like 2019/20, or one of its quarters. One like 2010-11 may be a `month` instead."""

    year: int
    month: int | None = None
    quarter: int | None = None


@dataclass(frozen=True)
class Day:
    """A date, as read day first and month first. Either is None where it is no date."""

    day_first: datetime.date | None
    month_first: datetime.date | None
    short: bool = False
    serial: bool = False


Form = Written | Range | Numbered | Financial | Day

# Such as (p), [note 2], *, P/, 1) and pr. What is in brackets may also gloss the period.
_MARK = re.compile(
    r"(?<=.)(?: ?[(\[]([^()\[\]]+)[)\]]| ?[*†‡]+|(?:(?<=[0-9]) ?| )(?:pr|rp|[pr])/?"
    r"|(?<=[0-9]) ?e| (?:[a-z]|[0-9]{1,2})[/)]|(?<=[0-9])[a-z][/)]| /[pr][0-9]?)$"
)
_MERELY_A_MARK = re.compile(
    r"(?!ytd|[fc]y|[hqs][0-9])(?:[a-z]{1,4}\.?|[a-z0-9]{1,2}(?:, ?[a-z0-9]{1,2})*|notes? ?[0-9, ]+)"
    r"|(?:provis|prelim|revis|estim|forecast|final|vorlauf)[a-z]*"
)
_ENDING = re.compile(r"^(?:as at |at )?(?:end(?:ed|ing)?(?: of)?[ -])?(?:3[01] )?")
_PLAIN = dict.fromkeys(map(ord, "⁰¹²³⁴⁵⁶⁷⁸⁹⁽⁾")) | dict.fromkeys(map(ord, "年년"), " ")
_ERAS = {"令和": 2018, "平成": 1988, "昭和": 1925, "民國": 1911}
_ERA_YEAR = re.compile(rf"({'|'.join(_ERAS)}) ?(\d{{1,3}}|元)")
_ZONE = re.compile(r"(?<=[0-9])(?:z|[-+][0-9]{2}:[0-9]{2})$")
_DURATION = re.compile(
    r"(\d{4})-(0[1-9]|1[0-2])-01(?:t00:00:00)?(?:z|[-+][0-9:]{5})?/p(\d{1,3})([my])"
)
_TIME = re.compile(
    r"[ t]([0-9]{1,2}):([0-9]{2})(?::[0-9]{2}(?:\.[0-9]+)?)?( ?[ap]m)? ?(z|utc|[-+][0-9:]{2,5})?$"
)
_TO = re.compile(r" ?/ ?| (?:to|bis|a|au) | ?- ?")
_HALF = re.compile(
    r"(?:[hs]|hy|hj|half|semester|semestre) ?0?([12])"
    r"|([12])(?:st|nd|er|e|\.)? ?(?:[hs]|half|halbjahr|hj|semester|semestre)"
)
_EXCEL_EPOCH = datetime.date(1899, 12, 30)
# Below the first are years, and years with a digit too many. They are 1927 and 2099.
_SERIALS = range(10_000, 73_051)
_LONGEST = 60


def form_of(cell: object) -> Form | None:
    """Read a cell of any type; None if it is no period."""
    if isinstance(cell, np.datetime64):
        cell = pd.Timestamp(cell)
    if cell is pd.NaT:
        return None
    if isinstance(cell, pd.Period):
        return _covered(cell)
    if isinstance(cell, datetime.date):
        return _form(cell.isoformat())
    text = as_text(cell)
    return _form(text) if text and len(text) <= _LONGEST else None


def is_month_end(day: datetime.date) -> bool:
    """Say whether a day is the last of its month."""
    return day.day == calendar.monthrange(day.year, day.month)[1]


def _covered(period: pd.Period) -> Form | None:
    """Go by the months that a pandas Period covers, so that financial years keep their place."""
    length = {"M": 1, "Q": 3, "Y": 12}.get(period.freqstr.partition("-")[0])
    if length is None:
        return None
    month = period if length == 1 else period.asfreq("M", how="end")
    last = month.ordinal + 1970 * MONTHLY
    return _form(format_span(last - length + 1, last, MONTHLY))


def without_marks(cell: str) -> tuple[str, list[str]]:
    """Return folded text without the marks that follow it, and any brackets that say more."""
    text, glosses = folded(cell.translate(_PLAIN)).removeprefix("'"), []
    while len(text) <= _LONGEST and (mark := _MARK.search(text)):
        text = text[: mark.start()]
        if mark[1] and (month_named(mark[1]) or not _MERELY_A_MARK.fullmatch(mark[1])):
            glosses.append(mark[1])
    return text, glosses


@lru_cache(maxsize=65536)
def _form(cell: str) -> Form | None:
    if not re.search(r"\d|元", cell):
        return None
    text, glosses = without_marks(cell)
    text = _ERA_YEAR.sub(lambda era: str(_ERAS[era[1]] + int(era[2].replace("元", "1"))), text)
    if duration := _DURATION.fullmatch(text):  # SDMX's time range.
        first = int(duration[1]) * MONTHLY + int(duration[2]) - 1
        length = int(duration[3]) * (MONTHLY if duration[4] == "y" else 1)
        return _form(format_span(first, first + length - 1, MONTHLY)) if length else None
    if time := _TIME.search(text):
        form = _single(text[: time.start()])
        return form if isinstance(form, Day) and not _may_be_next_month(form, time) else None
    form = _single(_ZONE.sub("", text)) or _range(text)
    return form if all(_glosses(form, gloss) for gloss in glosses) else None


def _glosses(form: Form | None, words: str) -> bool:
    """Say whether words like `end March` or `Jan-Mar` give the months that a period has."""
    if not isinstance(form, Written):
        return False
    first, last = (month % MONTHLY + 1 for month in form.months)
    words = _ENDING.sub("", words)
    quarter = quarter_named(words) if "Q" in form.suffix else None
    return months_named(words) == (first, last) or last in (month_named(words), 3 * (quarter or 0))


def _may_be_next_month(form: Day, time: re.Match[str]) -> bool:
    """Spot midnight on the first of a month, moved back into the month before by a time zone."""
    hour = int(time[1]) % 12 + 12 * ("p" in time[3]) if time[3] else int(time[1])
    late = hour > 12 or (hour >= 10 and time[4] is not None)
    days = [day for day in (form.day_first, form.month_first) if day]
    return late and time[2] != "59" and any(map(is_month_end, days))


def _single(text: str) -> Form | None:
    for pattern, build in _FORMS:
        if (match := pattern.fullmatch(text)) and (form := build(*match.groups())):
            return form
    return None


def _range(text: str) -> Range | None:
    for join in _TO.finditer(text):
        opening = _end(text[: join.start()], lambda day: day.day == 1)
        closing = _end(text[join.end() :], is_month_end)
        if opening and closing:
            return Range(opening, closing)
    return None


def _end(text: str, is_edge: Callable[[datetime.date], bool]) -> Written | None:
    """Read one end of a span. A date must be at the edge of its month."""
    form = _single(text)
    if isinstance(form, Financial) and form.month:
        return _month(form.year, form.month)
    if isinstance(form, Day) and not form.short and not form.serial:
        days = {day for day in (form.day_first, form.month_first) if day}
        if len(days) == 1 and is_edge(day := days.pop()):
            return _month(day.year, day.month)
    return form if isinstance(form, Written) and not form.short else None


def _month(year: int, month: int, short: bool = False) -> Written | None:
    return Written(year, f"-{month:02d}", short) if 1 <= month <= MONTHLY else None


def _year(digits: str) -> int:
    """Put a year of two digits in this century, until its column says otherwise."""
    return int(digits) + 2000 * (len(digits) == 2)


def _date(year: str, month: str, day: str) -> datetime.date | None:
    try:
        number = int(month) if month.isdigit() else month_named(month)
        return datetime.date(_year(year), number or 0, int(day))
    except ValueError:
        return None


def _plain_day(year: str, month: str, day: str) -> Day | None:
    date = _date(year, month, day)
    return Day(date, date, len(year) == 2) if date else None


def _either_day(one: str, _: str, other: str, year: str) -> Day | None:
    readings = _date(year, other, one), _date(year, one, other)
    return Day(*readings, len(year) == 2) if any(readings) else None


def _serial(digits: str) -> Day | None:
    date = _EXCEL_EPOCH + datetime.timedelta(int(digits))
    return Day(date, date, serial=True) if int(digits) in _SERIALS else None


def _two_years(year: str, closing: str) -> Financial | None:
    if int(closing) != (int(year) + 1) % 10 ** len(closing):
        return None
    return Financial(int(year), int(closing) if 1 <= int(closing) <= MONTHLY else None)


def _financial(year: str, closing: str, words: str | None = None) -> Form | None:
    if (ends := months_named(words or "")) and _two_years(year, closing):
        return _months(int(year), *ends) if ends[0] > ends[1] else None
    quarter = quarter_named(words) if words else None
    if _two_years(year, closing) is None or (words and quarter is None):
        return None
    return Financial(int(year), quarter=quarter)


def _numbered(year: str, digits: str) -> Form | None:
    if len(digits) == 1 and digits != "0":
        return Numbered(int(year), int(digits))
    return _month(int(year), int(digits))


def _worded(digits: str, words: str, *, year_last: bool = False) -> Form | None:
    year, short = _year(digits), len(digits) == 2
    if month := month_named(words):
        return _month(year, month, short)
    if quarter := quarter_named(words):
        return Written(year, f"-Q{quarter}", short)
    if short:
        return None
    if words in ROMAN:
        return Numbered(year, ROMAN[words])
    if half := _HALF.fullmatch(words):
        last = 6 * int(half[1] or half[2])
        return _months(year, last - 5, last)
    if (ends := months_named(words)) and ends[0] != ends[1]:
        crosses = ends[0] > ends[1]
        return _months(year - (crosses and year_last), *ends, one_year=crosses)
    return Written(year) if words in ("a1", "jj00", "year", "cy") else None


def _months(year: int, first: int, last: int, *, one_year: bool = False) -> Range:
    closing = Written(year + (last < first), f"-{last:02d}")
    return Range(Written(year, f"-{first:02d}"), closing, one_year)


_YEAR, _SMALL, _GAP = r"(\d{4})", r"(\d{1,2})", r"[-/ .,:_']"
_ANY_YEAR, _WORD, _OF = r"(\d{4}|\d{2})", r"([a-z]{3,12})", rf"(?: de | of |{_GAP}*)"
_TWO_YEARS = rf"{_YEAR} ?[-/] ?(\d{{4}}|\d{{2}})"
_BUILDERS: dict[str, Callable[..., Form | None]] = {
    rf"{_YEAR}(?:\.0)?": lambda year: Written(int(year)),
    r"(\d{5})(?:\.0+)?": _serial,
    _TWO_YEARS: _two_years,
    rf"fy ?{_TWO_YEARS}": _financial,
    rf"(?:fy ?)?{_TWO_YEARS}[ -](.+)": _financial,
    rf"(.+) {_TWO_YEARS}": lambda words, year, closing: _financial(year, closing, words),
    rf"{_YEAR}[-/ :_]{_SMALL}": _numbered,
    rf"{_YEAR}(?:\. ?)?(\d{{2}})\.?": _numbered,
    rf"{_YEAR}(?:\. ?|[- ])([1-4])/4": lambda year, quarter: Written(int(year), f"-Q{quarter}"),
    rf"{_SMALL}[-/ .]{_YEAR}": lambda number, year: _numbered(year, number),
    rf"{_YEAR}([-/.]) ?{_SMALL}\2 ?{_SMALL}\.?": (
        lambda year, _, month, day: _plain_day(year, month, day)
    ),
    rf"{_YEAR}(\d{{2}})(\d{{2}})": _plain_day,
    rf"{_SMALL}([-/.]) ?{_SMALL}\2 ?{_ANY_YEAR}": _either_day,
    rf"{_SMALL}(?:st|nd|rd|th|er)?{_OF}{_WORD}{_OF}{_ANY_YEAR}": (
        lambda day, month, year: _plain_day(year, month, day)
    ),
    rf"{_WORD}{_GAP}+{_SMALL}(?:st|nd|rd|th)?{_GAP}+{_YEAR}": (
        lambda month, day, year: _plain_day(year, month, day)
    ),
    rf"{_YEAR}{_GAP}{_WORD}{_GAP}{_SMALL}": _plain_day,
    rf"{_YEAR}{_GAP}*(.+)": _worded,
    rf"(.+?){_OF}{_YEAR}": lambda words, year: _worded(year, words, year_last=True),
    rf"([a-z]{{3,12}}(?: ?- ?[a-z]{{3,12}})?|[1-4][qt]|[qt][1-4](?={_GAP})){_GAP}*(\d{{2}})": (
        lambda words, year: _worded(year, words)
    ),
    r"(\d{2})[- ]?([a-z]{3,12}\.?|q[1-4])": _worded,
}
_FORMS = [(re.compile(pattern, re.ASCII), build) for pattern, build in _BUILDERS.items()]

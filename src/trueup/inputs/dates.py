"""The periods of estimates and the spans of benchmarks."""

import datetime
import re
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pandas as pd

from trueup.core.arrays import Indices
from trueup.errors import InputError
from trueup.inputs import limits
from trueup.inputs.calendar_words import folded, month_named, quarter_named
from trueup.inputs.names import as_text
from trueup.inputs.period_forms import Day, Range, form_of
from trueup.inputs.source import Labels, Source, first, shown
from trueup.periods import MONTHLY, QUARTERLY, format_span, parse_period, parse_span

_QUARTER = re.compile(r"([0-9]{4})[- ]?Q([1-4])")
_MONTH = re.compile(r"([0-9]{4})[- ]?M(0?[1-9]|1[0-2])")
_TWO_YEARS = re.compile(r"[0-9]{2}([0-9]{2})[-/](?:[0-9]{2})?([0-9]{2})")
_DATE = re.compile(r"[0-9]{1,4}([-/.])[0-9]{1,2}\1[0-9]{1,4}.*|.*[A-Za-z]{3}.*[0-9]{2}.*")
_NOUNS = {MONTHLY: "month", QUARTERLY: "quarter"}
_PERIOD_FORMS = "Write a month as 2019-03 and a quarter as 2019-Q1."
_SPAN_FORMS = "Write 2019, 2019-Q1, 2019-12, or a span such as 2019-04/2020-03."


@dataclass(frozen=True)
class Spelling:
    """A cell in the standard spelling, and its first and last months.

    `frequency` is 12 or 4 for a single month or quarter, and 1 for anything longer.
    """

    text: str
    frequency: int
    first: int
    last: int


def looks_like_period(cell: object) -> bool:
    """Say whether a cell is a period, a span or a date. Excel's serial numbers do not count."""
    form = form_of(cell)
    if isinstance(form, Day):
        return not form.serial
    if form is None:
        return False
    year = form.opening.year if isinstance(form, Range) else form.year
    return limits.FIRST_YEAR <= year <= limits.LAST_YEAR


def season_of(cell: object) -> str | None:
    """Return `03` for a word for March and `Q1` for words for the first quarter."""
    words = folded(cell) if isinstance(cell, str) else ""
    if month := month_named(words):
        return f"{month:02d}"
    return f"Q{quarter}" if (quarter := quarter_named(words)) else None


def periods(source: Source) -> Labels:
    """Read periods that are all months or all quarters."""
    codes, spellings = _spellings(source, _PERIOD_FORMS)
    frequencies = np.array([spelling.frequency for spelling in spellings])
    if frequencies.min() == frequencies.max() != 1:
        return Labels.of(codes, [spelling.text for spelling in spellings])
    each = frequencies[codes]
    usual = int(np.bincount(each).argmax())
    if usual == 1:
        entry = first(each == 1)
        raise source.error(
            entry,
            f"{spellings[codes[entry]].text} is not a month or a quarter, so these look like "
            "benchmarks. Check that the estimates and benchmarks are not the wrong way round.",
        )
    odd, example = first(each != usual), first(each == usual)
    raise source.error(
        odd,
        f"{spellings[codes[odd]].text} is not a {_NOUNS[usual]}, as "
        f"{spellings[codes[example]].text} in row {source.rows[example]} is. Estimates must be all "
        "monthly or all quarterly; figures for longer spans belong with the benchmarks.",
    )


def spans(source: Source) -> Labels:
    """Read spans, each in its shortest form: in quarters, unless the table names a month."""
    codes, spellings = _spellings(source, _SPAN_FORMS)
    if len(spellings) > 1 and all(_names_two_years(spelling.text) for spelling in spellings):
        raise source.error(
            0,
            f"{spellings[codes[0]].text} could be a month or a financial year. Write its first "
            "and last months, as in 2010-04/2011-03 or 2010-11/2010-11.",
        )
    in_months = any(re.search(r"-[0-9]", spelling.text) for spelling in spellings)
    frequency = MONTHLY if in_months else QUARTERLY
    texts = [format_span(*parse_span(it.text, frequency), frequency) for it in spellings]
    return Labels.of(codes, texts)


def mostly_spans(source: Source) -> bool:
    """Say whether most rows cover more than one month or quarter."""
    codes, spellings = _spellings(source, _SPAN_FORMS)
    longer = np.array([spelling.frequency == 1 for spelling in spellings], dtype=bool)
    return bool(2 * longer[codes].sum() > len(codes))


@lru_cache(maxsize=65536)
def spell(text: str) -> Spelling | None:
    """Read a period or a span; None if it is neither."""
    ends = [_standard(end.strip().upper()) for end in text.split("/")]
    standard = "/".join(ends)
    try:
        months = parse_span(standard, MONTHLY)
    except ValueError:
        return None
    if _names_two_years(standard) and len(ends) == 2:
        return None  # 2019/2020 is far more often a financial year than two calendar years.
    return Spelling(standard, parse_period(standard).frequency if len(ends) == 1 else 1, *months)


def _standard(text: str) -> str:
    if match := _QUARTER.fullmatch(text):
        return f"{match[1]}-Q{match[2]}"
    if match := _MONTH.fullmatch(text):
        return f"{match[1]}-{int(match[2]):02d}"
    return text


def _names_two_years(text: str) -> bool:
    match = _TWO_YEARS.fullmatch(text)
    return match is not None and (int(match[1]) + 1) % 100 == int(match[2])


def _spellings(source: Source, forms: str) -> tuple[Indices, list[Spelling]]:
    codes, cells = source.distinct("period")
    spellings = []
    for code, cell in enumerate(cells):
        text = _period_text(cell) if isinstance(cell, pd.Period) else as_text(cell)
        spelling = spell(text) if text else None
        if spelling is None:
            raise _unreadable(source, first(codes == code), cell, forms)
        spellings.append(spelling)
    return codes, spellings


def _period_text(period: pd.Period) -> str | None:
    """Go by the months that a pandas Period covers, so that financial years keep their place."""
    unit = period.freqstr.partition("-")[0]
    length = {"M": 1, "Q": 3, "Y": 12}.get(unit)
    if length is None:
        return None
    month = period if length == 1 else period.asfreq("M", how="end")
    last = month.ordinal + 1970 * MONTHLY
    return format_span(last - length + 1, last, MONTHLY)


def _unreadable(source: Source, entry: int, cell: object, forms: str) -> InputError:
    text = as_text(cell)
    if text == "":
        return source.error(entry, f"period is blank. {forms}")
    if isinstance(cell, datetime.date | np.datetime64):
        return source.error(
            entry,
            f"{cell} is a date, which does not say how long the period is. Convert the column "
            'with .dt.to_period("M"), "Q" or "Y".',
        )
    cause = "is not a period"
    if text and _names_two_years(text):
        cause = "is not a period, and as a financial year it does not say which months it covers"
    elif text and _DATE.fullmatch(text):
        cause = "is not a period (a spreadsheet may have made it a date: format the column as text)"
    elif text and text.count("/") == 1 and spell("/".join(reversed(text.split("/")))):
        cause = "ends before it starts"
    return source.error(entry, f"{shown(cell)} {cause}. {forms}")

"""Periods written in several columns: a year and a month, or the two ends of a span."""

import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from trueup.core.arrays import Indices
from trueup.inputs.cells.calendar_words import ROMAN, folded, months_named
from trueup.inputs.cells.dates import season_of
from trueup.inputs.cells.period_forms import Financial, Numbered, Written, form_of, without_marks
from trueup.inputs.grid import Cells, Reading, Table, column_of, distinct, filled, labels_of
from trueup.inputs.layouts import headings
from trueup.inputs.layouts.headings import key
from trueup.inputs.source import Labels, first, shown

_ENDS = (
    ("startyear", "startperiod", "endyear", "endperiod"),
    ("startyear", "startmonth", "endyear", "endmonth"),
    ("startyear", "startquarter", "endyear", "endquarter"),
    ("startperiod", "endperiod"),
    ("startdate", "enddate"),
    ("start", "end"),
    ("from", "to"),
)
_WHOLE_YEAR = {
    "",
    "m13",
    "q05",
    "annual",
    "year",
    "total",
    "ave",
    "avg",
    "average",
    "annual average",
}
_SETTLING = dict.fromkeys((*headings.MONTH, "yearmonth"), "M")
_SETTLING |= dict.fromkeys((*headings.QUARTER, "yearquarter"), "Q")
_LETTERS = {"monthly": "M", "quarterly": "Q"}


def headed(header: Sequence[str], reading: Reading) -> list[int]:
    """Return the columns whose headings say that they give the period.

    Of a year and a second column, that one may turn out to be enough.
    """
    if given := reading.mapped("period"):
        if len(given) not in (1, 2, 4):
            raise reading.error(
                "columns.period takes one heading, two (year and month or quarter, or start and "
                "end) or four (the start's year and period, then the end's)."
            )
        return [headings.place_of(header, it, "columns.period", reading) for it in given]
    keys = [key(heading) for heading in header]
    for ends in _ENDS:
        if "period" not in keys and set(ends) <= set(keys):
            return [keys.index(end) for end in ends]
    within = headings.find(header, (*headings.PERIOD[:1], *headings.MONTH, *headings.QUARTER))
    whole, year = headings.find(header, headings.PERIOD), headings.find(header, headings.YEAR)
    if year is not None and within is not None:
        return [year, within]
    return [place for place in (whole, within, year) if place is not None][:1]


def periods(table: Table, places: Sequence[int], reading: Reading) -> "pd.Series[Any]":
    """Return one cell for each entry's period."""
    cells = [table.columns[place] for place in places]
    names = [headings.called(table.header, place) for place in places]
    if len(places) == 1:
        if key(names[0]) in headings.TIME - {"period"} and reading.mapped("period") is None:
            reading.remark(f"read the periods from {shown(names[0])}.")
        if key(names[0]) not in _SETTLING:
            return cells[0]
        codes, written = distinct(cells[0])
        return column_of(under(names[0], np.array(written, dtype=object), reading)[codes])
    parts = [labels_of(column) for column in cells]
    if len(places) == 4:
        joined = _numbered_spans(parts, names, reading)
    elif any(map(is_season, parts[1].texts)):
        if carried := "" in parts[0].texts:
            parts[0] = labels_of(filled(cells[0].to_numpy(dtype=object)))
        joined = with_seasons(parts[0], parts[1], names[1], reading, in_order=carried)
    elif key(names[0]) in headings.YEAR:
        return periods(table, places[1:] if any(parts[1].texts) else places[:1], reading)
    else:
        joined = _joined(parts[0], parts[1], lambda start, end: f"{start}/{end}")
    if reading.mapped("period") is None:
        reading.remark(f"read the periods from {' and '.join(map(shown, names))}.")
    return joined


def under(heading: str, cells: Cells, reading: Reading) -> Cells:
    """Let a heading such as `month` settle what `2019/1` means, unless the settings do."""
    letter, forms = _SETTLING.get(key(heading)), [form_of(cell) for cell in cells.tolist()]
    numbered = {at: it for at, it in enumerate(forms) if isinstance(it, Numbered)}
    if not letter or reading.settings.frequency:
        return cells
    if letter == "Q" and any(it.number > 4 for it in numbered.values()):
        return cells
    settled = cells.copy()
    for at, form in numbered.items():
        settled[at] = f"{form.year} {letter}{form.number}"
    return settled


def with_seasons(
    years: Labels, seasons: Labels, heading: str, reading: Reading, *, in_order: bool = True
) -> "pd.Series[Any]":
    """Join years to their months or quarters. A year that has neither stands for itself.

    The entries are `in_order` if a year was written once, for those that follow it.
    """
    numbers = {number for text in seasons.texts if (number := _number(text))}
    named = {season_of(text) or "" for text in seasons.texts}
    letter = "M" if any(map(str.isdigit, named)) else ""
    if numbers and not letter:
        whole = numbers == {1, 2, 3, 4} and len(years.texts) > 1
        letter = _letter(heading, max(numbers), whole, reading)
    texts, start = [_season(text, letter) for text in seasons.texts], reading.settings.year_start
    if not any(map(_financial_year, years.texts)):
        _refuse_financial_years(years, texts, seasons, reading)
        if in_order:
            _refuse_unchanged_year(years, texts, seasons, reading)
        if start not in (None, 1) and any(text.startswith("Q") for text in texts):
            raise reading.error(
                f"{shown(years[0])} is a calendar year, but year_start is set. Write a financial "
                "year as 2019/20, or remove the setting."
            )
    return _joined(years, seasons, lambda year, text: _period(year, text, letter, start))


def _refuse_unchanged_year(
    years: Labels, texts: list[str], seasons: Labels, reading: Reading
) -> None:
    """Spot a year that runs on from December into January, which it has not had before."""
    each = np.array(texts, dtype=object)[seasons.codes]
    seen = pd.DataFrame({"year": years.codes, "season": each}).duplicated().to_numpy()
    turning = np.isin(each[:-1], ("M12", "Q4")) & np.isin(each[1:], ("M01", "Q1"))
    if (unchanged := turning & (np.diff(years.codes) == 0) & ~seen[1:]).any():
        entry = first(unchanged) + 1
        raise reading.error(
            f"{shown(seasons[entry])} follows {shown(seasons[entry - 1])} under the same year, "
            f"{shown(years[entry])}, as in financial years. Give each its calendar year."
        )


def are_years(cells: Sequence[object]) -> bool:
    """Say whether every cell is a bare year."""
    return all(map(_year_of, cells))


def are_seasons(texts: Sequence[str]) -> bool:
    """Say whether labels are mostly the months or quarters of a year."""
    named = sum(season_of(text) is not None for text in texts)
    return named > 1 and 2 * named > len(texts)


def have_seasons(cells: Sequence[object]) -> bool:
    """Say whether cells are years, calendar or financial, which months or quarters could divide."""
    return all(_year_of(cell) or _financial_year(cell) for cell in cells)


def _financial_year(cell: object) -> int | None:
    form = form_of(cell)
    return form.year if isinstance(form, Financial) and not form.quarter else None


def _year_of(cell: object) -> int | None:
    form = form_of(cell)
    return form.year if isinstance(form, Written) and not form.suffix else None


def is_season(text: str) -> bool:
    """Say whether text names or numbers a month or a quarter."""
    return bool(_number(text) or season_of(text))


def _number(text: str) -> int | None:
    bare, glosses = without_marks(text) if len(text) < 12 else ("", [])
    return None if glosses else int(bare) if re.fullmatch(r"[0-9]{1,2}", bare) else ROMAN.get(bare)


def _season(text: str, letter: str) -> str:
    """Write a month as `M03` and a quarter as `Q1`. Other text stays, to be refused in its row."""
    if number := _number(text):
        return f"M{number:02d}" if letter == "M" else f"Q{number}"
    if season := season_of(text):
        return season if season.startswith("Q") else f"M{season}"
    return "" if text.casefold() in _WHOLE_YEAR else text


def _period(year: str, text: str, letter: str, year_start: int | None = None) -> str:
    """Join a year to the text of its month or quarter. A financial year's Q1 is its own first."""
    season = _season(text, letter)
    if not (season and (opening := _financial_year(year))):
        return f"{_year_of(year) or year} {season}".strip()
    month = int(season[1:]) if re.fullmatch(r"M[0-9]{2}", season) else None
    if not (month := month or (months_named(folded(text)) or (0, 0))[0]):
        return f"{opening}/{opening + 1} {season}"
    if year_start is None or year_start == 1:
        return f"{opening}/{opening + 1}"  # It is refused in its row, for want of year_start.
    return f"{opening + (month < year_start)} {season}"


def _letter(heading: str, largest: int, whole_years: bool, reading: Reading) -> str:
    """Settle whether bare numbers count months or quarters."""
    word = key(heading).removeprefix("start")
    if word in headings.MONTH + headings.QUARTER:
        return "M" if word in headings.MONTH else "Q"
    if letter := _LETTERS.get(reading.settings.frequency or ""):
        return letter
    if largest <= 4 and not whole_years:
        raise reading.error(
            f"the numbers in {shown(heading)} could count months or quarters. Set frequency = "
            '"monthly" or "quarterly".'
        )
    noun = "months" if largest > 4 else "quarters"
    reading.remark(f"read the numbers in {shown(heading)} as {noun}, as the largest is {largest}.")
    return noun[0].upper()


def _numbered_spans(parts: list[Labels], names: list[str], reading: Reading) -> "pd.Series[Any]":
    """Read G-Series' four columns. Period 4 to period 3 is a year of months or one of quarters."""
    starts, ends = ({_number(text) or 0 for text in parts[i].texts} for i in (1, 3))
    letter = ""
    if largest := max(starts | ends, default=0):
        letter = _letter(names[1], largest, 1 in starts and 4 in ends, reading)

    def end(years: Labels, seasons: Labels) -> Labels:
        return labels_of(_joined(years, seasons, lambda year, it: _period(year, it, letter)))

    opening, closing = end(parts[0], parts[1]), end(parts[2], parts[3])
    return _joined(opening, closing, lambda start, end: f"{start}/{end}")


def _joined(left: Labels, right: Labels, join: Callable[[str, str], str]) -> "pd.Series[Any]":
    codes, pairs = distinct(left.codes * len(right.texts) + right.codes)
    places = (divmod(int(str(pair)), len(right.texts)) for pair in pairs)
    texts = [join(left.texts[one], right.texts[other]) for one, other in places]
    return column_of(np.array(texts, dtype=object)[codes])


def _refuse_financial_years(
    years: Labels, texts: list[str], seasons: Labels, reading: Reading
) -> None:
    """Spot years that run from April to March, say: January would land in the wrong year."""
    months = [int(text[1:]) if re.fullmatch(r"M[0-9]{2}", text) else 0 for text in texts]
    order: Indices = np.argsort(years.codes, kind="stable")
    month = np.array(months, dtype=np.int64)[seasons.codes[order]]
    year, month = years.codes[order][month > 0], month[month > 0]
    step, turns = np.diff(month), np.diff(year) > 0
    in_order = np.isin(step, (0, 1, -11))
    if turns.any() and (step[turns] == 1).all() and (step == -11).any() and in_order.mean() > 0.9:
        raise reading.error(
            "the year does not change between December and January, so these look like financial "
            "years. Give each month its calendar year."
        )

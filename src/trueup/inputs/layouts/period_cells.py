"""Periods that their neighbours complete, or that share a cell with a label."""

import calendar
import difflib
import re

import numpy as np

from trueup.inputs.cells import days
from trueup.inputs.cells.dates import looks_like_period, season_of
from trueup.inputs.cells.period_forms import Day, Written, form_of
from trueup.inputs.grid import OPENING_ROWS, Cells, Grid, Reading, is_blank, text_of
from trueup.inputs.layouts import headings

_LEADING_COLUMNS = 3
_FEWEST_DAYS = 3
_LONGEST_PERIOD = 45
_DATED = re.compile(
    r"(?<!\d)(?:1[89]|2[01])\d\d(?:[01]\d|[1-4])?(?!\d)|^\W*[A-Za-z]{0,3}\W*\d\d(?!\d)|\d[年년月]"
)
_MONTHS = [name.casefold() for name in calendar.month_name[1:]]


def completed(cells: Cells, reading: Reading) -> Cells:
    """Give `Feb` the year of the `2019 Jan` before it, and make dates of Excel's day numbers."""
    cells = cells.copy()
    lines = [*cells.T[:_LEADING_COLUMNS], *cells[:OPENING_ROWS]]
    if sum(map(_carry_years, lines)):
        reading.remark("gave each month or quarter without a year that of the one before it.")
    for line in lines:
        _date_day_numbers(line, reading)
    return cells


def with_labels_apart(grid: Grid) -> Grid | None:
    """Split headings like `Sales 2019M01` into two rows; None if there are no such headings."""
    for index, record in enumerate(grid.records[:OPENING_ROWS]):
        parts = [_label_and_period(text_of(cell)) for cell in record]
        start = next((place for place, part in enumerate(parts) if part), 0)
        pairs = [part for part in parts[start:] if part]
        if start and len(pairs) == len(parts) - start and len({it for _, it in pairs}) > 1:
            labels = [*[None] * start, *(label for label, _ in pairs)]
            periods = [*record[:start], *(period for _, period in pairs)]
            records = [*grid.records[:index], labels, periods, *grid.records[index + 1 :]]
            rows = [*grid.rows[: index + 1], *grid.rows[index:]]
            return Grid(records, rows, grid.delimiter, grid.sheet)
    return None


def is_mistyped(text: str) -> bool:
    """Say whether text that is not a period was probably meant as one."""
    words = text.casefold().split()
    if not 0 < len(words) <= 2:
        return False
    digits = sum(map(str.isdigit, text))
    return 2 * digits > len(text) >= 4 or bool(difflib.get_close_matches(words[0], _MONTHS, 1, 0.8))


def may_be_period(text: str) -> bool:
    """Say whether a heading has a year or a month in it, and is not one of totals or weights."""
    if len(text) > _LONGEST_PERIOD or headings.is_beside_figures(text):
        return False
    return bool(_DATED.search(text) or is_mistyped(text) or season_of(text.partition(" ")[0]))


def _carry_years(line: Cells) -> bool:
    year, before, carried = None, "", []
    for place, cell in enumerate(line.tolist()):
        if is_blank(cell):
            continue
        if year is not None and (season := season_of(cell)) and season > before:
            carried.append((place, f"{year} {season if season[0] == 'Q' else f'M{season}'}"))
            before = season
        elif isinstance(form := form_of(cell), Written) and not form.short:
            year, before = form.year, form.suffix.removeprefix("-")
        else:
            year = None
    if len(carried) < 2:
        return False
    for place, text in carried:
        line[place] = text
    return True


def _date_day_numbers(line: Cells, reading: Reading) -> None:
    """Only numbers that all fall on a month's first or last day, in order, are surely dates."""
    dates = {}
    for place, cell in enumerate(line.tolist()):
        form = form_of(cell)
        if isinstance(form, Day) and form.serial and form.day_first:
            dates[place] = form.day_first
        elif dates and not is_blank(cell) and text_of(cell)[0].isdigit():
            return
    steps = np.abs(np.diff([day.toordinal() for day in dates.values()]))
    if len(dates) < _FEWEST_DAYS or steps.min() < 28 or np.median(steps) > 366:
        return
    if (shift := days.epoch_shift(dates.values(), reading.settings.epoch)) is None:
        raise reading.error(f"{line[min(dates)]} and the numbers after it {days.WHICH_EPOCH}")
    if days.at_edges([day + shift for day in dates.values()]):
        for place, day in dates.items():
            line[place] = day + shift


def _label_and_period(text: str) -> tuple[str, str] | None:
    label, _, last = text.rpartition(" ")
    opening, _, rest = text.partition(" ")
    if label and looks_like_period(last):
        return label, last
    return (rest, opening) if rest and looks_like_period(opening) else None

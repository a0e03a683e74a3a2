"""A second statement of the figures' periods, and whether it agrees with the first."""

import re

import numpy as np

from trueup.core.arrays import Indices, Mask
from trueup.inputs.cells.calendar_words import folded, months_named
from trueup.inputs.cells.dates import season_of
from trueup.inputs.cells.days import month_of
from trueup.inputs.cells.period_forms import Day, Financial, form_of
from trueup.inputs.cells.period_settling import PeriodColumn
from trueup.inputs.grid import Cells, Found, Reading, Table, column_of, distinct, text_of
from trueup.inputs.layouts import headings
from trueup.inputs.problems import Problems
from trueup.inputs.source import Source, first, shown
from trueup.periods import MONTHLY, QUARTERLY, parse_span

UNKNOWN = -1


def require_agreement(table: Table, found: Found, reading: Reading) -> None:
    """Compare a long table's periods with every column whose heading says that it gives them."""
    keys = [re.sub(r"(name|label|text)$", "", headings.key(it)) for it in table.header]
    stating = [place for place, word in enumerate(keys) if word in headings.TIME]
    if "period" not in found.columns or reading.mapped("period") or len(stating) < 2:
        return
    table = table.keep(np.isin(table.rows, found.rows))
    periods = found.columns["period"].to_numpy(object)
    months = extents(periods, reading)
    for place in stating:
        cells, heading = table.columns[place].to_numpy(object), table.header[place]
        # SDMX's periods may have been moved to the start of their reporting year.
        if keys[place] == "timeperiod" or headings.in_settings([heading], reading):
            continue
        if (apart := disagreeing(months, cells, heading, reading)).any():
            entry = first(apart)
            raise reading.error(
                f"{shown(heading)} is {shown(text_of(cells[entry]))}, but the period is "
                f"{shown(text_of(periods[entry]))}. Correct one or, if that column dates something "
                f"else, set {reading.skipping('skip_columns', [place + 1])}.",
                table.rows[entry],
            )


def extents(cells: Cells, reading: Reading) -> Indices:
    """Return the first months of some periods above their last, as far as the cells settle them."""
    rows = np.zeros(len(cells), dtype=np.int64)
    source = Source(reading.name, {"period": column_of(cells)}, rows, settings=reading.settings)
    column = PeriodColumn(source, Problems(source), spans=False)
    months = [
        parse_span(text, MONTHLY) if text else _bounds(cell)
        for text, cell in zip(column.texts, source.distinct("period")[1], strict=True)
    ]
    return np.array(months, dtype=np.int64).reshape(-1, 2)[column.codes].T


def disagreeing(periods: Indices, cells: Cells, heading: str, reading: Reading) -> Mask:
    """Mark the cells that name a period, a month or a quarter outside their figures' `periods`."""
    (earliest, latest), (start, end) = periods, extents(cells, reading)
    apart = (start != UNKNOWN) & ((end < earliest) | (latest < start))
    codes, values = distinct(cells)
    opening, length = (
        np.array([_season(it, heading, reading) for it in values]).reshape(-1, 2)[codes].T
    )
    # The months from the season's opening until the period's, and the other way round.
    before, after = (earliest - opening) % MONTHLY, (opening - earliest) % MONTHLY
    apart |= (length > 0) & (before >= length) & (after > latest - earliest)
    return np.asarray(apart & (earliest != UNKNOWN))


def differing(periods: Indices, cells: Cells, reading: Reading) -> Mask:
    """Mark the cells that name any period but exactly that of their figures."""
    own = extents(cells, reading)
    return np.asarray((own[0] != UNKNOWN) & (periods[0] != UNKNOWN) & (own != periods).any(axis=0))


def _bounds(cell: object) -> tuple[int, int]:
    """Return months that a period whose length is not settled must share one of."""
    form = form_of(cell)
    if isinstance(form, Day):
        months = {
            month_of(it) for it in (form.day_first, form.month_first) if it and not form.serial
        }
        return min(months, default=UNKNOWN), max(months, default=UNKNOWN)
    year = getattr(form, "year", None)
    if year is None:
        return UNKNOWN, UNKNOWN
    return year * MONTHLY, (year + 1 + isinstance(form, Financial)) * MONTHLY - 1


def _season(cell: object, heading: str, reading: Reading) -> tuple[int, int]:
    """Return the first month, from 0, and the length of a month or a quarter; else zeros."""
    text, word = season_of(cell) or text_of(cell), headings.key(heading)
    quarter = text.startswith("Q") or (word in headings.QUARTER and not season_of(cell))
    number = int(digits) if (digits := text.removeprefix("Q")).isdecimal() and len(text) < 3 else 0
    if quarter and 0 < number <= QUARTERLY:
        # Q1 is the first of a financial year, but Jan-Mar is the same in any year.
        start = 1 if months_named(folded(text_of(cell))) else reading.settings.year_start or 1
        return (3 * number - 3 + start - 1) % MONTHLY, 3
    if not quarter and 0 < number <= MONTHLY and (season_of(cell) or word in headings.MONTH):
        return number - 1, 1
    return 0, 0

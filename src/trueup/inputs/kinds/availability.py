"""Columns that say from when, or until when, a row holds."""

import datetime
from collections.abc import Sequence

import numpy as np
import pandas as pd

from trueup.core.arrays import Indices
from trueup.inputs.cells import days
from trueup.inputs.cells.dates import spell
from trueup.inputs.cells.names import as_text
from trueup.inputs.cells.period_forms import Day, form_of
from trueup.inputs.problems import Problems
from trueup.inputs.source import Labels, Source, shown
from trueup.periods import MONTHLY, format_period, parse_span

_BLANK = -1
_UNREADABLE = -2


def available_months(source: Source, spans: Labels, problems: Problems) -> Indices:
    """Return the month from which each row may be used. A blank is the month its span ends."""
    last = [parse_span(span, MONTHLY)[1] if span else 0 for span in spans.texts]
    ends = np.array(last, dtype=np.int64)[spans.codes]
    codes, cells = source.distinct("available")
    dates = [form for form in map(form_of, cells) if isinstance(form, Day)]
    orders = [it] if (it := source.settings.date_order) else days.readable_orders(dates)
    given = np.array([_month(cell, orders) for cell in cells], dtype=np.int64)[codes]
    problems.add_each(
        given == _UNREADABLE,
        lambda entry: (
            f"available is {shown(cells[codes[entry]])}, which is not a month, a quarter or a "
            "date that can be read in only one way. Write the first release that may use the row, "
            "as 2020-09 or 2020-Q3, or 2020-09-15. For a date like 01/09/2020, set date_order."
        ),
    )
    problems.add_each(
        (given >= 0) & (given < ends),
        lambda entry: (
            f"available is {format_period(int(given[entry]), MONTHLY)}, which is before "
            f"{spans[entry]} ends. Correct it, or leave it blank."
        ),
    )
    return np.where(given >= 0, given, ends)


def months_of(source: Source, column: str, problems: Problems, *, first: bool) -> list[str]:
    """Return the first or last month of each entry's period, year or date, or else nothing."""
    codes, cells = source.distinct(column)
    dates = [form for form in map(form_of, cells) if isinstance(form, Day)]
    orders = [it] if (it := source.settings.date_order) else days.readable_orders(dates)

    def month(cell: object) -> int:
        text = None if isinstance(cell, datetime.date) else as_text(cell)
        if spelling := spell(str(cell) if isinstance(cell, pd.Period) else text or ""):
            return spelling.first if first else spelling.last
        return _month(cell, orders)

    found = np.array([*map(month, cells)], dtype=np.int64)[codes]
    problems.add_each(
        found == _UNREADABLE,
        lambda entry: (
            f"{column} is {shown(cells[codes[entry]])}, which is not a period that can be read in "
            "only one way. Write it as 2019, 2019-03 or 2019-Q1."
        ),
    )
    return [format_period(it, MONTHLY) if it >= 0 else "" for it in found.tolist()]


def _month(cell: object, orders: Sequence[str]) -> int:
    """Take a date's own month, whose release follows it, so that nothing is used too soon."""
    if isinstance(cell, pd.Period):
        cell = cell.end_time if cell.freqstr[0] in "DMQ" else str(cell)
    if isinstance(cell, datetime.date):
        return days.month_of(cell)
    text = as_text(cell)
    if text is None:
        return _UNREADABLE
    if text in ("", "NA"):
        return _BLANK
    if spelling := spell(text):
        return spelling.last if spelling.frequency > 1 else _UNREADABLE
    if isinstance(form := form_of(text), Day) and not form.short:
        months = {days.month_of(it) for order in orders if (it := days.date_in(form, order))}
        return months.pop() if len(months) == 1 else _UNREADABLE
    try:
        return days.month_of(datetime.datetime.fromisoformat(text))
    except ValueError:
        return _UNREADABLE

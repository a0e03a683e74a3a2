"""The `available` column of benchmarks: the first release that may use each row."""

import datetime

import numpy as np
import pandas as pd

from trueup.core.arrays import Indices
from trueup.inputs.dates import spell
from trueup.inputs.names import as_text
from trueup.inputs.source import Labels, Source, first, shown
from trueup.periods import MONTHLY, format_period, parse_span

_BLANK = -1


def available_months(source: Source, spans: Labels) -> Indices:
    """Return the month from which each row may be used. A blank is the month its span ends."""
    ends = np.array([parse_span(span, MONTHLY)[1] for span in spans.texts], dtype=np.int64)
    ends = ends[spans.codes]
    codes, cells = source.distinct("available")
    months = []
    for code, cell in enumerate(cells):
        if (month := _month(cell)) is None:
            raise source.error(
                first(codes == code),
                f"available is {shown(cell)}, which is not a month, a quarter or a date. Write "
                "the first release that may use the row, as 2020-09 or 2020-Q3, or 2020-09-15.",
            )
        months.append(month)
    given = np.array(months, dtype=np.int64)[codes]
    if (early := (given != _BLANK) & (given < ends)).any():
        entry = first(early)
        raise source.error(
            entry,
            f"available is {format_period(int(given[entry]), MONTHLY)}, which is before "
            f"{spans[entry]} ends. Correct it, or leave it blank.",
        )
    return np.maximum(given, ends)


def _month(cell: object) -> int | None:
    """Take a date's own month, whose release follows it, so that nothing is used too soon."""
    if isinstance(cell, pd.Period):
        cell = cell.end_time if cell.freqstr[0] in "DMQ" else str(cell)
    if isinstance(cell, datetime.date):
        return cell.year * MONTHLY + cell.month - 1
    text = as_text(cell)
    if text is None:
        return None
    if text in ("", "NA"):
        return _BLANK
    if spelling := spell(text):
        return spelling.last if spelling.frequency > 1 else None
    try:
        return _month(datetime.datetime.fromisoformat(text))
    except ValueError:
        return None

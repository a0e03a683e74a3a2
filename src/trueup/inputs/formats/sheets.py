"""A workbook's cells as their author sees them, whichever program saved them."""

import datetime as dt
import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from functools import lru_cache

from trueup.errors import InputError
from trueup.inputs import limits
from trueup.inputs.cells.dates import looks_like_period
from trueup.inputs.cells.marks import Mark, flagged
from trueup.inputs.grid import OPENING_ROWS, Grid, Reading, listed
from trueup.settings.section import suggestion

MOST_ROWS = 1_048_576  # Excel's own limit.
_ERRORS = {"#N/A", "#REF!", "#VALUE!", "#DIV/0!", "#NAME?", "#NUM!", "#NULL!", "#SPILL!", "#CALC!"}
_EPOCH_1904 = dt.datetime(1904, 1, 1)


@dataclass(frozen=True)
class Merge:
    """The rows and columns of a merged cell, counted from 0."""

    rows: range
    columns: range


def chosen(visible: Mapping[str, bool], reading: Reading) -> list[str]:
    """Return the sheets that were asked for, or else the visible ones."""
    if (wanted := reading.settings.sheet) is None:
        if hidden := ", ".join(sheet for sheet, shown in visible.items() if not shown):
            reading.remark(f"hidden sheets were not read: {hidden}. To read one, name it as sheet.")
        return [sheet for sheet, shown in visible.items() if shown]
    folded = {sheet.strip().casefold(): sheet for sheet in visible}
    titles = []
    for sheet in [wanted] if isinstance(wanted, str) else wanted:
        found = sheet if sheet in visible else folded.get(sheet.strip().casefold())
        if found is None:
            raise reading.error(f"there is no sheet called {sheet}. {suggestion(sheet, visible)}")
        titles.append(found)
    return list(dict.fromkeys(titles))


def not_calculated(title: str, cell: str, reading: Reading) -> InputError:
    """Return the refusal of a formula that has no result."""
    return reading.error(
        f"in the sheet {title}, the formula in {cell} has not been calculated. Open the workbook "
        "in a spreadsheet program and save it, or name other sheets as sheet."
    )


def displayed(value: object, number_format: str) -> object:
    """Keep what a format adds to a number's meaning: a code's zeros, a per cent sign or a mark.

    Nothing is rounded.
    """
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, dt.time | dt.timedelta):
        return str(value)
    if not isinstance(value, int | float):
        return None if value == "" else value
    if _marks_as_secret(number_format):
        return f"{value:.17e} [c]"
    percent, digits, decimals = _meaning(number_format)
    if percent:
        text = f"{Decimal(repr(value)).scaleb(2):f}"
        # A fourth decimal shows that the point does not separate thousands.
        return f"{text}0%" if re.search(r"\.\d{3}$", text) else f"{text}%"
    if digits > 1 and value >= 0 and round(value, decimals) == value:
        return f"{value:0{digits + decimals + bool(decimals)}.{decimals}f}"
    return int(value) if float(value).is_integer() and abs(value) < 2**53 else value


@lru_cache(maxsize=256)
def _marks_as_secret(number_format: str) -> bool:
    """Say whether a format shows a mark of confidentiality beside a number, or in its place."""
    literal = "".join(map("".join, re.findall(r'"([^"]*)"|\\(.)', number_format))).strip()
    multiple = literal.casefold() == "x" and "0" in number_format  # As in 2.5x.
    secret = flagged(literal) == Mark.CONFIDENTIAL and ";" not in number_format and not multiple
    return secret or "[c]" in literal


@lru_cache(maxsize=256)
def _meaning(number_format: str) -> tuple[bool, int, int]:
    """Return whether a format is a per cent, and the digits that it pads to around the point."""
    bare = re.sub(r'"[^"]*"|[\\_*].|\[[^\]]*\]', "", number_format).split(";")[0].strip()
    padded = re.fullmatch(r"(0+)(?:\.(0+))?", bare)
    return "%" in bare, len(padded[1]) if padded else 0, len(padded[2] or "") if padded else 0


def grid_of(
    title: str,
    rows: list[list[object]],
    merges: Sequence[Merge],
    reading: Reading,
    *,
    from_1904: bool = False,
) -> Grid:
    """Make a sheet's grid of rows that end at their last filled cell."""
    limits.require_cells(reading.name, sum(len(it.rows) * len(it.columns) for it in merges))
    while rows and not rows[-1]:
        rows.pop()
    width = max(map(len, rows), default=0)
    for row in rows:
        row.extend([None] * (width - len(row)))
    _spread_labels(rows, merges)
    if from_1904:
        _date_serials(rows)
    if errors := [
        f"{_address(down, across)} ({cell})"
        for down, row in enumerate(rows)
        if not _ERRORS.isdisjoint(row)
        for across, cell in enumerate(row)
        if cell in _ERRORS
    ]:
        reading.remark(f"in the sheet {title}, there are errors in {listed(errors, 5)}.")
    return Grid.of_sheet(title, rows)


def _address(row: int, column: int) -> str:
    from openpyxl.utils import get_column_letter

    return f"{get_column_letter(column + 1)}{row + 1}"


def _spread_labels(rows: list[list[object]], merges: Sequence[Merge]) -> None:
    """Repeat a merged label in each cell that it covers. A title or a figure is not repeated."""
    corners = {(merge.rows.start, merge.columns.start) for merge in merges}
    labels = []
    for merge in merges:
        top, left = merge.rows.start, merge.columns.start
        if top >= len(rows) or left >= len(rows[top]) or (value := rows[top][left]) is None:
            continue
        filled = [at for at, cell in enumerate(rows[top]) if cell is not None]
        figures = [
            at
            for at in filled
            if isinstance(rows[top][at], int | float) and (top, at) not in corners
        ]
        if len(merge.columns) > 1:
            year = isinstance(value, int) and 1800 <= value <= 2200 and not figures
            is_label = year or (len(filled) > 1 and not isinstance(value, int | float))
        elif isinstance(value, int | float):
            # A code or a year stands to the left of the figures.
            dated = (*rows[top][:left], *(row[left] for row in rows[: min(top, OPENING_ROWS)]))
            leading = isinstance(value, int) and bool(figures) and left < figures[0]
            is_label = leading and not any(
                looks_like_period(it) and not isinstance(it, int) for it in dated
            )
        else:
            is_label = True
        if is_label:
            labels.append((merge, value))
    for merge, value in labels:
        for row in rows[merge.rows.start : merge.rows.stop]:
            for at in range(merge.columns.start, min(merge.columns.stop, len(row))):
                row[at] = value


def _date_serials(rows: list[list[object]]) -> None:
    """Make dates of unformatted day counts, which elsewhere would be counted from 1900."""
    lines = defaultdict(list)
    for down, row in enumerate(rows):
        for across, cell in enumerate(row):
            if isinstance(cell, int | float):
                lines["row", down].append((down, across, cell))
                lines["column", across].append((down, across, cell))
    for line in lines.values():
        counts = {count for _, _, count in line}
        if len(counts) >= 3 and all(map(_bounds_a_month, counts)):
            for down, across, count in line:
                rows[down][across] = _EPOCH_1904 + dt.timedelta(count)


def _bounds_a_month(count: float) -> bool:
    return (
        isinstance(count, int)
        and 3_000 < count < 110_000
        and any((_EPOCH_1904 + dt.timedelta(count + step)).day == 1 for step in (0, 1))
    )


def gathered(given: Iterable[list[object]], earlier: list[Grid], name: str) -> list[list[object]]:
    """Collect rows up to their last filled cells, stopping as soon as there are too many."""
    used = sum(grid.rows[-1] * len(grid.records[0]) for grid in earlier if grid.rows)
    rows: list[list[object]] = []
    width = seen = spanned = 0
    for row in given:
        seen += len(row)
        while row and row[-1] is None:
            row.pop()
        rows.append(row)
        if row:
            width = max(width, len(row))
            spanned = width * len(rows)
        limits.require_cells(name, used + max(seen, spanned))
        if len(rows) > MOST_ROWS:
            raise ValueError("a sheet has more rows than Excel allows")
    return rows

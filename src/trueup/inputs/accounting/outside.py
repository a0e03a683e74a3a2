"""Numbers that lie in no table: in titles, or on a sheet of notes."""

from collections import defaultdict
from typing import NamedTuple

from trueup.inputs.cells.dates import looks_like_period
from trueup.inputs.cells.numbers import is_missing, looks_like_number
from trueup.inputs.grid import OPENING_ROWS, Grid, NoTableError, Reading, text_of
from trueup.inputs.layouts import headings
from trueup.inputs.layouts.notes import FOOTNOTE
from trueup.inputs.layouts.period_cells import may_be_period
from trueup.inputs.layouts.period_columns import are_years
from trueup.inputs.source import shown


class _Stray(NamedTuple):
    row: int
    number: str
    period: str


def refuse_unread_periods(grid: Grid, reading: Reading) -> None:
    """Point at what stands where a wide table's periods would, if most of it is nearly a period."""
    down = [(row, it[0]) for row, it in zip(grid.rows, grid.records[:OPENING_ROWS], strict=False)]
    for line in (down, [(grid.rows[0], cell) for cell in grid.records[0]]):
        odd = [(row, text_of(cell)) for row, cell in line if not looks_like_period(cell)]
        odd = [(row, text) for row, text in odd if may_be_period(text)]
        if 2 * len(odd) >= len(line) > 1:
            raise NoTableError(
                f"{reading.name} row {odd[0][0]}: {shown(odd[0][1])} is not a period. Write "
                "periods as 2019-03 or 2019-Q1, or describe their spelling with period_format."
            )


def require_no_figures(grid: Grid, reading: Reading, remedy: str | None = None) -> None:
    """A number is named by the words to its left and above it, unless they look like a period."""
    dated_sheet = [grid.sheet] if grid.sheet and looks_like_period(grid.sheet) else []
    above: dict[int, str] = {}
    by_column: dict[int, list[_Stray]] = defaultdict(list)
    for row, record in zip(grid.rows, grid.records, strict=True):
        left: list[str] = []
        given = [(place, cell) for place, cell in enumerate(record) if not is_missing(cell)]
        of_years = len(given) > 2 and are_years([cell for _, cell in given[1:]])
        for place, cell in given:
            text, heading = text_of(cell), above.get(place, "")
            if not looks_like_number(cell) or of_years or (not left and looks_like_period(cell)):
                left.append(text)
                above[place] = text
            elif (left or not FOOTNOTE.fullmatch(text)) and not headings.describes(heading):
                period = next(filter(may_be_period, [*left, heading, *dated_sheet]), "")
                if period or not (left or heading):
                    by_column[place].append(_Stray(row, text, period))
    # A number that never changes down its column is a description, such as a month of collection.
    columns = [
        it for it in by_column.values() if len({*(own.number for own in it)}) > (len(it) > 1)
    ]
    if len(strays := sorted(stray for column in columns for stray in column)) > 1:
        row, number, period = strays[0]
        stands = f"stands by {shown(period)}" if period else "has no heading"
        remedy = remedy or reading.skipping("skip_rows", [stray.row for stray in strays])
        raise reading.error(
            f"{shown(number)} {stands}, but is in no table that could be read. Give it a header, "
            f"and periods such as 2019-03 or those of period_format. To leave it out, "
            f"set {remedy}.",
            row,
        )

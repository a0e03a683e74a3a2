"""Leave out the rows and columns that the settings name, but not the headings that run on."""

from dataclasses import replace
from itertools import takewhile

from trueup.inputs.cells.numbers import looks_like_number
from trueup.inputs.grid import OPENING_ROWS, Grid, is_blank
from trueup.inputs.layouts.period_columns import have_seasons
from trueup.settings.inputs import FileSettings

_LEADING_COLUMNS = 3


def after_skips(grid: Grid, settings: FileSettings) -> Grid:
    """A year or a heading that was written once passes to the next row or column."""
    if not (settings.skip_rows or settings.skip_columns):
        return grid
    records, rows = [list(record) for record in grid.records], set(settings.skip_rows)
    for index in (index for index, row in enumerate(grid.rows[:-1]) if row in rows):
        record, below = records[index : index + 2]
        for place in range(min(_LEADING_COLUMNS, len(record), len(below) - 1)):
            if (
                have_seasons([record[place]])
                and is_blank(below[place])
                and not is_blank(below[place + 1])
            ):
                below[place] = record[place]
    places = sorted(number - 1 for number in settings.skip_columns)
    for place in (place for place in places if place > 0):
        head = _header_beside(records, place)
        for index, record in enumerate(head):
            headed = not all(is_blank(lower[place + 1]) for lower in head[index + 1 :])
            if headed and is_blank(record[place + 1]):
                record[place + 1] = record[place]
    return replace(grid, records=records).without(rows).cleared(places)


def _header_beside(records: list[list[object]], place: int) -> list[list[object]]:
    """Return the rows above the first figure in a column, or in the one on its right."""

    def heads(record: list[object]) -> bool:
        numbers = [cell for cell in record[place : place + 2] if looks_like_number(cell)]
        return have_seasons(numbers) or (
            is_blank(record[0]) and all(len(str(it)) < 3 for it in numbers)
        )

    return [*takewhile(heads, (it for it in records[:OPENING_ROWS] if len(it) > place + 1))]

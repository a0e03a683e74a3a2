"""From one grid of cells, or one stored table, to the contract's columns."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from trueup.inputs import limits
from trueup.inputs.accounting import outside, statements, wide
from trueup.inputs.cells.period_format import respelt
from trueup.inputs.formats.cubes import Cube
from trueup.inputs.grid import (
    OPENING_ROWS,
    Found,
    Grid,
    NoTableError,
    Reading,
    Table,
    column_of,
    rectangle,
    row_ranges,
    text_of,
)
from trueup.inputs.layouts import (
    cube_layout,
    lengthening,
    long_layout,
    orientation,
    period_cells,
    period_columns,
    periods_across,
    periods_down,
    raking_metadata,
    wide_block,
)
from trueup.inputs.layouts.columns import AGGREGATES, FIGURES, FileLayout
from trueup.inputs.layouts.headings import key
from trueup.inputs.layouts.mark_columns import MarkLines
from trueup.inputs.layouts.skipping import after_skips
from trueup.settings.section import suggestion


def read(given: Grid | pd.DataFrame | Cube, layout: FileLayout, reading: Reading) -> Found:
    """Read a table, long or wide. A stored table's rows count from 1."""
    _require_fitting_settings(layout, reading)
    arrangement, skipped = reading.settings.layout, reading.settings.skip_rows
    places = [number - 1 for number in reading.settings.skip_columns]
    if isinstance(given, Cube):
        if not layout.holds_series or skipped or places:
            raise reading.error(
                "a table of dimensions can only hold estimates or benchmarks, and has no rows or "
                "columns to skip. Choose its parts with where, or give another file."
            )
        return lengthening.lengthen(cube_layout.block_of(given, reading), layout, reading)
    for noun, numbers in (("row", skipped), ("column", reading.settings.skip_columns)):
        if numbers:
            reading.remark(f"left out {noun}(s) {row_ranges(numbers)}, as skip_{noun}s asks.")
    if isinstance(given, pd.DataFrame):
        header = ["" if at in places else text_of(it) for at, it in enumerate(given.columns)]
        if arrangement in (None, "long") and long_layout.is_header(header, layout, reading):
            rows = np.arange(1, len(given) + 1, dtype=np.int64)
            table = Table(header, [given.iloc[:, place] for place in range(len(header))], rows)
            return _long(table.keep(~np.isin(rows, skipped)) if skipped else table, layout, reading)
        if not layout.holds_series and layout != AGGREGATES:
            raise long_layout.absent(header, layout, reading)
        limits.require_cells(reading.name, given.size)
        records = given.astype(object).where(given.notna(), None).to_numpy().tolist()
        sheet = Grid.of_sheet("", [header, *records])
        given = Grid(sheet.records, [row - 1 for row in sheet.rows])
    grid = after_skips(given, reading.settings)
    if not grid.records:
        raise NoTableError(f"{reading.name} is empty. It needs a header row, and rows beneath it.")
    if layout == AGGREGATES:
        grid = _raked(grid, reading) or grid
    top = long_layout.header_of(grid, layout, reading)
    if arrangement in (None, "long") and long_layout.is_header(grid.records[top], layout, reading):
        table = long_layout.table_of(grid, top, layout, reading)
        if layout.holds_series:
            outside.require_no_figures(Grid(grid.records[:top], grid.rows[:top]), reading)
        return _long(table, layout, reading)
    header = [text_of(cell) for cell in grid.records[top]]
    if layout.holds_series and arrangement != "long":
        # A table that names its series and periods as a long one does has lost its values.
        lacks_values = {"series", "period"} <= set(map(key, header)) and not reading.mapped("value")
        if arrangement is not None or not lacks_values:
            block = _block(grid, reading) or _block(period_cells.with_labels_apart(grid), reading)
            if block is not None:
                return lengthening.lengthen(block, layout, reading)
            if len(long_layout.recognised(grid.records[0], FIGURES, reading) - {"period"}) < 2:
                outside.refuse_unread_periods(grid, reading)
    raise long_layout.absent(header, layout, reading)


def _long(table: Table, layout: FileLayout, reading: Reading) -> Found:
    if (period_format := reading.settings.period_format) and "period" in layout.names:
        columns = list(table.columns)
        for place in period_columns.headed(table.header, reading):
            cells = columns[place].to_numpy(object)[:, None]
            columns[place] = column_of(respelt(cells, period_format)[:, 0])
        table = replace(table, columns=columns)
    found = long_layout.read(table, layout, reading)
    statements.require_agreement(table, found, reading)
    return found


def _block(grid: Grid | None, reading: Reading) -> wide_block.WideBlock | None:
    if grid is None:
        return None
    width = max(map(len, grid.records))
    limits.require_cells(reading.name, len(grid.records) * width)
    numbers = np.array(grid.rows, dtype=np.int64)
    marked = MarkLines.of(rectangle(grid.records, width), numbers, reading)
    grid = grid.cleared(marked.columns).without(numbers[marked.rows].tolist())
    cells = respelt(rectangle(grid.records, width), reading.settings.period_format)
    cells = period_cells.completed(cells, reading)
    axis = orientation.axis_of(cells, list(grid.rows), reading)
    if axis is None or (axis.down and axis.start == 0):
        return None
    block_of = periods_down.block_of if axis.down else periods_across.block_of
    block = block_of(grid, cells, axis, reading)
    wide.require_accounted(block, grid, cells, axis, reading)
    return replace(
        block, marks=marked.at(np.searchsorted(numbers, block.rows), block.places, reading)
    )


def heads_aggregates(record: Sequence[object], reading: Reading) -> bool:
    """Say whether a row is the header of aggregates, or of G-Series' raking metadata."""
    keys = {key(text_of(cell)) for cell in record}
    return {"series", "total1"} <= keys or long_layout.is_header(record, AGGREGATES, reading)


def _raked(grid: Grid, reading: Reading) -> Grid | None:
    """Return G-Series' raking metadata as a table of aggregates; None for any other table."""
    opening = enumerate(grid.records[:OPENING_ROWS])
    top = next((index for index, record in opening if heads_aggregates(record, reading)), 0)
    converted = raking_metadata.as_aggregates(
        grid.records[top], grid.records[top + 1 :], reading.name
    )
    if converted is None:
        return None
    header, records, origins = converted
    rows = [grid.rows[top], *(grid.rows[top + 1 + origin] for origin in origins)]
    reading.remark("read G-Series' raking metadata as aggregates.")
    return Grid([header, *records], rows, grid.delimiter, grid.sheet)


def _require_fitting_settings(layout: FileLayout, reading: Reading) -> None:
    for column in reading.settings.columns:
        if column not in layout.names:
            hint = suggestion(column, layout.names)
            raise reading.error(f"columns.{column} is not a column of this kind of file. {hint}")
        several = column in ("series", "period") or (column == "value" and layout.holds_series)
        if len(reading.mapped(column) or ()) > 1 and not several:
            raise reading.error(f"columns.{column} takes one heading, not several.")
    if not layout.holds_series and reading.settings.layout not in (None, "long"):
        raise reading.error("only estimates and benchmarks can be wide. Remove the setting layout.")

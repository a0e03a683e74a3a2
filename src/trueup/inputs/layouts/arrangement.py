"""From one grid of cells, or one stored table, to the contract's columns."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from trueup.inputs import limits
from trueup.inputs.formats.cubes import Cube
from trueup.inputs.grid import (
    OPENING_ROWS,
    Found,
    Grid,
    NoTableError,
    Reading,
    Table,
    is_blank,
    rectangle,
    row_ranges,
    text_of,
)
from trueup.inputs.layouts import (
    cube_layout,
    long_layout,
    orientation,
    period_cells,
    periods_across,
    periods_down,
    raking_metadata,
    wide_block,
)
from trueup.inputs.layouts.columns import AGGREGATES, FileLayout
from trueup.inputs.layouts.headings import key
from trueup.inputs.layouts.mark_columns import MarkLines
from trueup.settings.section import suggestion


def read(given: Grid | pd.DataFrame | Cube, layout: FileLayout, reading: Reading) -> Found:
    """Read a table, long or wide. A stored table's rows count from 1."""
    _require_fitting_settings(layout, reading)
    arrangement, skipped = reading.settings.layout, reading.settings.skip_rows
    if isinstance(given, Cube):
        if not layout.holds_series or skipped:
            raise reading.error(
                "a table of dimensions can only hold estimates or benchmarks, and has no rows to "
                "skip. Choose its parts with where, or give another file."
            )
        return wide_block.lengthen(cube_layout.block_of(given, reading), layout, reading)
    if skipped:
        reading.remark(f"left out row(s) {row_ranges(skipped)}, as skip_rows asks.")
    if isinstance(given, pd.DataFrame):
        header = [text_of(heading) for heading in given.columns]
        if arrangement in (None, "long") and long_layout.is_header(header, layout, reading):
            rows = np.arange(1, len(given) + 1, dtype=np.int64)
            table = Table(header, [given.iloc[:, place] for place in range(len(header))], rows)
            table = table.keep(~np.isin(rows, skipped)) if skipped else table
            return long_layout.read(table, layout, reading)
        if not layout.holds_series and layout != AGGREGATES:
            raise long_layout.absent(header, layout, reading)
        records = given.astype(object).where(given.notna(), None).to_numpy().tolist()
        sheet = Grid.of_sheet("", [header, *records])
        given = Grid(sheet.records, [row - 1 for row in sheet.rows])
    grid = given.without(skipped)
    if not grid.records:
        raise NoTableError(f"{reading.name} is empty. It needs a header row, and rows beneath it.")
    if layout == AGGREGATES:
        grid = _raked(grid, reading) or grid
    top = long_layout.header_of(grid, layout, reading)
    if arrangement in (None, "long") and long_layout.is_header(grid.records[top], layout, reading):
        return long_layout.read(long_layout.table_of(grid, top, layout, reading), layout, reading)
    header = [text_of(cell) for cell in grid.records[top]]
    if layout.holds_series and arrangement != "long":
        # A table that names its series and periods as a long one does has lost its values.
        lacks_values = {"series", "period"} <= set(map(key, header)) and not reading.mapped("value")
        if arrangement is not None or not lacks_values:
            block = _block(grid, reading) or _block(period_cells.with_labels_apart(grid), reading)
            if block is not None:
                return wide_block.lengthen(block, layout, reading)
    raise long_layout.absent(header, layout, reading)


def _block(grid: Grid | None, reading: Reading) -> wide_block.WideBlock | None:
    if grid is None:
        return None
    width = max(map(len, grid.records))
    limits.check_rows(reading.name, len(grid.records) * width)
    numbers = np.array(grid.rows, dtype=np.int64)
    marked = MarkLines.of(rectangle(grid.records, width), numbers, reading)
    if marked.columns:
        records = [
            [None if at in marked.columns else cell for at, cell in enumerate(record)]
            for record in grid.records
        ]
        grid = replace(grid, records=records)
        grid = grid.without(
            row for row, it in zip(grid.rows, records, strict=True) if all(map(is_blank, it))
        )
    grid = grid.without(numbers[marked.rows].tolist())
    cells = period_cells.completed(rectangle(grid.records, width), reading)
    axis = orientation.axis_of(cells, list(grid.rows), reading)
    if axis is None or (axis.down and axis.start == 0):
        return None
    block_of = periods_down.block_of if axis.down else periods_across.block_of
    block = block_of(grid, cells, axis, reading)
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

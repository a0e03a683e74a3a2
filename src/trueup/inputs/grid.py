"""A file's cells, before and after its header is known."""

import datetime
import json
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from trueup.core.arrays import Indices, Mask
from trueup.errors import InputError
from trueup.inputs.cells.names import as_text
from trueup.inputs.source import Labels, factorized, located
from trueup.settings.inputs import FileSettings

Cells = NDArray[Any]
"""Cells of any type, in one or two dimensions."""

OPENING_ROWS = 60
"""A header must begin within this many rows that are not blank."""


class NoTableError(InputError):
    """Nothing in a grid looks like the table wanted, as in a workbook's page of notes."""


@dataclass(frozen=True)
class Grid:
    """The records of a text file or a sheet that are not blank, and their row numbers.

    `delimiter` is empty unless the file is text.
    """

    records: Sequence[Sequence[object]]
    rows: Sequence[int]
    delimiter: str = ""
    sheet: str | None = None

    @classmethod
    def of_sheet(cls, sheet: str, cells: Sequence[Sequence[object]]) -> "Grid":
        """Drop a sheet's blank rows."""
        kept = [i for i, record in enumerate(cells) if not all(map(is_blank, record))]
        return cls([cells[i] for i in kept], [i + 1 for i in kept], "", sheet)

    def without(self, rows: Iterable[int]) -> "Grid":
        """Leave out some rows, by their numbers."""
        if not (unwanted := set(rows)):
            return self
        kept = [i for i, row in enumerate(self.rows) if row not in unwanted]
        records = [self.records[i] for i in kept]
        return Grid(records, [self.rows[i] for i in kept], self.delimiter, self.sheet)

    def cleared(self, places: Collection[int]) -> "Grid":
        """Empty some columns, counted from 0, and leave out the rows that had nothing else."""
        if not (unwanted := set(places)):
            return self
        records = [
            [None if place in unwanted else cell for place, cell in enumerate(record)]
            for record in self.records
        ]
        blank = [row for row, it in zip(self.rows, records, strict=True) if all(map(is_blank, it))]
        return Grid(records, self.rows, self.delimiter, self.sheet).without(blank)


@dataclass(frozen=True)
class Table:
    """Columns under the file's own headings, and the row of each entry."""

    header: list[str]
    columns: list["pd.Series[Any]"]
    rows: Indices

    def keep(self, entries: Mask | Indices) -> "Table":
        """Return some of the entries."""
        return Table(
            self.header, [cells.iloc[entries] for cells in self.columns], self.rows[entries]
        )


@dataclass(frozen=True)
class Found:
    """Columns under their contract names, and the row of each entry."""

    columns: dict[str, "pd.Series[Any]"]
    rows: Indices


@dataclass(frozen=True)
class Reading:
    """What messages call the file or sheet being read, its settings, and the remarks so far.

    `bare_labels` gathers the row of each label that has no figures beside it.
    """

    name: str
    settings: FileSettings
    remarks: list[str] = field(default_factory=list)
    bare_labels: dict[str, int] = field(default_factory=dict)

    def remark(self, text: str) -> None:
        """Record something assumed or left out."""
        self.remarks.append(f"{self.name}: {text}")

    def error(self, text: str, row: int | None = None) -> InputError:
        """Return an error in the file as a whole, or in one row."""
        if row is None:
            return InputError(f"{self.name}: {text}")
        return located(self.name, int(row), text)

    def skipping(self, setting: str, numbers: Iterable[int]) -> str:
        """Write `skip_rows` or `skip_columns` with some more numbers than it has now."""
        every = {*numbers, *getattr(self.settings, setting)}
        runs = row_ranges(every, len(every)).split(", ")
        return f"{setting} = {json.dumps([int(run) if run.isdigit() else run for run in runs])}"

    def mapped(self, column: str) -> tuple[str, ...] | None:
        """Return the headings that the settings give for a column, which may be none at all."""
        given = self.settings.columns.get(column)
        return ((given,) if given else ()) if isinstance(given, str) else given


def is_blank(cell: object) -> bool:
    """Say whether a cell is empty or holds only spaces."""
    return cell is None or (isinstance(cell, str) and not cell.strip())


def text_of(cell: object) -> str:
    """Return any cell as one line of text."""
    text = as_text(cell)
    if text is None:
        return cell.isoformat()[:10] if isinstance(cell, datetime.date) else str(cell)
    return " ".join(text.split()) if "\n" in text else text


def rectangle(records: Sequence[Sequence[object]], width: int) -> Cells:
    """Pad or cut records to one width."""
    cells = np.empty((len(records), width), dtype=object)
    if records:
        cells[:] = [
            record if len(record) == width else [*record[:width], *[None] * (width - len(record))]
            for record in records
        ]
    return cells


def column_of(cells: Cells | Sequence[object]) -> "pd.Series[Any]":
    """Wrap cells without letting pandas change their types."""
    return pd.Series(cells, dtype=object, copy=False)


def distinct(cells: "Cells | pd.Series[Any]") -> tuple[Indices, list[object]]:
    """Factorize any cells, taking lists or the like for their text."""
    try:
        return factorized(cells)
    except TypeError:
        return factorized(np.array([str(cell) for cell in cells], dtype=object))


def labels_of(cells: "Cells | pd.Series[Any]") -> Labels:
    """Return cells as text."""
    codes, values = distinct(cells)
    return Labels.of(codes, [text_of(value) for value in values])


def filled(cells: Cells, outer: Iterable[Cells] = ()) -> Cells:
    """Repeat each cell through the blanks that follow it, until an `outer` line's next heading."""
    given = np.array([not is_blank(cell) for cell in cells], dtype=bool)
    for line in map(filled, outer):
        given[1:] |= np.array(list(map(text_of, line[1:]))) != list(map(text_of, line[:-1]))
    repeated: Cells = cells[np.maximum.accumulate(np.where(given, np.arange(len(cells)), 0))]
    return repeated


def listed(items: Iterable[object], most: int = 8) -> str:
    """Name the first few of some items."""
    texts = [str(item) for item in items]
    return ", ".join(texts[:most]) + (f" and {len(texts) - most} more" if texts[most:] else "")


def row_ranges(rows: Iterable[int], most: int = 8) -> str:
    """Write row numbers briefly, as in `1-4, 7`."""
    runs: list[list[int]] = []
    for row in sorted(map(int, rows)):
        if runs and row == runs[-1][1] + 1:
            runs[-1][1] = row
        else:
            runs.append([row, row])
    return listed((f"{low}-{high}" if high > low else low for low, high in runs), most)

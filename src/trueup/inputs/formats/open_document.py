"""OpenDocument spreadsheets.

python-calamine gives no cell's display, so it would read the code 0441 as 441 and a CV of 2.5% as
a bare number. It gives no merged cells of this format either.
"""

import datetime as dt
import io
from typing import IO

from trueup.inputs import limits
from trueup.inputs.formats import markup, sheets
from trueup.inputs.formats.sheets import Merge, displayed
from trueup.inputs.grid import Grid, Reading

_CELLS = ("table-cell", "covered-table-cell")
_SPACES = ("s", "tab", "line-break")


def flat(content: bytes, reading: Reading) -> list[Grid]:
    """Read a document that is one file of XML."""
    limits.require_bytes(reading.name, len(content), limits.XML_BYTES)
    return sheets_in(io.BytesIO(content), reading)


def sheets_in(content: IO[bytes], reading: Reading) -> list[Grid]:
    """Read a document's content."""
    document = _Document(reading)
    document.feed(content)
    if not document.tables:
        raise ValueError("it holds no spreadsheet")
    grids = []
    for title in sheets.chosen(document.visible, reading):
        if title in document.uncalculated:
            raise sheets.not_calculated(title, "a cell", reading)
        grids.append(sheets.grid_of(title, *document.tables[title], reading))
    return grids


class _Document(markup.Target):
    """Gathers each table's filled cells. A sheet ends in a million repeats of nothing."""

    def __init__(self, reading: Reading) -> None:
        self.tables: dict[str, tuple[list[list[object]], list[Merge]]] = {}
        self.visible: dict[str, bool] = {}
        self.uncalculated: set[str] = set()
        self._name, self._title, self._style = reading.name, "", ""
        self._hidden_styles: set[str] = set()
        self._path: list[str] = []
        self._row: list[object] = []
        self._cell: dict[str, str] = {}
        self._text: list[str] = []
        self._cell_depth = self._down = self._across = self._repeats = 0
        self._width = self._earlier_cells = self._elements = 0

    def opened(self, tag: str, attributes: dict[str, str]) -> None:
        self._path.append(tag)
        self._elements += 1
        limits.require_cells(self._name, self._elements + len(self._path) ** 2)
        if self._cell_depth:
            if self._in_paragraph():
                self._text.append("\n" if tag == "p" else " " * (tag in _SPACES))
        elif tag == "style":
            self._style = attributes.get("name", "")
        elif tag == "table-properties" and attributes.get("display") == "false":
            self._hidden_styles.add(self._style)
        elif self._path[-2:] == ["spreadsheet", "table"]:
            self._earlier_cells += self._width * len(self.tables.get(self._title, [[]])[0])
            self._title, self._down, self._width = attributes["name"], 0, 0
            self.tables[self._title] = [], []
            self.visible[self._title] = attributes.get("style-name") not in self._hidden_styles
        elif tag == "table-row":
            self._row, self._across = [], 0
            self._repeats = _count(attributes, "rows-repeated")
        elif tag in _CELLS and "table" in self._path[3:4]:
            self._cell, self._text, self._cell_depth = attributes, [], len(self._path)

    def data(self, text: str) -> None:
        if self._cell_depth and self._in_paragraph():
            self._text.append(text)

    def closed(self, tag: str) -> None:
        if len(self._path) == self._cell_depth:
            self._cell_depth = 0
            self._add_cell()
        elif tag == "table-row" and not self._cell_depth:
            if self._row:
                rows = self.tables[self._title][0]
                rows += [[] for _ in range(self._down - len(rows))]
                rows += [list(self._row) for _ in range(self._repeats)]
            self._down += self._repeats
        self._path.pop()

    def _in_paragraph(self) -> bool:
        """A cell's comment has paragraphs too, a level further in."""
        return self._path[self._cell_depth : self._cell_depth + 1] == ["p"]

    def _add_cell(self) -> None:
        cell, left = self._cell, self._across
        self._across += _count(cell, "columns-repeated")
        if "formula" in cell and "value-type" not in cell and not self._text:
            self.uncalculated.add(self._title)
        if (value := _value(cell, "".join(self._text).removeprefix("\n"))) is None:
            return
        self._width = max(self._width, self._across)
        bottom = self._down + self._repeats
        limits.require_cells(self._name, self._earlier_cells + bottom * self._width)
        if bottom > sheets.MOST_ROWS:
            raise ValueError("a sheet has more rows than a spreadsheet allows")
        self._row += [None] * (left - len(self._row)) + [value] * (self._across - left)
        down, across = _count(cell, "rows-spanned"), _count(cell, "columns-spanned")
        if down * across > 1:
            merge = Merge(range(self._down, self._down + down), range(left, left + across))
            self.tables[self._title][1].append(merge)


def _count(attributes: dict[str, str], what: str) -> int:
    return max(int(attributes.get(f"number-{what}", 1)), 1)


def _value(cell: dict[str, str], text: str) -> object:
    kind = cell.get("value-type")
    if kind == "date":
        return dt.datetime.fromisoformat(cell["date-value"])
    if kind in ("float", "currency", "percentage") and not text.startswith(("#", "Err:")):
        padded = "0" * len(text) if text.isdigit() and text[0] == "0" else ""
        words = text.strip("0123456789.,- \N{NO-BREAK SPACE}")
        shown = f'{"0" * any(map(str.isdigit, text))}"{words}"' if words else padded
        style = "0%" if kind == "percentage" and "[c]" not in text else shown
        return displayed(float(cell["value"]), style)
    return text or None

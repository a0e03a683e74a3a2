"""Excel workbooks: `.xlsx` through openpyxl and `.xls` through xlrd.

python-calamine gives no cell's number format. It would read the code 0441 as 441, and lose the
`[c]` with which a format marks a figure as confidential.
"""

import io
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any

from trueup.inputs import limits
from trueup.inputs.formats import markup, open_document, sheets
from trueup.inputs.formats.sheets import Merge, displayed
from trueup.inputs.grid import Grid, Reading


def read(content: bytes, reading: Reading) -> list[Grid]:
    """Read any kind of workbook. Offices often give one kind the suffix of another."""
    import xlrd

    kind = xlrd.inspect_format(content=content or b" ")
    if kind == "xls":
        return _xls(content, reading)
    if kind not in ("xlsx", "ods"):
        raise ValueError(f"it is an .{kind} file: save it as .xlsx" if kind else "it is not one")
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        # No member unpacks beyond its stated size.
        unpacked = sum(member.file_size for member in archive.infolist())
        limits.require_bytes(reading.name, unpacked, limits.XML_BYTES)
        if kind == "ods":
            return open_document.sheets_in(archive.open("content.xml"), reading)
    with warnings.catch_warnings():
        # They concern styles and extensions, which would matter only to a program that saves.
        warnings.filterwarnings("ignore", module="openpyxl")
        return _xlsx(content, reading)


def _xlsx(content: bytes, reading: Reading) -> list[Grid]:
    from openpyxl.reader.excel import ExcelReader

    reader: Any = ExcelReader(io.BytesIO(content), read_only=True, data_only=True, keep_links=False)
    reader.read()
    book = reader.wb
    parts = {sheet.name: link.target for sheet, link in reader.parser.find_sheets()}
    if lost := [title for title in parts if title not in book.sheetnames]:
        raise ValueError(f"the sheet {lost[0]} is missing")
    visible = {sheet.title: sheet.sheet_state == "visible" for sheet in book.worksheets}
    about = _Extras()
    about.feed(reader.archive.open(reader.parser.workbook_part_name))
    grids: list[Grid] = []
    for title in sheets.chosen(visible, reading):
        rows = sheets.gathered(_xlsx_rows(book[title]), grids, reading.name)
        extras = _Extras()
        extras.feed(reader.archive.open(parts[title]))
        if cell := extras.uncalculated(about.awaits_calculation):
            raise sheets.not_calculated(title, cell, reading)
        from_1904 = book.epoch.year == 1904
        grids.append(sheets.grid_of(title, rows, extras.merges, reading, from_1904=from_1904))
    return grids


def _xls(content: bytes, reading: Reading) -> list[Grid]:
    import xlrd

    book = xlrd.open_workbook(
        file_contents=content, formatting_info=True, ragged_rows=True, logfile=io.StringIO()
    )
    grids: list[Grid] = []
    for title in sheets.chosen({it.name: not it.visibility for it in book.sheets()}, reading):
        sheet = book.sheet_by_name(title)
        cells = ([_xls_cell(cell, book) for cell in row] for row in sheet.get_rows())
        merges = [Merge(range(*span[:2]), range(*span[2:])) for span in sheet.merged_cells]
        rows = sheets.gathered(cells, grids, reading.name)
        grids.append(sheets.grid_of(title, rows, merges, reading, from_1904=bool(book.datemode)))
    return grids


class _Extras(markup.Target):
    """What openpyxl leaves out when it streams a sheet: merged cells, and which are formulas."""

    def __init__(self) -> None:
        self.merges: list[Merge] = []
        self._results: dict[str, str] = {}
        self._cell: dict[str, str] = {}
        self._tag, self.awaits_calculation = "", False

    def opened(self, tag: str, attributes: dict[str, str]) -> None:
        if tag == "c":
            self._cell = attributes
        elif tag == "f" and self._tag == "c" and self._cell.get("t") not in ("str", "inlineStr"):
            self._results[self._cell.setdefault("r", f"formula {len(self._results) + 1}")] = ""
        elif tag == "calcPr":
            self.awaits_calculation = attributes.get("fullCalcOnLoad") in ("1", "true")
        elif tag == "mergeCell":
            from openpyxl.utils.cell import range_boundaries

            left, top, right, bottom = range_boundaries(attributes["ref"])
            self.merges.append(Merge(range(top - 1, bottom), range(left - 1, right)))
        self._tag = tag

    def data(self, text: str) -> None:
        if self._tag == "v" and self._cell.get("r") in self._results:
            self._results[self._cell["r"]] += text.strip()

    def uncalculated(self, awaits_calculation: bool) -> str | None:
        """Name a formula that would be read as a blank or a zero.

        A program that writes formulas without calculating them stores no result, or 0 for each.
        """
        zeros = awaits_calculation and set(self._results.values()) == {"0"}
        return next((cell for cell, it in self._results.items() if zeros or not it), None)


def _xlsx_rows(sheet: Any) -> Iterator[list[object]]:
    # The stated extent can be wrong either way, and rows beyond it would be dropped.
    sheet.reset_dimensions()
    for row in sheet.iter_rows():
        yield [
            None if cell.value is None else displayed(cell.value, cell.number_format or "")
            for cell in row
        ]


def _xls_cell(cell: Any, book: Any) -> object:
    import xlrd

    if cell.ctype == xlrd.XL_CELL_ERROR:
        return xlrd.error_text_from_code[cell.value]
    if cell.ctype == xlrd.XL_CELL_DATE and 1 <= cell.value < 2_900_000:
        return xlrd.xldate_as_datetime(cell.value, book.datemode)
    if cell.ctype == xlrd.XL_CELL_NUMBER:
        style = book.format_map.get(book.xf_list[cell.xf_index].format_key)
        return displayed(cell.value, (style and style.format_str) or "")
    return displayed(bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value, "")

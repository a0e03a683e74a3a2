"""Excel workbooks: `.xlsx` through openpyxl and `.xls` through xlrd.

Both tell an error cell from a blank one and give a cell's number format, on which its meaning can
depend.
"""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any

from trueup.errors import InputError
from trueup.inputs.formats import markup, open_document, sizes
from trueup.inputs.formats.sheets import (
    Merge,
    Sheet,
    assemble,
    choose,
    displayed,
    error_remarks,
    gather,
)
from trueup.settings.inputs import FileSettings

_MERGE = re.compile(rb"<(?:\w+:)?mergeCell\s+ref=[\"']([A-Z]+\d+:[A-Z]+\d+)")
_FORMULA = re.compile(
    rb"<(?:\w+:)?c\b(?P<cell>[^<>]*)>\s*<(?:\w+:)?f\b[^<>]*?(?:/>|>[^<]*</(?:\w+:)?f>)"
    rb"\s*(?:<(?:\w+:)?(?:v>(?P<result>[^<]*)|(?P<inline>is>)))?"
)


def xlsx(content: bytes, name: str, settings: FileSettings) -> tuple[list[Sheet], list[str]]:
    """Read a workbook of Excel 2007 or later, or an OpenDocument one, which begins alike."""
    from openpyxl.reader.excel import ExcelReader

    if document := _inspect_archive(content, name):
        return open_document.sheets_in(markup.parse(document, name), name, settings)
    with warnings.catch_warnings():
        # They concern styles and extensions, which would matter only to a program that saves.
        warnings.filterwarnings("ignore", module="openpyxl")
        reader: Any = ExcelReader(
            io.BytesIO(content), read_only=True, data_only=True, keep_links=False
        )
        reader.read()
        book = reader.wb
        parts = {sheet.name: link.target for sheet, link in reader.parser.find_sheets()}
        if lost := [title for title in parts if title not in book.sheetnames]:
            raise ValueError(f"the sheet {lost[0]} is missing")
        visible = {sheet.title: sheet.sheet_state == "visible" for sheet in book.worksheets}
        titles, remarks = choose(visible, settings.sheet, name)
        sheets: list[Sheet] = []
        for title in titles:
            part = reader.archive.read(parts[title])
            _require_results(part, f"{name} sheet {title}")
            rows = gather(_xlsx_rows(book[title]), sheets, name)
            merges = _merges(part, name)
            sheets.append(assemble(title, rows, merges, from_1904=book.epoch.year == 1904))
    return sheets, remarks + error_remarks(sheets, name)


def xls(content: bytes, name: str, settings: FileSettings) -> tuple[list[Sheet], list[str]]:
    """Read a workbook of Excel 97 to 2003."""
    import xlrd

    locked = InputError(f"{name} is encrypted. Save a copy without a password.")
    # An encrypted `.xlsx` is wrapped in the container that `.xls` uses.
    if "EncryptedPackage".encode("utf-16-le") in content:
        raise locked
    try:
        book = xlrd.open_workbook(
            file_contents=content, formatting_info=True, ragged_rows=True, logfile=io.StringIO()
        )
    except xlrd.XLRDError as error:
        if "encrypted" in str(error):
            raise locked from None
        raise
    visible = {sheet.name: not sheet.visibility for sheet in book.sheets()}
    titles, remarks = choose(visible, settings.sheet, name)
    sheets: list[Sheet] = []
    for title in titles:
        sheet = book.sheet_by_name(title)
        cells = ([_xls_cell(cell, book) for cell in row] for row in sheet.get_rows())
        merges = [Merge(range(*span[:2]), range(*span[2:])) for span in sheet.merged_cells]
        rows = gather(cells, sheets, name)
        sheets.append(assemble(title, rows, merges, from_1904=bool(book.datemode)))
    return sheets, remarks + error_remarks(sheets, name)


def _inspect_archive(content: bytes, name: str) -> bytes | None:
    """Refuse another kind of archive, or a huge one. Return an OpenDocument file's content."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        members = archive.namelist()
        # No member unpacks beyond its stated size.
        unpacked = sum(member.file_size for member in archive.infolist())
        if "xl/workbook.bin" in members:
            raise InputError(f"{name} is an .xlsb file. Save it as .xlsx or CSV.")
        if "mimetype" not in members and not any(it.startswith("xl/") for it in members):
            raise InputError(
                f"{name} is a zip archive, not a workbook. Unpack it, and name the file."
            )
        sizes.require_unpacked_size(unpacked, name, sizes.MOST_WORKBOOK_BYTES)
        if "META-INF/manifest.xml" in members and b"encryption-data" in archive.read(
            "META-INF/manifest.xml"
        ):
            raise InputError(f"{name} is encrypted. Save a copy without a password.")
        return archive.read("content.xml") if "mimetype" in members else None


def _require_results(part: bytes, place: str) -> None:
    """Refuse formulas that were never calculated, which would be read as blanks or zeros.

    Programs that write formulas without calculating them store no result, or 0 for every one.
    """
    if not re.search(rb"[<:]f[ >/]", part):
        return
    formulas = list(_FORMULA.finditer(part))
    blank = [
        formula
        for formula in formulas
        if not (formula["result"] or formula["inline"] or b'"str"' in formula["cell"])
    ]
    # Excel and LibreOffice, which do calculate, mark a sheet in these ways.
    calculated = b"x14ac:dyDescent" in part or b'<f aca="' in part
    zeros = not calculated and all(formula["result"] == b"0" for formula in formulas)
    if suspects := formulas if zeros else blank:
        found = re.search(rb'\br="(\w+)"', suspects[0]["cell"])
        raise InputError(
            f"{place}: the formula in {found[1].decode() if found else 'a cell'} has not been "
            "calculated. Open the workbook in Excel and save it, or name other sheets as sheet."
        )


def _merges(part: bytes, name: str) -> list[Merge]:
    from openpyxl.utils.cell import coordinate_to_tuple

    merges = []
    for span in _MERGE.findall(part, max(part.find(b"mergeCells"), 0)):
        (top, left), (bottom, right) = map(coordinate_to_tuple, span.decode().split(":"))
        merges.append(Merge(range(top - 1, bottom), range(left - 1, right)))
    covered = sum(len(merge.rows) * len(merge.columns) for merge in merges)
    sizes.require_cells(covered, name, sizes.MOST_WORKBOOK_CELLS)
    return merges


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

"""OpenDocument spreadsheets.

The libraries that read them drop a code's leading zeros and a per cent sign, or unpack every
repeated blank cell.
"""

import datetime as dt
import re
from collections.abc import Iterator
from itertools import repeat
from xml.etree.ElementTree import Element

from trueup.errors import InputError
from trueup.inputs.formats import sizes
from trueup.inputs.formats.markup import attributes, tag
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

_GROUPS = ("table-header-rows", "table-row-group", "table-rows")


def sheets_in(root: Element, name: str, settings: FileSettings) -> tuple[list[Sheet], list[str]]:
    """Read the document's content."""
    if (body := root.find("{*}body/{*}spreadsheet")) is None:
        raise InputError(f"{name} is an OpenDocument file, but no spreadsheet. Save it as one.")
    hidden = {
        attributes(style).get("name")
        for style in root.findall("{*}automatic-styles/{*}style")
        if any(attributes(it).get("display") == "false" for it in style)
    }
    tables = {attributes(it)["name"]: it for it in body.findall("{*}table")}
    visible = {
        title: attributes(it).get("style-name") not in hidden for title, it in tables.items()
    }
    titles, remarks = choose(visible, settings.sheet, name)
    sheets: list[Sheet] = []
    for title in titles:
        merges: list[Merge] = []
        rows = gather(_rows(tables[title], merges, f"{name} sheet {title}"), sheets, name)
        sheets.append(assemble(title, rows, merges, from_1904=False))
    return sheets, remarks + error_remarks(sheets, name)


def _elements(parent: Element) -> Iterator[Element]:
    for child in parent:
        if tag(child) in _GROUPS:
            yield from _elements(child)
        elif tag(child) == "table-row":
            yield child


def _rows(table: Element, merges: list[Merge], place: str) -> Iterator[list[object]]:
    """Yield rows up to the last that is filled. A sheet ends in a million repeats of nothing."""
    given = reached = 0
    for element in _elements(table):
        row: list[object] = []
        column = 0
        for cell in element:
            own = attributes(cell)
            count = int(own.get("number-columns-repeated", 1))
            if (value := _value(cell, own, place)) is not None:
                sizes.require_cells(column + count, place, sizes.MOST_WORKBOOK_CELLS)
                row += [*repeat(None, column - len(row)), *repeat(value, count)]
                down, across = (
                    int(own.get(f"number-{it}-spanned", 1)) for it in ("rows", "columns")
                )
                if down * across > 1:
                    merges.append(
                        Merge(range(reached, reached + down), range(column, column + across))
                    )
            column += count
        count = int(attributes(element).get("number-rows-repeated", 1))
        if row:
            yield from ([] for _ in range(reached - given))
            yield from (list(row) for _ in range(count))
            given = reached + count
        reached += count


def _value(cell: Element, own: dict[str, str], place: str) -> object:
    kind, text = own.get("value-type"), "\n".join(map(_text, cell.findall("{*}p")))
    if "formula" in own and kind is None and cell.find("{*}p") is None:
        raise InputError(
            f"{place}: a formula has not been calculated. Open the file in LibreOffice and save "
            "it, or name other sheets as sheet."
        )
    if kind == "date":
        return dt.datetime.fromisoformat(own["date-value"])
    if kind in ("float", "currency", "percentage") and not text.startswith(("#", "Err:")):
        padded = "0" * len(text) if re.fullmatch(r"0[0-9]+", text) else ""
        return displayed(float(own["value"]), "0%" if kind == "percentage" else padded)
    return text or None


def _text(element: Element) -> str:
    inner = (" " if tag(it) in ("s", "tab", "line-break") else _text(it) for it in element)
    tails = (it.tail or "" for it in element)
    return (element.text or "") + "".join(map(str.__add__, inner, tails))

"""Text as rows of cells.

`csv.Sniffer` and DuckDB's sniffer both choose the wrong delimiter, or none, for a table with
titles, semicolons and decimal commas, as Destatis' have. So it is chosen by what it reveals.
"""

import csv
import io
import re
from collections.abc import Callable, Iterator, Sequence
from itertools import islice

from trueup.errors import InputError
from trueup.inputs.cells.dates import looks_like_period
from trueup.inputs.cells.numbers import looks_like_number
from trueup.inputs.formats import aligned, x13_data
from trueup.inputs.grid import OPENING_ROWS, Grid, Reading
from trueup.inputs.source import located

# A tie goes to the earlier one: a comma is the likeliest to be a part of a cell.
_DELIMITERS = "\t;|,"
_SAMPLE = 2**20
_SAMPLE_CELLS = 50


def split(text: str, reading: Reading, recognise: Callable[[Sequence[object]], int]) -> Grid:
    """Split text into cells. `recognise` counts the known headings in a row."""
    name, sample = reading.name, text[:_SAMPLE]
    if not aligned.lines_of(sample):
        raise InputError(f"{name} is empty. It needs a header row, and a row for each figure.")
    merits = {it: _merit(sample, name, it, recognise) for it in _DELIMITERS}
    delimiter = max(merits, key=merits.__getitem__)
    spaced = not merits[delimiter][0] and _is_spaced(sample, delimiter)
    if spaced or (delimiter == "\t" and not merits[delimiter][0]):
        words = {
            row: line.split(None if spaced else "\t")
            for row, line in aligned.lines_of(text).items()
        }
        if grid := x13_data.grid_of(words, reading):
            return grid
    if reading.settings.start:
        raise reading.error("start is for a file of figures alone, set apart by spaces. Remove it.")
    if spaced:
        return aligned.split(text, reading)
    rows, records = [], []
    for row, record in _records(text, name, delimiter):
        rows.append(row)
        records.append(record)
    return Grid(records, rows, delimiter)


def _is_spaced(text: str, delimiter: str) -> bool:
    """Say whether most lines that end in a figure lack the delimiter, but within a number."""
    lines = [it for it in text.splitlines()[: 4 * OPENING_ROWS] if it.strip()]
    ending = [it for it in lines if looks_like_number(it.split()[-1])]
    divided = [
        it
        for it in ending
        if any(delimiter in word and not looks_like_number(word) for word in it.split(" "))
        or (delimiter in it and "  " not in it)
    ]
    plain = all(looks_like_number(it) for it in lines)
    wide = any(len(it.split()) > 1 for it in ending)
    return (plain or wide) and len(ending) > max(2 * len(divided), len(lines) // 4)


def _merit(
    text: str, name: str, delimiter: str, recognise: Callable[[Sequence[object]], int]
) -> tuple[int, int, bool]:
    """Rank a delimiter by the headings that it reveals, then by the periods and numbers."""
    try:
        opening = islice(_records(text, name, delimiter, strict=False), 2 * OPENING_ROWS)
        records = [record for _, record in opening]
    except InputError:
        return 0, 0, False  # With this delimiter a cell is endless.
    known = max(map(recognise, records[:OPENING_ROWS]), default=0)
    cells = (cell for record in records if len(record) > 1 for cell in record[:_SAMPLE_CELLS])
    figures = sum(looks_like_number(cell) or looks_like_period(cell) for cell in cells)
    return known if known > 1 else 0, figures, bool(records) and len(records[0]) > 1


def _records(
    text: str, name: str, delimiter: str, *, strict: bool = True
) -> Iterator[tuple[int, list[str]]]:
    """Yield each record that is not blank, with the line on which it starts.

    A label keeps its indentation, unless some quoted cell has spaces before it.
    """
    padded = re.search(f'(?m)(?:^|[{delimiter}]) +"', text) is not None if ' "' in text else False
    lines = io.StringIO(text, newline=None)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=padded, strict=strict)
    row = 1
    try:
        for record in reader:
            if (joined := " ".join(record)).strip() and not aligned.RULE.fullmatch(joined):
                yield row, record
            row = reader.line_num + 1
    except csv.Error:
        raise located(
            name,
            row,
            "a quotation mark is out of place or never closed. Put quotes round the whole cell, "
            "and double any inside it.",
        ) from None

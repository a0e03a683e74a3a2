"""Delimited text as a header and rows of cells."""

import csv
import io
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice, pairwise

from trueup.errors import InputError
from trueup.inputs.source import located

_DELIMITERS = ",;\t|"
_TITLE_ROWS = 20
_SPLIT_NUMBER = re.compile(r"[-+]?[0-9]+,[0-9]+(\.[0-9]+)?")


@dataclass(frozen=True)
class Cells:
    """A file's header and the records beneath it that are not blank, with their row numbers.

    No record is longer than the header. `titles` counts the rows of text above the header.
    """

    header: list[str]
    records: list[list[str]]
    rows: list[int]
    delimiter: str
    titles: int


def split(text: str, name: str, recognise: Callable[[Sequence[str]], int]) -> Cells:
    """Split text into cells. The header is the early row in which `recognise` counts most names."""
    if not text.strip():
        raise InputError(f"{name} is empty. It needs a header row, and a row for each figure.")
    delimiter, titles = _find_header(text, name, recognise)
    numbered = islice(_records(text, name, delimiter), titles, None)
    _, header = next(numbered, (0, []))
    rows, records = [], []
    for row, record in numbered:
        if len(record) > len(header) and _overflows(record, len(header), delimiter):
            raise located(
                name,
                row,
                f"there are {len(record)} cells, but the header has {len(header)}. Put quotes "
                f"round any name or number that contains {delimiter!r}, or remove the extra cells.",
            )
        rows.append(row)
        records.append(record[: len(header)])
    return Cells(header, records, rows, delimiter, titles)


def _find_header(
    text: str, name: str, recognise: Callable[[Sequence[str]], int]
) -> tuple[str, int]:
    best, found = 0, (_DELIMITERS[0], 0)
    for delimiter in _DELIMITERS:
        opening = islice(_records(text[:65536], name, delimiter, strict=False), _TITLE_ROWS)
        for titles, (_, record) in enumerate(opening):
            if (score := recognise(record)) > max(best, 1):
                best, found = score, (delimiter, titles)
    return found


def _records(
    text: str, name: str, delimiter: str, *, strict: bool = True
) -> Iterator[tuple[int, list[str]]]:
    """Yield each record that is not blank, with the line on which it starts."""
    lines = io.StringIO(text, newline=None)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)
    row = 1
    try:
        for record in reader:
            if "".join(record).strip():
                yield row, record
            row = reader.line_num + 1
    except csv.Error:
        raise located(
            name,
            row,
            "a quotation mark is out of place or never closed. Put quotes round the whole cell, "
            "and double any inside it.",
        ) from None


def _overflows(record: list[str], width: int, delimiter: str) -> bool:
    """Tell a harmless trailing delimiter from a number that its own comma has cut in two."""
    if "".join(record[width:]).strip():
        return True
    pairs = (f"{left},{right}" for left, right in pairwise(record))
    return delimiter == "," and any(map(_SPLIT_NUMBER.fullmatch, pairs))

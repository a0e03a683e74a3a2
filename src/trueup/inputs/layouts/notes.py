"""Tell a table's footnotes and stray cells from its figures."""

import re
from collections.abc import Iterable, Sequence
from itertools import pairwise

from trueup.inputs.grid import Grid, Reading, is_blank, text_of

_NOTE = re.compile(
    r"(?:sources?|notes?|footnotes?|quelle|fonte|fuente|bron|stand|last updated?)\b[^:]{0,12}:"
    r"|copyright\b|[©*†#]|[(\[]\w{1,2}[)\]] |[0-9]\) |[-_=]{3}",
    re.IGNORECASE,
)
FOOTNOTE = re.compile(r"\W?(?:\d{1,2}|note ?\d+)\W?", re.IGNORECASE)
"""A footnote's number."""
_SPLIT_NUMBER = re.compile(r"[-+]?[0-9]+,[0-9]+(\.[0-9]+)?")


def opens_like_note(record: Sequence[object]) -> bool:
    """Say whether a row begins as notes do: with `Source:`, `(1)` or an asterisk, say."""
    return bool(_NOTE.match(next((text_of(cell) for cell in record if not is_blank(cell)), "")))


def refuse_overflow(grid: Grid, indices: Iterable[int], width: int, reading: Reading) -> None:
    """Refuse a row that is longer than the header, unless by a harmless trailing delimiter."""
    for index in (index for index in indices if len(grid.records[index]) > width):
        record = grid.records[index]
        pairs = (f"{left},{right}" for left, right in pairwise(record))
        cut = grid.delimiter == "," and any(map(_SPLIT_NUMBER.fullmatch, pairs))
        if cut or not all(map(is_blank, record[width:])):
            raise reading.error(
                f"there are {len(record)} cells, but the header has {width}. Put quotes round any "
                f"name or number that contains {grid.delimiter!r}, or remove the extra cells.",
                grid.rows[index],
            )

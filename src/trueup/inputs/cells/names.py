"""Names of series and breakdowns, which are always text."""

import re
import unicodedata
from decimal import Decimal
from numbers import Integral

import numpy as np

from trueup.inputs.problems import Problems, gathering
from trueup.inputs.source import Labels, Source, shown

_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\N{ZERO WIDTH SPACE}")) | {0xA0: " "}
_KEPT_ZEROS = re.compile(r'="[0-9]+"')


def names(
    source: Source, column: str, problems: Problems | None = None, *, required: bool = True
) -> Labels:
    """Read a column of names. Padding is dropped; case and leading zeros are kept."""
    codes, cells = source.distinct(column)
    read = [as_text(cell) for cell in cells]
    faulty = [text is None or "\n" in text or (required and not text) for text in read]

    def describe(entry: int) -> str:
        cell, text = cells[codes[entry]], read[codes[entry]]
        if text is None:
            return f"{column} is {cell}, a {type(cell).__name__}. Give names as text."
        if not text:
            hint = "" if source.delimiter else " (pandas reads the name NA as missing)"
            return f"{column} is blank{hint}. Give a name in every row."
        return (
            f"{column} {shown(text)} runs over several lines. Remove the line break, or the "
            "stray quotation mark."
        )

    with gathering(source, problems) as found:
        found.add_each(np.array(faulty, dtype=bool)[codes], describe)
    texts = [text or "" for text in read]
    labels = Labels.of(codes, texts)
    if source.delimiter is not None:
        _remark_on_twins(source, column, labels.texts)
    return labels


def skeleton(name: str) -> str:
    """Drop what people and spreadsheets change by accident: case, separators, leading zeros."""
    folded = unicodedata.normalize("NFKC", name).casefold()
    folded = re.sub(r"^([0-9]+)\.0$", r"\1", folded)  # A code that went through a float.
    return "|".join(re.findall(r"[1-9][0-9]*|0(?![0-9])|[^0-9\s._-]", folded)) or name


def _remark_on_twins(source: Source, column: str, texts: list[str]) -> None:
    """Point out names that may be one series, split in two by its spelling."""
    seen: dict[str, str] = {}
    twins = [
        (seen[key], text) for text in texts if seen.setdefault(key := skeleton(text), text) != text
    ]
    if twins:
        pairs = "; ".join(f"{shown(one)} and {shown(other)}" for one, other in twins[:5])
        source.remarks.append(f"{source.name}: in {column}, these are different names: {pairs}.")


def as_text(cell: object) -> str | None:
    """Return a cell that is text, a whole number or missing as trimmed text; otherwise None."""
    if isinstance(cell, str):
        if not cell.isascii():
            cell = unicodedata.normalize("NFC", cell.translate(_INVISIBLE))
        text = str(cell).strip()
        # Spreadsheets keep a code's leading zeros in CSV by writing ="0441".
        return text[2:-1] if _KEPT_ZEROS.fullmatch(text) else text
    if cell is None:
        return ""
    if isinstance(cell, Integral) and not isinstance(cell, bool):
        return str(cell)
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < 2**53:
        return str(int(cell))
    if isinstance(cell, Decimal) and cell.as_tuple().exponent == 0:
        return str(cell)
    return None


def free_text(source: Source, column: str) -> Labels:
    """Read free text, which may be absent or run over several lines."""
    if column not in source.columns:
        return Labels.of(np.zeros(len(source.rows), dtype=np.int64), [""])
    codes, cells = source.distinct(column)
    return Labels.of(codes, [" ".join((as_text(cell) or "").split()) for cell in cells])

"""Numbers, with a decimal point or a decimal comma, never guessing between the two."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from numbers import Real

import numpy as np
import pandas as pd

from trueup.core.arrays import Indices, Vector
from trueup.inputs import number_forms as forms
from trueup.inputs.source import Source, first, shown

_MISSING = {"", "NA"}
_SPACES = " '\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{THIN SPACE}\u2019"
_OTHER = {".": ",", ",": "."}
_NOUNS = {".": "point", ",": "comma"}
_FORMS = {
    mark: re.compile(
        rf"[-+]?(?:(?:[0-9]+|[1-9][0-9]{{0,2}}([{other}{_SPACES}])[0-9]{{3}}(?:\1[0-9]{{3}})*)"
        rf"(?:[{mark}][0-9]*)?|[{mark}][0-9]+)(?:[eE][-+]?[0-9]+)?"
    )
    for mark, other in _OTHER.items()
}
_TO_PLAIN = {
    mark: str.maketrans(dict.fromkeys(other + _SPACES, "") | {mark: "."})
    for mark, other in _OTHER.items()
}


@dataclass(frozen=True)
class _Written:
    """One distinct cell of text, and the decimal marks with which it is a number."""

    column: str
    code: int
    text: str
    marks: str
    percent: bool

    @property
    def ambiguous(self) -> bool:
        """Whether it is like 1,234 or 1.234, whose size depends on the mark."""
        return len(self.marks) == 2 and ("." in self.text or "," in self.text)

    def number(self, mark: str) -> float:
        number = float(self.text.translate(_TO_PLAIN[mark]))
        return float(Decimal(repr(number)) / 100) if self.percent else number


def looks_like_number(cell: object) -> bool:
    """Say whether a cell is a number, with either decimal mark and with or without a flag."""
    if isinstance(cell, str):
        return bool(forms.marks_of(forms.without_flag(forms.tidy(cell))[0]))
    return isinstance(cell, Real | Decimal) and not isinstance(cell, bool) and not is_missing(cell)


def is_missing(cell: object) -> bool:
    """Say whether a cell is blank or has a sign in place of a figure, such as `..` or a dash."""
    if isinstance(cell, str):
        text = forms.tidy(cell)
        return not text or forms.is_marker(text) or forms.is_dash(text)
    return cell is None or cell is pd.NA or (isinstance(cell, float) and math.isnan(cell))


def numbers(source: Source, columns: Sequence[str]) -> dict[str, Vector]:
    """Read those of `columns` that the source has. They share one decimal mark; blank is NaN."""
    found: dict[str, Vector] = {}
    codes: dict[str, Indices] = {}
    written: list[_Written] = []
    for column in columns:
        cells = source.columns.get(column)
        if cells is None:
            continue
        if cells.dtype.kind in "fiu":
            found[column] = cells.to_numpy(np.float64, na_value=np.nan)
        else:
            codes[column], distinct = source.distinct(column)
            found[column] = _sort_cells(source, column, codes[column], distinct, written)
    mark = _decimal_mark(source, codes, written)
    for cell in written:
        found[cell.column][cell.code] = cell.number(mark)
    found |= {column: found[column][codes[column]] for column in codes}
    for column, values in found.items():
        if (infinite := np.isinf(values)).any():
            raise source.error(
                first(infinite), f"{column} is infinite. Give a number, or leave the cell blank."
            )
    return found


def _sort_cells(
    source: Source, column: str, codes: Indices, cells: list[object], written: list[_Written]
) -> Vector:
    """Return the cells that are numbers already, and add those that are text to `written`."""
    values = np.full(len(cells), np.nan)
    for code, cell in enumerate(cells):
        if isinstance(cell, str):
            text = cell.strip().replace("\N{MINUS SIGN}", "-")
            if text in _MISSING:
                if text:
                    source.remarks.append(f"{source.name}: read {text} in {column} as missing.")
                continue
            percent = column == "cv" and text.endswith("%")
            text = text[:-1].rstrip() if percent else text
            if marks := "".join(mark for mark, form in _FORMS.items() if form.fullmatch(text)):
                written.append(_Written(column, code, text, marks, percent))
                continue
        elif cell is None:
            continue
        elif isinstance(cell, Real | Decimal) and not isinstance(cell, bool):
            values[code] = float(cell)
            continue
        raise source.error(
            first(codes == code),
            f"{column} is {shown(cell)}, which is not a number. Write a plain number such as "
            "1234.5, or leave the cell blank if the figure is missing.",
        )
    return values


def _decimal_mark(source: Source, codes: Mapping[str, Indices], written: list[_Written]) -> str:
    """Settle the mark from the cells that can be read in only one way."""

    def entry(cell: _Written) -> int:
        return first(codes[cell.column] == cell.code)

    proofs = {mark: [cell for cell in written if cell.marks == mark] for mark in _OTHER}
    mark = max(proofs, key=lambda candidate: len(proofs[candidate]))
    other = _OTHER[mark]
    if proofs[other]:
        odd, usual = proofs[other][0], proofs[mark][0]
        raise source.error(
            entry(odd),
            f"{odd.column} is {shown(odd.text)}, as with a decimal {_NOUNS[other]}, but row "
            f"{source.rows[entry(usual)]} has {shown(usual.text)}, as with a decimal "
            f"{_NOUNS[mark]}. Use one decimal mark throughout.",
        )
    # Commas between cells, or no file at all, leave no reason to doubt a decimal point.
    settled = bool(proofs[mark]) or source.delimiter in {",", None}
    # A lone 1,234 among 1.5 and 2.5 is as likely a slip as a thousand. It is a thousand if other
    # numbers are plainly grouped, or if its column holds whole numbers and another has decimals.
    grouped = any(other in cell.text for cell in proofs[mark])
    fractional = {cell.column for cell in written if mark in cell.text}
    for cell in written:
        if not cell.ambiguous or (settled and mark in cell.text):
            continue
        if grouped or (proofs[mark] and cell.column not in fractional):
            continue
        readings = sorted(cell.number(candidate) for candidate in _OTHER)
        raise source.error(
            entry(cell),
            f"{cell.column} is {shown(cell.text)}, which could be {readings[0]:g} or "
            f"{readings[1]:g}. Save the numbers without thousands separators, and with a decimal "
            "point and commas between the cells.",
        )
    if mark == ",":
        source.remarks.append(f"{source.name}: read the numbers with a decimal comma.")
    return mark

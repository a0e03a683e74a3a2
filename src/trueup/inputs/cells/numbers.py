"""Numbers, with a decimal point or a decimal comma, never guessing between the two."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from numbers import Real

import numpy as np
import pandas as pd

from trueup.core.arrays import Indices, Vector
from trueup.inputs.cells import number_forms as forms
from trueup.inputs.cells.marks import ONLY_IN_FIGURES, Mark, flagged, with_own
from trueup.inputs.problems import Problems, gathering
from trueup.inputs.source import Source, first, shown

_NOUNS = {".": "point", ",": "comma"}
_FIGURES = ("value", "se", "cv", "seasonally_adjusted")
_LISTED = 8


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
        number = forms.number_of(self.text, mark)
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


def numbers(
    source: Source,
    columns: Sequence[str],
    problems: Problems | None = None,
    marks: Indices | None = None,
) -> dict[str, Vector]:
    """Read those of `columns` that the source has. They share one decimal mark; blank is NaN.

    Each entry's `marks` are raised by any that its cells carry. Without them, a figure that is
    flagged as confidential is refused.
    """
    with gathering(source, problems) as faults:
        found: dict[str, Vector] = {}
        codes: dict[str, Indices] = {}
        written: list[_Written] = []
        for column in columns:
            cells = source.columns.get(column)
            if cells is None:
                continue
            if cells.dtype.kind in "fiu" and not source.settings.missing:
                found[column] = cells.to_numpy(np.float64, na_value=np.nan)
            else:
                codes[column], found[column], own = _sort_cells(source, column, written, faults)
                figures = np.isin(codes[column], [it.code for it in written if it.column == column])
                # A sign in place of a standard error says nothing of the figure itself.
                own = own[codes[column]] * (figures | (column == "value"))
                if marks is None:
                    faults.add_each(figures & (own >= Mark.SECONDARY), lambda _: ONLY_IN_FIGURES)
                else:
                    np.maximum(marks, own, out=marks)
        if mark := _decimal_mark(source, codes, written, faults):
            for cell in written:
                if mark in cell.marks:
                    found[cell.column][cell.code] = cell.number(mark)
        found |= {column: found[column][codes[column]] for column in codes}
        return {column: _finite(column, values, faults) for column, values in found.items()}


def _finite(column: str, values: Vector, problems: Problems) -> Vector:
    if not (infinite := np.isinf(values)).any():
        return values
    message = f"{column} is infinite. Give a number, or leave the cell blank."
    problems.add_each(infinite, lambda _: message)
    return np.where(infinite, np.nan, values)


def _sort_cells(
    source: Source, column: str, written: list[_Written], problems: Problems
) -> tuple[Indices, Vector, Indices]:
    """Return the distinct cells that are numbers already, and the mark that each cell carries.

    Those that are text are added to `written`.
    """
    codes, cells = source.distinct(column)
    values = np.full(len(cells), np.nan)
    unreadable = np.zeros(len(cells), dtype=bool)
    own = {forms.tidy(str(marker)) for marker in source.settings.missing}
    own_numbers = {float(it) for it in own if _is_plain(it)}
    markers: set[str] = set()
    flags: set[str] = set()
    dashes = []
    marks, meaning = np.zeros(len(cells), dtype=np.int64), with_own(flagged, source.settings.marks)
    # A blank weight or alterability has a meaning, which a sign for a withheld figure must not get.
    figures = column in _FIGURES
    for code, cell in enumerate(cells):
        if not isinstance(cell, str | bool) and isinstance(cell, Real | Decimal):
            if float(cell) in own_numbers:
                markers.add(f"{float(cell):g}")
            else:
                values[code] = float(cell)
        elif not isinstance(cell, str):
            unreadable[code] = cell is not None
        elif (text := forms.tidy(cell)) in own or (
            own_numbers and _is_plain(text) and float(text) in own_numbers
        ):
            markers.add(text)
        elif number := _written(column, code, text):
            written.append(number)
        elif text == "NA" or (figures and (forms.is_marker(text) or text in source.settings.marks)):
            markers.add(text)
            marks[code] = meaning(text) or Mark.NONE
        elif figures and forms.is_dash(text):
            dashes.append(code)
        elif figures and (number := _written(column, code, (split := forms.without_flag(text))[0])):
            written.append(number)
            flags.add(split[1])
            marks[code] = meaning(split[1]) or Mark.NONE
        else:
            unreadable[code] = bool(text)
    problems.add_each(
        unreadable[codes],
        lambda entry: (
            f"{column} is {shown(cells[codes[entry]])}, which is not a number. Write a plain "
            "number such as 1234.5, or leave the cell blank if the figure is missing. To read a "
            "sign of your own as blank, list it in the setting missing."
        ),
    )
    if dashes and source.settings.dash is None:
        problems.add(
            first(codes == dashes[0]),
            f"{column} is a dash, which some offices write for zero and others for a missing "
            'figure. Set dash to "zero" or "missing".',
        )
    values[dashes] = 0.0 if source.settings.dash == "zero" else np.nan
    if markers - {""}:
        source.remarks.append(f"{source.name}: read {_listed(markers)} in {column} as missing.")
    if flags:
        source.remarks.append(
            f"{source.name}: kept the figures in {column} that are flagged {_listed(flags)}."
        )
    return codes, values, marks


def _is_plain(text: str) -> bool:
    """Say whether text is digits with at most a sign and a point, as a code like -999 is."""
    return text.isascii() and text.removeprefix("-").replace(".", "", 1).isdigit()


def _listed(signs: set[str]) -> str:
    ordered = sorted(signs - {""})
    return ", ".join(ordered[:_LISTED]) + (" and others" if len(ordered) > _LISTED else "")


def _written(column: str, code: int, text: str) -> _Written | None:
    percent = column == "cv" and text.endswith("%")
    text = text[:-1].rstrip() if percent else text
    marks = forms.marks_of(text)
    return _Written(column, code, text, marks, percent) if marks else None


def _decimal_mark(
    source: Source, codes: Mapping[str, Indices], written: list[_Written], problems: Problems
) -> str | None:
    """Settle the mark from the setting, or from the cells that can be read in only one way."""

    def entry(cell: _Written) -> int:
        return first(codes[cell.column] == cell.code)

    proofs = {mark: [cell for cell in written if cell.marks == mark] for mark in _NOUNS}
    given = source.settings.decimal
    commoner = max(proofs, key=lambda candidate: len(proofs[candidate]))
    mark = given or commoner
    if odd := proofs[forms.OTHER_MARK[mark]]:
        reason = f"decimal is set to {mark!r}. Correct the number or the setting."
        if not given:
            usual = proofs[mark][0]
            reason = (
                f"row {source.rows[entry(usual)]} has {shown(usual.text)}, as with a decimal "
                f"{_NOUNS[mark]}. Use one decimal mark throughout."
            )
        for column in codes:
            _refuse_other_mark(
                codes[column], [it for it in odd if it.column == column], reason, problems
            )
        return mark
    if given:
        return mark
    if doubtful := _first_doubtful(source, written, proofs[mark], mark):
        readings = sorted(doubtful.number(candidate) for candidate in _NOUNS)
        problems.add(
            entry(doubtful),
            f"{doubtful.column} is {shown(doubtful.text)}, which could be {readings[0]:g} or "
            f'{readings[1]:g}. Set decimal to "." or ",", whichever marks the decimals.',
        )
        return None
    if mark == ",":
        source.remarks.append(f"{source.name}: read the numbers with a decimal comma.")
    return mark


def _refuse_other_mark(
    codes: Indices, odd: list[_Written], reason: str, problems: Problems
) -> None:
    cells = {cell.code: cell for cell in odd}

    def describe(entry: int) -> str:
        cell = cells[int(codes[entry])]
        noun = _NOUNS[cell.marks]
        return f"{cell.column} is {shown(cell.text)}, as with a decimal {noun}, but {reason}"

    problems.add_each(np.isin(codes, list(cells)), describe)


def _first_doubtful(
    source: Source, written: list[_Written], proofs: list[_Written], mark: str
) -> _Written | None:
    """Find a number like 1,234 that the others do not settle."""
    # Commas between cells, or no file at all, leave no reason to doubt a decimal point.
    settled = bool(proofs) or source.delimiter in {",", None}
    # A lone 1,234 among 1.5 and 2.5 is as likely a slip as a thousand. It is a thousand if other
    # numbers are plainly grouped, or if its column holds whole numbers and another has decimals.
    grouped = any(forms.OTHER_MARK[mark] in cell.text for cell in proofs)
    fractional = {cell.column for cell in written if mark in cell.text}
    for cell in written:
        if not cell.ambiguous or (settled and mark in cell.text):
            continue
        if not grouped and not (proofs and cell.column not in fractional):
            return cell
    return None

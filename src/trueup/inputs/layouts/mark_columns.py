"""Find the columns and rows that mark figures as confidential, in a table of any layout."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from trueup.core.arrays import Indices, Mask
from trueup.inputs.cells import marks
from trueup.inputs.cells.marks import Mark, Vocabulary
from trueup.inputs.cells.numbers import looks_like_number
from trueup.inputs.grid import (
    Cells,
    Reading,
    column_of,
    distinct,
    filled,
    is_blank,
    labels_of,
    text_of,
)
from trueup.inputs.layouts import headings
from trueup.inputs.layouts.headings import key
from trueup.inputs.source import first, shown

_SECRECY = r"confidenti[ae]l(?:ity)?|suppress(?:ed|ion)?|secre(?:t|cy)|sensitive|withheld"
_SECRECY += "|vertraulich|geheim(?:haltung)?|confidencial|vertrouwelijk|sekretess|riservato"
_YES_OR_NO = re.compile(rf"(?:is)?(?:{_SECRECY})(?:flag|mark)?")
_CODED = re.compile(rf"(?:obs)?(?:conf|disclosure|{_SECRECY})(?:status|code|flag)?")
_FLAGS = re.compile(
    r".*(?:flags?|status|symbols?|markers?)|(?:foot)?notes?|comments?|remarks?|valueq"
)
_MARK_WORD = rf"(?:is[\W_]*)?(?:{_SECRECY}|conf)(?:[\W_]*(?:status|flag))?"
# The US Census Bureau flags a column such as EMP in EMP_F, and writes 0 for what it withholds.
_BESIDE_A_NAME = re.compile(
    rf"(?P<before>.+?)[\W_]*(?P<last>(?<=[\W_])(?:{_MARK_WORD}|flags?|status)|(?-i:_F)$)\W*"
    rf"|(?P<first>{_MARK_WORD})[\W_]+(?P<after>.+)",
    re.IGNORECASE,
)
# In SDMX's list CL_OBS_STATUS, Q is suppressed, and the others are missing for some other cause.
_OBSERVATION = {"Q": Mark.CONFIDENTIAL, **dict.fromkeys("HLMO", Mark.MISSING)}


def is_secrecy(heading: str, reading: Reading) -> bool:
    """Say whether all that a heading can be over is marks of confidentiality."""
    word = key(heading.partition(": ")[0])
    mapped = [reading.mapped(column) for column in ("confidential", "disclosure")]
    if word in (key(name) for own in mapped for name in own or ()):
        return True
    return () not in mapped and bool(_YES_OR_NO.fullmatch(word) or _CODED.fullmatch(word))


def marks_under(
    heading: str, cells: "Cells | pd.Series[Any]", rows: Indices, reading: Reading
) -> Indices | None:
    """Return the mark in each cell, if the heading is one that has marks.

    Under a heading of secrecy each must be understood. A column of other flags has many meanings,
    and only those that concern confidentiality are looked for.
    """
    word = key(heading)
    if is_secrecy(heading, reading):
        labels = labels_of(cells)
        by_code = _CODED.fullmatch(word) and not _YES_OR_NO.fullmatch(word)
        vocabulary: Vocabulary = marks.coded if by_code else marks.yes_or_no(labels.texts)
        return understood(cells, vocabulary, shown(heading), rows, reading)
    # A series may be called EMP_F too, as women's employment is.
    census = heading.endswith("_F") and not any(map(looks_like_number, cells[:1000]))
    if not (census or _FLAGS.fullmatch(word)):
        return None
    special = (
        _OBSERVATION if word == "obsstatus" else dict.fromkeys("DS" * census, Mark.CONFIDENTIAL)
    )

    def flagged(text: str) -> Mark | None:
        return special.get(text.partition(": ")[0]) or marks.flagged(text)

    is_note = word.removesuffix("s").endswith(("note", "comment", "remark"))
    vocabulary = marks.among_others(marks.noted if is_note else flagged)
    return understood(cells, vocabulary, shown(heading), rows, reading)


def understood(
    cells: "Cells | pd.Series[Any]",
    vocabulary: Vocabulary,
    place: str,
    rows: Indices,
    reading: Reading,
) -> Indices:
    """Return the mark in each cell, and refuse any that is not understood."""
    labels = labels_of(cells)
    meanings = list(map(marks.with_own(vocabulary, reading.settings.marks), labels.texts))
    for code, text in enumerate(labels.texts):
        if meanings[code] is None and (here := labels.codes == code).any():
            raise reading.error(marks.not_understood(text, place), rows[first(here)])
    return np.array([mark or 0 for mark in meanings], dtype=np.int64)[labels.codes]


def in_long_table(
    header: Sequence[str], columns: Sequence["pd.Series[Any]"], rows: Indices, reading: Reading
) -> dict[int, Indices]:
    """Return the marks of each column that has any, or that is there for nothing else."""
    by_column = {}
    for place, (heading, cells) in enumerate(zip(header, columns, strict=True)):
        if heading == "STATUS" and "VECTOR" in header:  # Statistics Canada's C is a good grade.
            cells = cells.where(cells != "C", "")
        own = marks_under(heading, cells, rows, reading)
        if own is None and marks.HINT.search(heading) and reading.mapped("confidential") != ():
            vocabulary = marks.yes_or_no(labels_of(cells).texts)
            own = understood(cells, vocabulary, shown(heading), rows, reading)
        if own is not None and (own.any() or is_secrecy(heading, reading)):
            by_column[place] = own
    return by_column


def on_labels(cells: "Cells | pd.Series[Any]") -> Mask:
    """Mark the labels that end in a mark of confidentiality."""
    codes, values = distinct(cells)
    marked = [isinstance(it, str) and bool(marks.ON_A_LABEL.search(it.strip())) for it in values]
    return np.array(marked, dtype=bool)[codes]


def flags_its_neighbour(head: Cells, cells: Cells, place: int) -> bool:
    """Say whether a column only flags the one on its left, under headings that span the two."""
    pairs = zip(head[:, place], head[:, place - 1], strict=True)
    if not place or not all(
        own == left or is_blank(own) or _FLAGS.fullmatch(key(text_of(own))) for own, left in pairs
    ):
        return False
    return all(re.fullmatch(r"\D{0,6}", text_of(cell)) for cell in cells)


def as_column(cell_marks: Indices) -> "pd.Series[Any]":
    """Write marks as the words of the column `disclosure`."""
    return column_of(np.array([mark.word for mark in Mark], dtype=object)[cell_marks])


@dataclass(frozen=True)
class MarkLines:
    """The marks of a wide table's cells, and the rows and columns that held them."""

    cells: Cells
    marks: Indices
    rows: list[int]
    columns: list[int]

    @classmethod
    def of(cls, cells: Cells, rows: Indices, reading: Reading) -> "MarkLines":
        """A row of marks is for the columns that it crosses. A column of them is for its rows.

        If there are several columns, each is for the one that it names, or else the one on its
        left.
        """
        lines = cls(cells, np.zeros(cells.shape, dtype=np.int64), [], [])
        labels = labels_of(cells.ravel())
        texts = labels.each().reshape(cells.shape)
        wanted = [text for text in labels.texts if _may_head_marks(text, reading)]
        heads = np.argwhere(pd.DataFrame(texts).isin(wanted).to_numpy()).tolist()
        values = {*headings.VALUE, "estimate", *map(key, reading.mapped("value") or ())}
        columns: dict[int, tuple[Indices, str | None, int]] = {}
        for row, column in heads:
            heading, named = _heading_and_name(texts[row, column], texts[row])
            secrecy = is_secrecy(heading, reading)
            paired = not values.isdisjoint(map(key, {*texts[row], *texts[:, column]}))
            if column in columns or row in lines.rows or (secrecy and paired):
                continue
            if secrecy and lines._takes_row(texts, row, column, rows, reading):
                continue
            if not any(map(looks_like_number, cells[:row, column])):
                own = marks_under(heading, cells[row + 1 :, column], rows[row + 1 :], reading)
                if own is not None:
                    columns[column] = own, named, row
                    lines.columns.extend([column] * (secrecy or named is not None))
        for column, (own, named, row) in columns.items():
            marked = texts[row] == named if named else np.ones(cells.shape[1], dtype=bool)
            if not named and list(texts[row]).count(texts[row, column]) > 1:
                marked = np.arange(cells.shape[1]) == column - 1
            lines.marks[row + 1 :, marked] = np.maximum(
                lines.marks[row + 1 :, marked], own[:, None]
            )
        return lines

    def _takes_row(
        self, texts: Cells, row: int, column: int, rows: Indices, reading: Reading
    ) -> bool:
        rest = texts[row, column + 1 :]
        vocabulary = marks.with_own(marks.yes_or_no(set(rest)), reading.settings.marks)
        given = [text for text in rest if text]
        known = sum(vocabulary(text) is not None or marks.coded(text) is not None for text in given)
        if any(texts[row, :column]) or 2 * known <= len(given):
            return not any(texts[row, :column]) and not given  # A banner marks nothing.
        own = marks_under(texts[row, column], rest, np.full(len(rest), rows[row]), reading)
        assert own is not None
        self.marks[:, column + 1 :] = np.maximum(self.marks[:, column + 1 :], own)
        self.rows.append(row)
        return True

    def at(self, rows: Indices, columns: Indices, reading: Reading) -> Indices:
        """Return the figures' marks, with those on their labels and in a flag to their right."""
        cell_marks = self.marks[rows, columns]
        beside = ~np.isin(columns + 1, [*np.unique(columns), *self.columns, self.cells.shape[1]])
        flags = self.cells[rows[beside], columns[beside] + 1]
        own = understood(flags, lambda text: marks.flagged(text) or Mark.NONE, "", rows, reading)
        cell_marks[beside] = np.maximum(cell_marks[beside], own)
        # A label runs on through the blanks that follow it, and its mark with it.
        for lines, places in (
            (self.cells[: rows.min()], columns),
            (self.cells.T[: columns.min()], rows),
        ):
            for line in (line for line in lines if on_labels(line).any()):
                own_line = line[places.min() :]
                alone = [text_of(cell).startswith(("[", "(")) for cell in filled(own_line)]
                marked = np.where(alone, on_labels(own_line), on_labels(filled(own_line)))
                cell_marks[marked[places - places.min()]] = Mark.CONFIDENTIAL
        return np.asarray(cell_marks)


def _may_head_marks(text: str, reading: Reading) -> bool:
    if not text or text[0].isdigit() or len(text) > 80:
        return False
    flags = _FLAGS.fullmatch(key(text)) or _BESIDE_A_NAME.fullmatch(text)
    return is_secrecy(text, reading) or bool(flags)


def _heading_and_name(text: str, record: Cells) -> tuple[str, str | None]:
    """Split a heading such as `food_confidential`, if the same row has the heading `food`."""
    if parts := _BESIDE_A_NAME.fullmatch(text):
        wanted = (parts["before"] or parts["after"]).casefold()
        for name in (name for name in record if name.casefold() == wanted):
            return parts["last"] or parts["first"], name
    return text, None

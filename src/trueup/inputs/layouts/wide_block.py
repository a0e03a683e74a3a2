"""A wide table's figures, each with its period and its labels."""

from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from trueup.core.arrays import Indices, Mask
from trueup.inputs.grid import (
    Cells,
    Grid,
    Reading,
    filled,
    is_blank,
    labels_of,
    row_ranges,
    text_of,
)
from trueup.inputs.layouts import series_labels
from trueup.inputs.source import Labels

SECTION = "section"
"""What settings call the label given by a row that heads those beneath it."""
PARENTS = "indentation"
"""Likewise the label given by those that are indented less than a series' own."""


@dataclass(frozen=True)
class WideBlock:
    """An entry for each cell among the figures. `labels` are in order of preference as names.

    `places` are the entries' columns in the grid, and `marks` what is said of their
    confidentiality.
    """

    values: Cells
    periods: Cells
    rows: Indices
    labels: dict[str, Labels]
    places: Indices
    marks: Indices

    def keep(self, entries: Mask) -> "WideBlock":
        """Return some of the entries."""
        labels = {name: _some(label, entries) for name, label in self.labels.items()}
        values, periods, rows = self.values[entries], self.periods[entries], self.rows[entries]
        return WideBlock(values, periods, rows, labels, self.places[entries], self.marks[entries])


def sections_over(
    grid: Grid, body: Indices, top: int, headers: Collection[int], reading: Reading
) -> tuple[list[int], Cells]:
    """Return the records from `top` that are neither in the body nor `headers` again.

    With them comes the section of each record of the body: the opening of the last one above it.
    """
    others = np.setdiff1d(np.arange(top, len(grid.rows)), body).tolist()
    if others:
        rows = row_ranges(grid.rows[index] for index in others)
        reading.remark(f"took row(s) {rows}, without figures, for headings or notes.")
    notes = [index for index in others if index not in headers]
    openings = [next(filter(None, map(text_of, grid.records[index])), "") for index in notes]
    return notes, np.array(["", *openings], dtype=object)[np.searchsorted(notes, body)]


def carried(body: Cells, place: int, stubs: list[int], *, outer: bool) -> Cells:
    """Return a column of labels. An `outer` one runs on until one of the `stubs` before changes."""
    column, before = body[:, place], stubs[: stubs.index(place)]
    return filled(column, body[:, before].T) if outer and not is_blank(column[0]) else column


def spread(cells: Cells, places: Indices) -> Labels:
    """Give each entry the label of its row or column."""
    labels = labels_of(cells)
    return Labels(labels.codes[places], labels.texts)


def add_label(labels: dict[str, Labels], heading: str, fallback: str, label: Labels) -> None:
    """Add a label under its heading, or under `fallback` if that is blank or taken."""
    if any(label.texts):
        labels[heading if heading and heading not in labels else fallback] = label


def add_parents(labels: dict[str, Labels], cells: Cells, places: Indices) -> None:
    """Add, for each label that is repeated, those that it is indented beneath."""
    uses = Counter(map(text_of, cells))
    parents = np.full(len(cells), "", dtype=object)
    path: list[tuple[int, str]] = []
    for place, cell in enumerate(cells.tolist()):
        depth = len(str(cell)) - len(str(cell).lstrip())
        path = [step for step in path if step[0] < depth]
        if uses[text_of(cell)] > 1:
            parents[place] = series_labels.JOINER.join(text for _, text in path)
        path.append((depth, text_of(cell)))
    add_label(labels, PARENTS, PARENTS, spread(parents, places))


def _some(labels: Labels, entries: Mask) -> Labels:
    present, codes = np.unique(labels.codes[entries], return_inverse=True)
    return Labels(codes, [labels.texts[code] for code in present.tolist()])

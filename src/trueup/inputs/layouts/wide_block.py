"""A wide table's figures, each with its period and its labels."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from trueup.core.arrays import Indices, Mask
from trueup.inputs.grid import (
    Cells,
    labels_of,
    text_of,
)
from trueup.inputs.layouts import (
    series_labels,
)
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
        labels = {name: _some(it, entries) for name, it in self.labels.items()}
        return WideBlock(
            self.values[entries],
            self.periods[entries],
            self.rows[entries],
            labels,
            self.places[entries],
            self.marks[entries],
        )


def spread(cells: Cells, places: Indices) -> Labels:
    """Give each entry the label of its row or column."""
    labels = labels_of(cells)
    return Labels(labels.codes[places], labels.texts)


def add_label(labels: dict[str, Labels], heading: str, fallback: str, label: Labels) -> None:
    """Add a label under its heading, or under `fallback` if that is blank or taken."""
    if any(label.texts):
        labels[heading if heading and heading not in labels else fallback] = label


def parents_of(cells: Cells) -> Cells:
    """Give each label that is repeated those that it is indented beneath."""
    uses = Counter(map(text_of, cells))
    parents = np.full(len(cells), "", dtype=object)
    path: list[tuple[int, str]] = []
    for place, cell in enumerate(cells.tolist()):
        depth = len(str(cell)) - len(str(cell).lstrip())
        path = [step for step in path if step[0] < depth]
        if uses[text_of(cell)] > 1:
            parents[place] = series_labels.JOINER.join(text for _, text in path)
        path.append((depth, text_of(cell)))
    return parents


def _some(labels: Labels, entries: Mask) -> Labels:
    present, codes = np.unique(labels.codes[entries], return_inverse=True)
    return Labels(codes, [labels.texts[code] for code in present.tolist()])

"""Find the contract's columns among a file's headings or a DataFrame's."""

import difflib
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from trueup.core.arrays import Indices
from trueup.errors import InputError
from trueup.inputs.cells.marks import ONLY_IN_FIGURES, Mark
from trueup.inputs.grid import Reading, Table
from trueup.inputs.layouts import headings, mark_columns
from trueup.inputs.layouts.headings import key
from trueup.inputs.source import Source, first, shown
from trueup.settings.inputs import FileSettings


@dataclass(frozen=True)
class FileLayout:
    """The columns that one kind of table must have, and those that it may.

    A workbook's sheet that is called `kind` is taken to hold it.
    """

    required: tuple[str, ...]
    optional: tuple[str, ...]
    kind: str = ""
    keeps_others: bool = False

    @property
    def names(self) -> tuple[str, ...]:
        """Every column, in order."""
        return self.required + self.optional

    @property
    def holds_series(self) -> bool:
        """Whether the table has one figure for each series and period, and so may be wide."""
        return self.required == ("series", "period", "value")


CONTRIBUTORS = ("contributors", "largest", "second")
"""The columns of the estimates that tell of single contributors."""
_MEASURES = ("se", "cv", "alterability", "seasonally_adjusted")
MARKS = ("confidential", "disclosure")
FIGURES = FileLayout(
    ("series", "period", "value"),
    (*_MEASURES, *MARKS, *CONTRIBUTORS),
    "estimates",
)
BENCHMARKS = FileLayout(FIGURES.required, (*_MEASURES, *MARKS, "available"), "benchmarks")
AGGREGATES = FileLayout(("total", "part"), ("by", "weight", "from", "to"), "aggregates")
STRATA = FileLayout(("stratum", "count"), ("total", "period", "series", "group"), "strata")

# Ignoring one of these would quietly change the figures, and reading it would be a guess.
_LOOKALIKES = {
    "se": re.compile(r"(st(an)?d?(ard)?|sampling)(err|dev).*|sd|ses|error|var(iance)?"),
    "cv": re.compile(
        r"(cv|rse)(s|%|pct|percent(age)?)?|se%|co.*ofvariation|rel(ative)?s.*e(rror)?"
    ),
    "weight": re.compile(r"sign|wt|wgt|coef.*"),
    "by": re.compile(r"breakdown|dimension"),
    "available": re.compile(r"(date)?avail.*"),
}
# A file may well have columns like these that are not meant to be read.
_OFTEN_BESIDE = ("seasonally_adjusted", *CONTRIBUTORS)
_STANDS_IN_FOR = {"se": "cv", "cv": "se"}


def from_frame(frame: object, layout: FileLayout, name: str) -> Source:
    """Pick a layout's columns out of a DataFrame, or its index. Rows count from 0, as in `iloc`."""
    if not isinstance(frame, pd.DataFrame):
        raise InputError(
            f"{name} is a {type(frame).__name__}, but should be a DataFrame with the columns "
            f"{', '.join(layout.required)}. Use trueup.read to get one from a file."
        )
    header = [str(heading) for heading in frame.columns.tolist()]
    wanted = set(layout.required) - {key(heading) for heading in header}
    levels = [i for i, level in enumerate(frame.index.names) if key(str(level)) in wanted]
    if levels:
        frame = frame.reset_index(levels)
        header = [str(heading) for heading in frame.columns]
    reading = Reading(name, FileSettings())
    places = _named(header, layout.names, (), reading)
    if missing := [column for column in layout.required if column not in places]:
        raise InputError(absence(header, missing, layout, name))
    rows = np.arange(len(frame), dtype=np.int64)
    table = Table(header, [frame.iloc[:, place] for place in range(len(header))], rows)
    marked, used = with_marks(table, places, layout, reading)
    refuse_lookalikes(header, places, {*places.values(), *used}, layout, reading, settable=False)
    columns = {it: table.columns[at] for it, at in with_others(header, places, layout).items()}
    return Source(name, columns | marked, rows)


def with_marks(
    table: Table, places: Mapping[str, int], layout: FileLayout, reading: Reading
) -> tuple[dict[str, "pd.Series[Any]"], set[int]]:
    """Gather a table's marks as one column `disclosure`, and say which columns held them."""
    taken = {at for it, at in places.items() if it not in MARKS}
    header = ["" if at in taken else it for at, it in enumerate(table.header)]
    found = mark_columns.in_long_table(header, table.columns, table.rows, reading)
    measures = {places.get(column) for column in ("value", *_MEASURES)}
    labelling = (
        cells
        for at, cells in enumerate(table.columns)
        if "disclosure" in layout.names and at not in measures and cells.dtype.kind not in "fiub"
    )
    labelled = [
        own * Mark.CONFIDENTIAL for own in map(mark_columns.on_labels, labelling) if own.any()
    ]
    if not (found or labelled):
        return {}, set()
    marks = np.max([*found.values(), *labelled], axis=0)
    return honoured(marks, table.rows, layout, reading), set(found)


def honoured(
    marks: Indices, rows: Indices, layout: FileLayout, reading: Reading
) -> dict[str, "pd.Series[Any]"]:
    """Return marks as a column. Refuse those that would be ignored in this kind of table."""
    if "disclosure" in layout.names:
        return {"disclosure": mark_columns.as_column(marks)}
    if (secret := marks >= Mark.SECONDARY).any():
        raise reading.error(ONLY_IN_FIGURES, rows[first(secret)])
    return {}


def with_others(
    header: Sequence[str], places: dict[str, int], layout: FileLayout
) -> dict[str, int]:
    """Add the columns that a layout does not name, if it keeps them."""
    others = {
        it.strip(): at for at, it in enumerate(header) if it.strip() and at not in places.values()
    }
    return others | places if layout.keeps_others else places


def match(header: Sequence[str], layout: FileLayout, reading: Reading) -> dict[str, int]:
    """Place each column that one heading gives: by the settings, its name or a synonym."""
    places = {
        column: headings.place_of(header, given[0], f"columns.{column}", reading)
        for column in layout.names
        if (given := reading.mapped(column)) and len(given) == 1
    }
    unmapped = [column for column in layout.names if reading.mapped(column) is None]
    places |= _named(header, unmapped, places.values(), reading)
    for column in unmapped:
        place = headings.find(header, headings.SYNONYMS.get(column, ()))
        if column not in places and place is not None and place not in places.values():
            places[column] = place
            reading.remark(f"read the column {shown(header[place])} as {column}.")
    return places


def absence(header: Sequence[str], missing: Sequence[str], layout: FileLayout, name: str) -> str:
    """Say which columns a header lacks."""
    found = ", ".join(map(shown, header[:8])) + (", ..." if len(header) > 8 else "")
    usual = [it for it in layout.optional if it not in ("disclosure", *CONTRIBUTORS)]
    optional = f", and may name {', '.join(usual)}" if usual else ""
    return (
        f"{name}: there is no column called {' or '.join(missing)}; the columns are "
        f"{found or 'blank'}. The header must name {', '.join(layout.required)}{optional}."
    )


def refuse_lookalikes(
    header: Sequence[str],
    found: Collection[str],
    used: Collection[int],
    layout: FileLayout,
    reading: Reading,
    *,
    settable: bool = True,
) -> None:
    """Refuse to ignore a column that looks like an optional one which was not found."""
    for column in layout.optional:
        settled = column in (*found, *_OFTEN_BESIDE) or reading.mapped(column) is not None
        if settled or _STANDS_IN_FOR.get(column) in found:
            continue
        for place, heading in enumerate(header):
            if place not in used and resembles(heading, column):
                unit = ", as a fraction (0.025 for 2.5%)" if column == "cv" else ""
                mapping = f' or set columns.{column} = "{heading}"' if settable else ""
                ignoring = f' or set columns.{column} = ""' if settable else ""
                raise reading.error(
                    f"the column {shown(heading)} would be ignored, but looks like {column}. Call "
                    f"it {column}{mapping} if that is what it holds{unit}; otherwise remove "
                    f"it{ignoring}."
                )


def resembles(heading: str, column: str) -> bool:
    """Say whether a heading may well mean an optional column."""
    pattern, word = _LOOKALIKES.get(column), key(heading)
    opening = re.split(r"[\W_]+", heading.strip().casefold())[0]
    return bool(
        (pattern and pattern.fullmatch(word))
        or (opening == column and not _LOOKALIKES["cv"].fullmatch(word))
        or (len(column) > 2 and difflib.get_close_matches(word, [column], cutoff=0.8))
    )


def _named(
    header: Sequence[str], columns: Sequence[str], taken: Collection[int], reading: Reading
) -> dict[str, int]:
    places: dict[str, int] = {}
    spellings = {key(column): column for column in columns}
    for place, heading in enumerate(header):
        column = spellings.get(key(heading))
        if column is None or place in taken:
            continue
        if column in places:
            raise reading.error(
                f"columns {places[column] + 1} and {place + 1} are both called {column}. "
                "Remove or rename one."
            )
        places[column] = place
    return places

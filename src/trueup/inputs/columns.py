"""Find the contract's columns in a file's cells or a DataFrame."""

import difflib
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from trueup.errors import InputError
from trueup.inputs.delimited import Cells
from trueup.inputs.source import Source, located, shown

Kind = Literal["estimates", "benchmarks", "aggregates"]


@dataclass(frozen=True)
class Layout:
    """The columns that one kind of table must have, and those that it may."""

    required: tuple[str, ...]
    optional: tuple[str, ...]

    @property
    def names(self) -> tuple[str, ...]:
        """Every column, in order."""
        return self.required + self.optional


FIGURES = Layout(("series", "period", "value"), ("se", "cv", "alterability", "seasonally_adjusted"))
BENCHMARKS = Layout(FIGURES.required, (*FIGURES.optional, "available"))
AGGREGATES = Layout(("total", "part"), ("by", "weight"))
LAYOUTS = {"estimates": FIGURES, "benchmarks": BENCHMARKS, "aggregates": AGGREGATES}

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
# A file may well have columns like this one that are not meant to be read.
_OFTEN_BESIDE = "seasonally_adjusted"
_STANDS_IN_FOR = {"se": "cv", "cv": "se"}


def recognised(header: Sequence[str]) -> int:
    """Count the contract's column names in a row."""
    return len({_key(cell) for cell in header} & {*FIGURES.names, *AGGREGATES.names})


def layout_of(header: Sequence[str]) -> Layout:
    """Return the layout that a header comes nearest to."""
    keys = {_key(cell) for cell in header}
    return max(FIGURES, AGGREGATES, key=lambda it: len(keys & {*it.required}) / len(it.required))


def from_cells(cells: Cells, layout: Layout, name: str) -> Source:
    """Pick a layout's columns out of a file."""
    places = _match(cells.header, layout, name)
    needed = max(places[column] for column in layout.required) + 1
    unnamed = [i for i, heading in enumerate(cells.header) if i and not heading.strip()]
    width = len(cells.header)
    records = [record + [""] * (width - len(record)) for record in cells.records]
    for row, given, record in zip(cells.rows, cells.records, records, strict=True):
        if len(given) < needed:
            raise located(
                name,
                row,
                f"there are too few cells ({len(given)}) for the header's {width} columns. "
                "Complete the row, or remove it if it is a note.",
            )
        for place in unnamed:
            if record[place].strip():
                raise located(
                    name,
                    row,
                    f"{shown(record[place])} is in column {place + 1}, which has no heading. "
                    "Name the column or clear it.",
                )
    columns = {
        column: pd.Series([record[place] for record in records], dtype=object)
        for column, place in places.items()
    }
    source = Source(name, columns, np.array(cells.rows, dtype=np.int64), cells.delimiter)
    if cells.titles:
        source.remarks.append(f"{name}: skipped {cells.titles} row(s) above the header.")
    ignored = [h for i, h in enumerate(cells.header) if i not in places.values() and h.strip()]
    if ignored:
        source.remarks.append(f"{name}: ignored the column(s) {', '.join(map(shown, ignored))}.")
    return source


def from_frame(frame: object, layout: Layout, name: str) -> Source:
    """Pick a layout's columns out of a DataFrame, or its index. Rows count from 0, as in `iloc`."""
    if not isinstance(frame, pd.DataFrame):
        raise InputError(
            f"{name} is a {type(frame).__name__}, but should be a DataFrame with the columns "
            f"{', '.join(layout.required)}. Use trueup.read to get one from a file."
        )
    headings = [str(heading) for heading in frame.columns.tolist()]
    wanted = set(layout.required) - {_key(heading) for heading in headings}
    levels = [i for i, level in enumerate(frame.index.names) if _key(str(level)) in wanted]
    if levels:
        frame = frame.reset_index(levels)
        headings = [str(heading) for heading in frame.columns]
    places = _match(headings, layout, name)
    columns = {column: frame.iloc[:, place] for column, place in places.items()}
    return Source(name, columns, np.arange(len(frame), dtype=np.int64))


def _key(heading: str) -> str:
    """Drop case, spaces and punctuation. A per cent sign stays: it changes the meaning."""
    return re.sub(r"[^\w%]|_", "", heading.casefold())


def _match(header: Sequence[str], layout: Layout, name: str) -> dict[str, int]:
    places: dict[str, int] = {}
    others: dict[str, str] = {}
    spellings = {_key(column): column for column in layout.names}
    for place, heading in enumerate(header):
        key = spellings.get(_key(heading), _key(heading))
        if key in places:
            raise InputError(
                f"{name}: columns {places[key] + 1} and {place + 1} are both called {key}. "
                "Remove or rename one."
            )
        if key in layout.names:
            places[key] = place
        else:
            others[key] = heading
    missing = [column for column in layout.required if column not in places]
    if missing:
        found = ", ".join(map(shown, header[:8])) + (", ..." if len(header) > 8 else "")
        raise InputError(
            f"{name}: there is no column called {' or '.join(missing)}; the columns are "
            f"{found or 'blank'}. The header must name {', '.join(layout.required)}, and may name "
            f"{', '.join(layout.optional)}."
        )
    for column in layout.optional:
        if column not in (*places, _OFTEN_BESIDE) and _STANDS_IN_FOR.get(column) not in places:
            _refuse_lookalike(column, others, name)
    return places


def _refuse_lookalike(column: str, others: dict[str, str], name: str) -> None:
    pattern = _LOOKALIKES.get(column)
    for key, heading in others.items():
        opening = re.split(r"[\W_]+", heading.strip().casefold())[0]
        if (
            (pattern and pattern.fullmatch(key))
            or (opening == column and not _LOOKALIKES["cv"].fullmatch(key))
            or (len(column) > 2 and difflib.get_close_matches(key, [column], cutoff=0.8))
        ):
            unit = ", as a fraction (0.025 for 2.5%)" if column == "cv" else ""
            raise InputError(
                f"{name}: the column {shown(heading)} would be ignored, but looks like {column}. "
                f"Call it {column} if that is what it holds{unit}; otherwise remove it."
            )

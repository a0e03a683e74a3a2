"""From a path, a file's bytes or a DataFrame to a table."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from trueup.core.arrays import Indices
from trueup.errors import InputError
from trueup.inputs import doubts, limits, recognition
from trueup.inputs.cells import dates
from trueup.inputs.formats import delimited, opening
from trueup.inputs.formats.cubes import Cube
from trueup.inputs.formats.encoding import decode
from trueup.inputs.grid import OPENING_ROWS, Found, Grid, Reading
from trueup.inputs.kinds import MAIN, SPECS
from trueup.inputs.layouts import arrangement, columns, frequencies, long_layout, sheet_choice
from trueup.inputs.layouts.columns import FileLayout
from trueup.inputs.source import Source, located, shown
from trueup.settings.inputs import FileSettings

_Opened = Grid | opening.Opened
"""A text file's cells, or what a file of another format holds."""


@dataclass(frozen=True)
class _WorkbookSource(Source):
    """A source whose entries each come from one of several `sheets`."""

    sheets: Sequence[str] = ()
    origins: Indices = field(default_factory=lambda: np.zeros(0, dtype=np.int64))

    def error(self, entry: int, message: str) -> InputError:
        """Return an error located at one entry, in its sheet."""
        sheet = shown(self.sheets[int(self.origins[entry])])
        return located(f"{self.name} sheet {sheet}", int(self.rows[entry]), message)


def read(path: str | os.PathLike[str], **settings: Any) -> pd.DataFrame:
    r"""Read any input file but returns, as trueup understands it.

    Parameters
    ----------
    path : str or path
        The file. One that cannot be read safely is an `InputError`.
    **settings
        Those of an input file in `trueup.toml`, such as `sheet`.

    Returns
    -------
    DataFrame
        Long and sorted, with those of the contract's columns that the file has. Names and periods
        are text, and a blank number is NaN.

    Examples
    --------
    >>> _ = Path("sales.csv").write_text("month,food\nJan 2024,10\nFeb 2024,12\n")
    >>> trueup.read("sales.csv").to_numpy().tolist()
    [['food', '2024-01', 10.0], ['food', '2024-02', 12.0]]
    """
    return read_with_remarks(path, FileSettings.parse(settings, "read"))[0]


def read_with_remarks(
    path: str | os.PathLike[str], settings: FileSettings | None = None
) -> tuple[pd.DataFrame, list[str]]:
    """Read a file, and say what was assumed or left out."""
    file = Path(path)
    content = content_of(file)
    try:
        return _understood(content, Reading(file.name, settings or FileSettings()))
    except InputError:
        if file.name.casefold().startswith("returns"):  # The message may quote a record.
            raise recognition.refusal_of_returns(file.name) from None
        raise


def _understood(content: bytes, reading: Reading) -> tuple[pd.DataFrame, list[str]]:
    expected = [spec.layout for spec in (*MAIN.values(), *recognition.DESCRIBED)]
    opened = _open(content, expected, reading)
    if described := recognition.described_kind(_openings(opened), reading):
        found = _source(opened, described.layout, reading)
        return described.shown(found), found.remarks
    kind = _evident_kind(opened, reading)
    found = _source(opened, MAIN[kind or "estimates"].layout, reading, every_frequency=not kind)
    if not kind:
        if stacked := frequencies.is_stacked(Found(dict(found.columns), found.rows)):
            reading.remark("there are several frequencies. As estimates, only the highest is read.")
        kind = "benchmarks" if stacked or dates.mostly_spans(found) else "estimates"
        if kind == "benchmarks":
            found = _source(opened, columns.BENCHMARKS, reading)
    table = MAIN[kind].shown(found)
    doubted = doubts.wrong_units(table) if MAIN[kind].layout.holds_series else []
    return table, found.remarks + [doubt.message for doubt in doubted]


def load(
    kind: str, content: bytes, name: str, settings: FileSettings | None = None
) -> pd.DataFrame:
    """Make a clean table from a file's bytes. `name` is what messages call the file."""
    return load_with_remarks(kind, content, name, settings)[0]


def load_with_remarks(
    kind: str, content: bytes, name: str, settings: FileSettings | None = None
) -> tuple[pd.DataFrame, list[str]]:
    """Make a clean table from a file's bytes, and say what was assumed or left out."""
    found = source(content, name, SPECS[kind].layout, settings or FileSettings())
    return SPECS[kind].check(found), found.remarks


def load_estimates(
    content: bytes, name: str, settings: FileSettings
) -> tuple[pd.DataFrame, list[str], dict[str, int]]:
    """Load estimates, with the remarks and the row of each label that was taken for a heading."""
    reading, layout = Reading(name, settings), columns.FIGURES
    found = _source(_open(content, [layout], reading), layout, reading)
    return SPECS["estimates"].check(found), found.remarks, reading.bare_labels


def clean(kind: str, frame: pd.DataFrame, name: str) -> pd.DataFrame:
    """Make a clean table from a DataFrame, which is neither changed nor shared."""
    return SPECS[kind].check(columns.from_frame(frame, SPECS[kind].layout, name))


def empty(kind: str) -> pd.DataFrame:
    """Return a clean table with no rows."""
    # Estimates may not be empty, but have the columns of benchmarks, which may.
    kind = "benchmarks" if kind == "estimates" else kind
    return clean(kind, pd.DataFrame(columns=list(SPECS[kind].layout.required)), kind)


def source(content: bytes, name: str, layout: FileLayout, settings: FileSettings) -> Source:
    """Find a layout's columns in a file's bytes."""
    reading = Reading(name, settings)
    return _source(_open(content, [layout], reading), layout, reading)


def content_of(file: Path) -> bytes:
    """Return a file's bytes, or say why they cannot be had."""
    if file.is_dir():
        raise InputError(f"{file} is a folder. Name a file in it, such as estimates.csv.")
    try:
        opening.require_readable(file, file.name)
        return file.read_bytes()
    except FileNotFoundError:
        raise InputError(f"{file} does not exist. Check the name and the folder.") from None
    except OSError as error:
        raise InputError(
            f"{file} cannot be read: {error.strerror}. Check its permissions, and close any "
            "program that has it open."
        ) from None


def _open(content: bytes, expected: Sequence[FileLayout], reading: Reading) -> _Opened:
    limits.require_bytes(reading.name, len(content))
    if (called := opening.format_of(reading)) != opening.TEXT:
        return opening.open_as(called, content, reading)
    text = decode(content, reading.name, reading.settings.encoding)

    def recognise(record: Sequence[object]) -> int:
        return max(len(long_layout.recognised(record, layout, reading)) for layout in expected)

    return delimited.split(text, reading, recognise)


def _source(
    opened: _Opened, layout: FileLayout, so_far: Reading, *, every_frequency: bool = False
) -> Source:
    reading = replace(so_far, remarks=list(so_far.remarks))
    if isinstance(opened, list):
        joined = sheet_choice.read(opened, layout, reading)
        found = joined.found
    else:
        joined, found = None, arrangement.read(opened, layout, reading)
    keep: Any = slice(None)
    if layout.holds_series:
        spans = layout == columns.BENCHMARKS
        wanted = frequencies.wanted(found, reading, spans=spans, every=every_frequency)
        keep = keep if wanted is None else wanted
        kept = {name: cells.iloc[keep] for name, cells in found.columns.items()}
        found = Found(kept, found.rows[keep])
    delimiter = opened.delimiter if isinstance(opened, Grid) else ""
    given = (reading.name, found.columns, found.rows, delimiter, reading.remarks, reading.settings)
    if joined is None:
        return Source(*given)
    return _WorkbookSource(*given, sheets=joined.sheets, origins=joined.origins[keep])


def _openings(opened: _Opened) -> recognition.Records:
    if isinstance(opened, pd.DataFrame):
        return [opened.columns.tolist()]
    if isinstance(opened, Cube):
        return []
    grids = opened if isinstance(opened, list) else [opened]
    return [record for grid in grids for record in grid.records[:OPENING_ROWS]]


def _evident_kind(opened: _Opened, reading: Reading) -> str | None:
    """Go by the columns, then by the name of the file or its sheet. The periods come last."""
    names = [reading.name]
    if isinstance(opened, list) and len(opened) == 1:
        names.insert(0, opened[0].sheet or "")
    openings = _openings(opened)
    if any(arrangement.heads_aggregates(record, reading) for record in openings) and not any(
        long_layout.is_header(record, columns.FIGURES, reading) for record in openings
    ):
        return "aggregates"
    kinds = (kind for name in names for kind in MAIN if name.casefold().startswith(kind))
    return next(kinds, None)

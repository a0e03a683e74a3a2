"""From a path, a file's bytes or a DataFrame to a table."""

import os
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import pandas as pd

from trueup.errors import InputError
from trueup.inputs import aggregates, columns, dates, delimited, figures
from trueup.inputs.encoding import decode
from trueup.inputs.source import Source
from trueup.settings.inputs import FileSettings

_CHECKS: dict[str, Callable[[Source], figures.Figures | aggregates.Aggregates]] = {
    "estimates": figures.estimates,
    "benchmarks": figures.benchmarks,
    "aggregates": aggregates.aggregates,
}


def read(path: str | os.PathLike[str]) -> pd.DataFrame:
    """Read a file of estimates, benchmarks or aggregates as trueup understands it.

    The table is sorted and has those of the contract's columns that the file has. Names and periods
    are text, and a blank number is NaN. A file that cannot be read safely is an `InputError`.
    """
    return read_with_remarks(path)[0]


def read_with_remarks(path: str | os.PathLike[str]) -> tuple[pd.DataFrame, list[str]]:
    """Read a file, and say what was assumed or left out."""
    file = Path(path)
    content = _content(file)
    source = _source(content, file.name, None)
    if (kind := _kind(source)) == "benchmarks":
        source = _source(content, file.name, columns.BENCHMARKS)
    return _CHECKS[kind](source).as_given(), source.remarks


def load(
    kind: str, content: bytes, name: str, settings: FileSettings | None = None
) -> pd.DataFrame:
    """Make a clean table from a file's bytes. `name` is what messages call the file."""
    return load_with_remarks(kind, content, name, settings)[0]


def load_with_remarks(
    kind: str, content: bytes, name: str, settings: FileSettings | None = None
) -> tuple[pd.DataFrame, list[str]]:
    """Make a clean table from a file's bytes, and say what was assumed or left out."""
    source = replace(
        _source(content, name, columns.LAYOUTS[kind]), settings=settings or FileSettings()
    )
    return _CHECKS[kind](source).complete(), source.remarks


def clean(kind: str, frame: pd.DataFrame, name: str) -> pd.DataFrame:
    """Make a clean table from a DataFrame, which is neither changed nor shared."""
    return _CHECKS[kind](columns.from_frame(frame, columns.LAYOUTS[kind], name)).complete()


def empty(kind: str) -> pd.DataFrame:
    """Return a clean table with no rows."""
    # Estimates may not be empty, but have the columns of benchmarks, which may.
    kind = "benchmarks" if kind == "estimates" else kind
    return clean(kind, pd.DataFrame(columns=list(columns.LAYOUTS[kind].required)), kind)


def source(content: bytes, name: str, layout: columns.Layout, settings: FileSettings) -> Source:
    """Find a layout's columns in a file's bytes."""
    return replace(_source(content, name, layout), settings=settings)


def _content(file: Path) -> bytes:
    if file.is_dir():
        raise InputError(f"{file} is a folder. Name a file in it, such as estimates.csv.")
    try:
        return file.read_bytes()
    except FileNotFoundError:
        raise InputError(f"{file} does not exist. Check the name and the folder.") from None
    except OSError as error:
        raise InputError(
            f"{file} cannot be read: {error.strerror}. Check its permissions, and close any "
            "program that has it open."
        ) from None


def _source(content: bytes, name: str, layout: columns.Layout | None) -> Source:
    text, remarks = decode(content, name)
    cells = delimited.split(text, name, columns.recognised)
    source = columns.from_cells(cells, layout or columns.layout_of(cells.header), name)
    source.remarks[:0] = remarks
    return source


def _kind(source: Source) -> str:
    """Go by the columns, then by the file's name, then by the periods."""
    if "total" in source.columns:
        return "aggregates"
    for kind in ("estimates", "benchmarks"):
        if source.name.casefold().startswith(kind):
            return kind
    return "benchmarks" if dates.mostly_spans(source) else "estimates"

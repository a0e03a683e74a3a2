"""Choose a file's reader by its suffix."""

from collections.abc import Callable
from pathlib import Path, PurePath

import pandas as pd

from trueup.errors import InputError
from trueup.inputs import limits
from trueup.inputs.formats import (
    databases,
    json_stat,
    open_document,
    pc_axis,
    sdmx_ml,
    statistical_files,
    workbooks,
)
from trueup.inputs.formats.cubes import Cube
from trueup.inputs.grid import Grid, Reading

Opened = list[Grid] | pd.DataFrame | Cube
"""A workbook's sheets, a stored table or a cube."""

WORKBOOK, PARQUET, DUCKDB, TEXT = "a workbook", "a Parquet file", "a DuckDB database", "a text file"
# By what a format is called: its suffixes, its reader, and the setting that picks a part of it.
_FORMATS: dict[str, tuple[str, Callable[[bytes, Reading], Opened], str | None]] = {
    WORKBOOK: ("xlsx xlsm xls xlsb ods", workbooks.read, "sheet"),
    "an OpenDocument spreadsheet": ("fods", open_document.flat, "sheet"),
    PARQUET: ("parquet parq pq", databases.parquet, None),
    DUCKDB: ("duckdb ddb db", databases.database, "table"),
    "a SAS data set": ("sas7bdat", statistical_files.sas, None),
    "a SAS transport file": ("xpt xport", statistical_files.transport, None),
    "a Stata file": ("dta", statistical_files.stata, None),
    "SDMX-ML": ("xml sdmx", sdmx_ml.observations, None),
    "JSON-stat": ("json jsonstat json-stat", json_stat.read, "table"),
    "a PC-Axis file": ("px", pc_axis.read, None),
}
_UNREAD = "zip gz 7z rar xz zst pdf htm html rtf doc docx sav sqlite cport rds rdata feather h5"


def format_of(reading: Reading) -> str:
    """Say what a file is called, and refuse a setting that is for another format."""
    settings = reading.settings
    suffix = (settings.format or PurePath(reading.name).suffix).lstrip(".").casefold()
    if suffix in _UNREAD.split():
        raise InputError(
            f"{reading.name} is a .{suffix} file, which trueup does not read. Unpack it, or save "
            "the table as CSV or .xlsx."
        )
    called = next((name for name, it in _FORMATS.items() if suffix in it[0].split()), TEXT)
    selector = None if called == TEXT else _FORMATS[called][2]
    for setting in ("sheet", "table"):
        if setting != selector and getattr(settings, setting) is not None:
            raise InputError(
                f"{reading.name} is {called}, so the setting {setting} does not apply. Remove it"
                f"{f', or use {selector}' if selector else ''}."
            )
    return called


def open_as(called: str, content: bytes, reading: Reading) -> Opened:
    """Open a file of any format but text."""
    try:
        return _FORMATS[called][1](content, reading)
    except (InputError, ImportError):
        raise
    except Exception as error:  # The readers fail on a damaged file in countless ways.
        cause = (str(error).strip().splitlines() or [type(error).__name__])[0][:120]
        raise InputError(
            f"{reading.name} cannot be read as {called} ({cause}). It may be damaged or cut short, "
            "or have a password: copy or save it again. If it is in another format, give it that "
            'suffix, or set format = "csv" or the like.'
        ) from None


def require_readable(path: Path, name: str) -> None:
    """Before reading a file, refuse one that is too large or that holds only part of its data."""
    limits.require_bytes(name, path.stat().st_size)
    log = path.with_name(f"{path.name}.wal")
    if log.is_file() and log.stat().st_size:
        raise InputError(
            f"{name} has changes that are still in {log.name}, and would be missed. Close the "
            "program that is writing to it, or open it in DuckDB and run CHECKPOINT."
        )

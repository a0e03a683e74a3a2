"""Files that are not text, recognised by their content and never by their suffix."""

import re
from collections.abc import Callable
from pathlib import Path

import pandas as pd

from trueup.errors import InputError
from trueup.inputs.formats import databases, statistical_files, workbooks
from trueup.inputs.formats.sheets import Sheet
from trueup.inputs.formats.sizes import require_size
from trueup.settings.inputs import FileSettings

Opened = tuple[list[Sheet] | pd.DataFrame, list[str]]
_Reader = Callable[[bytes, str, FileSettings], Opened]

# How the file begins, what it is called, its reader, and the setting that picks a part of it.
_FORMATS: list[tuple[bytes, str, _Reader, str | None]] = [
    (rb"PK\x03\x04", "an Excel workbook", workbooks.xlsx, "sheet"),
    (rb"\xd0\xcf\x11\xe0", "an Excel workbook", workbooks.xls, "sheet"),
    (rb"PAR1[\x15\x19]", "a Parquet file", databases.parquet, None),
    (rb".{8}DUCK..\0\0", "a DuckDB database", databases.database, "table"),
    (rb"\0{12}\xc2\xea\x81\x60", "a SAS data set", statistical_files.sas, None),
    (rb"HEADER RECORD\*{7}LIB", "a SAS transport file", statistical_files.transport, None),
    (rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01", "a Stata file", statistical_files.stata, None),
]
_UNREAD = {
    rb"\x1f\x8b|7z\xbc\xaf|Rar!\x1a|\xfd7zXZ|\x28\xb5\x2f\xfd": "is compressed. Unpack it",
    rb"%PDF-": "is a PDF document. Ask for the table as CSV or Excel",
    rb"SQLite format 3\0": "is an SQLite database. Export the table as CSV",
    rb"\$FL[23]@": "is an SPSS file. Save it as CSV or as a Stata file",
    rb"\*\*COMPRESSED\*\*": "was made by PROC CPORT, which only SAS reads. Give the sas7bdat file",
    rb"PARE[^ -~]": "is an encrypted Parquet file. Save it without encryption",
}


def open_binary(content: bytes, name: str, settings: FileSettings) -> Opened | None:
    """Return a workbook's sheets or another format's table, and remarks. Text gives None."""
    require_size(len(content), name)
    for start, called, reader, selector in _FORMATS:
        if re.match(start, content, re.DOTALL):
            _refuse_other_selectors(name, called, settings, selector)
            try:
                return reader(content, name, settings)
            except (InputError, ImportError):
                raise
            except Exception as error:  # The readers fail on a damaged file in countless ways.
                cause = (str(error).strip().splitlines() or [type(error).__name__])[0][:120]
                raise InputError(
                    f"{name} begins like {called}, but cannot be read ({cause}). It may be damaged "
                    "or cut short: copy or save it again."
                ) from None
    for start, problem in _UNREAD.items():
        if re.match(start, content):
            raise InputError(f"{name} {problem}.")
    _refuse_other_selectors(name, "a text file", settings, None)
    return None


def require_readable(path: Path, name: str) -> None:
    """Before reading a file, refuse one that is too large or that holds only part of its data."""
    require_size(path.stat().st_size, name)
    log = path.with_name(f"{path.name}.wal")
    if log.is_file() and log.stat().st_size:
        raise InputError(
            f"{name} has changes that are still in {log.name}, and would be missed. Close the "
            "program that is writing to it, or open it in DuckDB and run CHECKPOINT."
        )


def _refuse_other_selectors(
    name: str, called: str, settings: FileSettings, selector: str | None
) -> None:
    for setting in ("sheet", "table"):
        if setting != selector and getattr(settings, setting) is not None:
            raise InputError(
                f"{name} is {called}, so the setting {setting} does not apply. Remove it"
                f"{f', or use {selector}' if selector else ''}."
            )

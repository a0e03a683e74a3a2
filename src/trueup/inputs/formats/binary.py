"""Files that are not rows of text, recognised by their content and never by their suffix."""

import codecs
import re
from collections.abc import Callable
from pathlib import Path

import pandas as pd

from trueup.errors import InputError
from trueup.inputs.formats import (
    databases,
    json_stat,
    markup,
    open_document,
    pc_axis,
    sdmx_ml,
    statistical_files,
    workbooks,
)
from trueup.inputs.formats.cubes import Cube
from trueup.inputs.formats.sheets import Sheet
from trueup.inputs.formats.sizes import require_size
from trueup.settings.inputs import FileSettings

Opened = tuple[list[Sheet] | pd.DataFrame | Cube, list[str]]
_Reader = Callable[[bytes, str, FileSettings], Opened]
_TEXT = rb"(?:\xef\xbb\xbf)?\s*"


def _xml(content: bytes, name: str, settings: FileSettings) -> Opened:
    root = markup.parse(content, name)
    if markup.tag(root) == "document":
        return open_document.sheets_in(root, name, settings)
    if "sdmx" not in root.tag.casefold():
        raise InputError(
            f"{name} is XML of a kind that trueup does not read ({markup.tag(root)[:40]}). Ask for "
            "it as CSV, as SDMX-ML or as an .xlsx workbook."
        )
    _refuse_other_selectors(name, "SDMX-ML", settings, None)
    return sdmx_ml.observations(root, name), []


# How the file begins, what it is called, its reader, and the setting that picks a part of it.
_FORMATS: list[tuple[bytes, str, _Reader, str | None]] = [
    (rb"PK\x03\x04", "an Excel workbook", workbooks.xlsx, "sheet"),
    (rb"\xd0\xcf\x11\xe0", "an Excel workbook", workbooks.xls, "sheet"),
    (rb"PAR1[\x15\x19]", "a Parquet file", databases.parquet, None),
    (rb".{8}DUCK..\0\0", "a DuckDB database", databases.database, "table"),
    (rb"\0{12}\xc2\xea\x81\x60", "a SAS data set", statistical_files.sas, None),
    (rb"HEADER RECORD\*{7}LIB", "a SAS transport file", statistical_files.transport, None),
    (rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01", "a Stata file", statistical_files.stata, None),
    (_TEXT + rb"<(\?xml|!DOCTYPE|!--|[\w:]+\s[^<>]*xmlns)", "XML", _xml, "sheet"),
    (_TEXT + rb'(\[\s*)?\{\s*"|\[\s*\[', "JSON", json_stat.read, "table"),
    (
        _TEXT + rb'[A-Z][-A-Z]{3,}(\[\w+\])?\s*=\s*("[^"]*"|\w+)\s*;',
        "a PC-Axis file",
        pc_axis.read,
        None,
    ),
]
_UNREAD = {
    rb"(?i)" + _TEXT + rb"(<\?xml[^>]*>\s*)?<(!DOCTYPE html|html|head|meta|table)\b": (
        "is a web page. Open it in a spreadsheet program, and save the table as .xlsx or CSV"
    ),
    rb"\{\\rtf": "is a word processor's document. Ask for the table as CSV or Excel",
    rb"RD[XA][23]\n|X\n\0\0": "is an R data file. Write the table as CSV or Parquet",
    rb"ARROW1|FEA1": "is an Arrow file. Write the table as CSV or Parquet",
    rb"\x89HDF": "is an HDF5 file. Write the table as CSV or Parquet",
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
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        opening = content[:400].decode("utf-16", "replace").encode()
    else:
        opening = content[:4096]
    for start, problem in _UNREAD.items():
        if re.match(start, opening):
            raise InputError(f"{name} {problem}.")
    for start, called, reader, selector in _FORMATS:
        if re.match(start, opening, re.DOTALL):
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

"""SAS and Stata files, through ReadStat. A column's display format says what its numbers mean."""

import datetime as dt
import io
import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from trueup.errors import InputError
from trueup.inputs.cells.days import LAST_COUNT, at_edges, on_one_day
from trueup.inputs.formats import sizes
from trueup.inputs.formats.sheets import displayed
from trueup.settings.inputs import FileSettings

_EPOCH = dt.datetime(1960, 1, 1)
_CARD = 80  # A transport file is made of records of this many bytes.
_COUNT_AT = 48  # Where the record before the rows gives their number, or zeros.


def _day(days: float) -> dt.datetime:
    return _EPOCH + dt.timedelta(days)


def _half(count: int) -> str:
    year, first = 1960 + count // 2, 1 + 6 * (count % 2)
    return f"{year}-{first:02}/{year}-{first + 5:02}"


# The first pattern that matches a whole format applies. Stata's begin with a per cent sign.
_MEANINGS: dict[str, Callable[[float, re.Match[str]], object]] = {
    r"%-?tm.*": lambda count, _: f"{1960 + int(count // 12)}-{int(count % 12) + 1:02}",
    r"%-?tq.*": lambda count, _: f"{1960 + int(count // 4)}-Q{int(count % 4) + 1}",
    r"%-?th.*": lambda count, _: _half(int(count)),
    r"%-?tw.*": lambda count, _: f"week {int(count % 52) + 1} of {1960 + int(count // 52)}",
    r"%-?t?d.*": lambda days, _: _day(days),
    r"%-?tc.*": lambda milliseconds, _: _day(milliseconds / 86_400_000),
    r"%0(\d+)\.0[fg]|Z(\d+)\.?0?": lambda code, found: displayed(
        code, "0" * int(found[1] or found[2])
    ),
    r"(PERCENTN?|NLPCTN?)[\d.]*": lambda share, _: displayed(share, "0%"),
    r"(DATETIME|DATEAMPM|MDYAMPM|DT[A-Z]+|[BE]8601D[TN]|IS8601D[TN]"
    r"|NLDATM[A-Z]*|[A-Z]{3}DFDT)[\d.]*": (lambda seconds, _: _day(seconds / 86_400)),
    r"YYQ[A-Z]*[\d.]*": lambda days, _: f"{_day(days).year}-Q{(_day(days).month + 2) // 3}",
    r"YEAR[\d.]*": lambda days, _: _day(days).year,
    r"(DATE|(DDMMYY|MMDDYY|YYMMDD|YYMM|MMYY)[BCDNPS]?|MONYY|YYMON|(WORD|WEEK)DAT[EX]|JULIAN"
    r"|[BE]8601DA|IS8601DA|NLDATE[A-Z]*|[A-Z]{3}DF(DD|DE|MY|WDX|WKX)"
    r"|MINGUO|NENGO)[\d.]*": lambda days, _: _day(days),
}


def sas(content: bytes, name: str, settings: FileSettings) -> tuple[pd.DataFrame, list[str]]:
    """Read a `sas7bdat` data set."""
    return _read("read_sas7bdat", content, name, settings)


def transport(content: bytes, name: str, settings: FileSettings) -> tuple[pd.DataFrame, list[str]]:
    """Read a SAS transport (`xpt`) file. Only version 8 can say how many rows it should have."""
    if len(content) % _CARD:
        raise ValueError("its last record is incomplete")
    if content.count(b"HEADER RECORD*******MEMB") > 1:
        raise InputError(f"{name} holds several data sets. Export the one to be read on its own.")
    heading = re.search(rb"HEADER RECORD\*{7}NAM[^!]*!{7}0{4}(\d{6})", content)
    rows = re.search(rb"HEADER RECORD\*{7}OBS", content)
    if not heading or not rows:
        raise ValueError("its header is incomplete")
    # Each variable is described in 140 bytes, of which the fifth and sixth give its width.
    starts = [heading.start() + _CARD + 140 * variable for variable in range(int(heading[1]))]
    width = sum(int.from_bytes(content[start + 4 : start + 6]) for start in starts)
    room, spare = divmod(len(content) - rows.start() - _CARD, width)
    if content[len(content) - spare :].strip(b" \0"):
        raise ValueError("its last row is incomplete")
    count = content[rows.start() + _COUNT_AT :][:15].strip()
    stated = int(count) if count.isdigit() else 0
    if room < stated:
        raise ValueError(f"its header counts {stated:,} rows, and it holds only {room:,}")
    frame, remarks = _read("read_xport", content, name, settings)
    # A last record that is padded out was written as the last.
    if not stated and not spare and len(frame) == room:
        remarks.append(
            f"{name} does not say how many rows it has, and ends just as a file that was cut short "
            f"could. Check that its {room:,} rows are all of them."
        )
    return frame, remarks


def stata(content: bytes, name: str, settings: FileSettings) -> tuple[pd.DataFrame, list[str]]:
    """Read a Stata `dta` file."""
    if content.startswith(b"<") and b"</stata_dta>" not in content[-64:]:
        raise ValueError("its end is missing")
    return _read("read_dta", content, name, settings)


def _read(
    reader: str, content: bytes, name: str, settings: FileSettings
) -> tuple[pd.DataFrame, list[str]]:
    import pyreadstat

    read = getattr(pyreadstat, reader)
    try:
        _, about = read(io.BytesIO(content), metadataonly=True, encoding=settings.encoding)
        sizes.require_cells((about.number_rows or 0) * about.number_columns, name)
        frame, about = read(
            io.BytesIO(content), disable_datetime_conversion=True, encoding=settings.encoding
        )
    except (UnicodeDecodeError, pyreadstat.ReadstatError) as error:
        if isinstance(error, UnicodeDecodeError) or re.search("encoding|character", str(error)):
            raise InputError(
                f"{name}: its text is in an unknown encoding. Give the setting encoding, such as "
                "cp1252."
            ) from None
        raise
    remarks = []
    for column in frame:
        if not pd.api.types.is_numeric_dtype(frame[column].infer_objects()):
            continue
        if about.readstat_variable_types[column] == "float":
            # Through its shortest decimal form, a 4-byte 0.1 stays 0.1.
            frame[column] = _as_written(frame[column].to_numpy(np.float32))
        labels = about.variable_value_labels.get(column, {})
        if labels and frame[column].isin(list(labels)).any():
            remarks.append(f"{name}: in {column}, value labels were read in place of their codes.")
        else:
            labels = {}
        frame[column] = _meant(frame[column], about.original_variable_types[column] or "", labels)
        if settings.epoch != 1900 and _counts_days(frame[column]):
            frame[column] = _meant(frame[column], "DATE", {})
            remarks.append(f"{name}: read the numbers in {column} as days from 1960. See epoch.")
    return frame, remarks


def _counts_days(cells: "pd.Series[Any]") -> bool:
    """Say whether bare numbers are dates of periods, before those that only Excel would mean."""
    if not pd.api.types.is_numeric_dtype(cells):
        return False
    counts = np.unique(cells.dropna())
    if len(counts) < 3 or (counts % 1).any() or counts[0] < -40_000 or counts[-1] > LAST_COUNT:
        return False
    dates = [_day(it).date() for it in counts.tolist()]
    return bool(np.diff(counts).min() >= 28) and (at_edges(dates) or on_one_day(dates))


def _as_written(values: Any) -> Any:
    """Widen 4-byte numbers. A whole number is exact already, and its shortest form may not be."""
    return np.where(values == np.round(values), values, values.astype(str).astype(np.float64))


def _meant(cells: "pd.Series[Any]", display: str, labels: dict[float, str]) -> "pd.Series[Any]":
    """Show labels as Stata does, so that -9 labelled "refused" is never taken for a figure."""
    meant: dict[float, object] = {}
    for pattern, meaning in _MEANINGS.items():
        if found := re.fullmatch(pattern, display, re.IGNORECASE):
            meant = {cell: meaning(cell, found) for cell in cells.dropna().unique().tolist()}
            break
    if not (meant := meant | labels):
        return cells.infer_objects()
    shown = [None if pd.isna(cell) else meant.get(cell, cell) for cell in cells.tolist()]
    return pd.Series(shown, dtype=object)

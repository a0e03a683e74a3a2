"""SAS and Stata files, through ReadStat. A column's display format says what its numbers mean.

pyreadstat's own conversion of dates is not used. It leaves Stata's `%tm` and `%tq` and SAS's
`MONYY` and `YYQ` as bare counts, and overflows on `DTDATE`.
"""

import io
import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from trueup.inputs import limits
from trueup.inputs.cells.days import LAST_COUNT, at_edges, on_one_day
from trueup.inputs.formats.sheets import displayed
from trueup.inputs.grid import Reading

_CARD = 80  # A transport file is made of records of this many bytes.


def _date(count: float, unit: Any = "D") -> pd.Timestamp:
    return pd.to_datetime(count, unit=unit, origin=pd.Timestamp("1960"))


# The first pattern that is found in a format applies. Stata's begin with a per cent sign.
_MEANINGS: dict[str, Callable[[float], object]] = {
    r"^%-?tm": lambda count: pd.Period("1960-01") + int(count),
    r"^%-?tq": lambda count: pd.Period("1960Q1") + int(count),
    r"^%-?th": lambda count: f"{1960 + int(count // 2)}-S{int(count % 2) + 1}",
    r"^%-?tw": lambda count: f"week {int(count % 52) + 1} of {1960 + int(count // 52)}",
    r"^%-?tc": lambda count: _date(count, "ms"),
    r"^DT|DATETIME|AMPM|DATM|8601D[TN]|DFDT": lambda count: _date(count, "s"),
    r"^YYQ": lambda count: _date(count).to_period("Q"),
    r"^YEAR": lambda count: _date(count).year,
    r"^%-?t?d|^(?!%ty).*(YY|DAT[EX]|JULIAN|8601DA|DF[DMW]|MINGUO|NENGO)": _date,
    r"^PERCENT|^NLPCT": lambda share: displayed(share, "0%"),
}


def sas(content: bytes, reading: Reading) -> pd.DataFrame:
    """Read a `sas7bdat` data set."""
    return _read("read_sas7bdat", content, reading)[0]


def stata(content: bytes, reading: Reading) -> pd.DataFrame:
    """Read a Stata `dta` file. ReadStat would not miss the value labels of one that is cut."""
    if content.startswith(b"<") and b"</stata_dta>" not in content[-64:]:
        raise ValueError("its end is missing")
    return _read("read_dta", content, reading)[0]


def transport(content: bytes, reading: Reading) -> pd.DataFrame:
    """Read a SAS `xpt` file. ReadStat would take one that is cut short for a shorter table."""
    frame, width = _read("read_xport", content, reading)
    _, rows, *others = re.split(rb"HEADER RECORD\*{7}OBS[^!]*!{7}", content)
    if others:
        raise reading.error("it holds several data sets. Export the one to be read on its own.")
    stated = int(
        rows[:15].strip() or 0
    )  # Version 5 has only zeros in the 32 bytes before its rows.
    room, spare = divmod(len(rows) - 32, width)
    if len(content) % _CARD or rows[len(rows) - spare :].strip(b" \0") or room < stated:
        raise ValueError("its last rows are missing")
    # A last record that is padded out was written as the last.
    if not stated and not spare and len(frame) == room:
        reading.remark(
            "it does not say how many rows it has, and ends just as a file that was cut short "
            f"could. Check that its {room:,} rows are all of them."
        )
    return frame


def _read(reader: str, content: bytes, reading: Reading) -> tuple[pd.DataFrame, int]:
    """Return the table, and the bytes in one of its rows."""
    import pyreadstat

    read, encoding = getattr(pyreadstat, reader), reading.settings.encoding
    try:
        _, about = read(io.BytesIO(content), metadataonly=True, encoding=encoding)
        limits.require_cells(reading.name, about.number_rows or 0, about.number_columns)
        frame, about = read(
            io.BytesIO(content), disable_datetime_conversion=True, encoding=encoding
        )
    except (UnicodeDecodeError, pyreadstat.ReadstatError) as error:
        if isinstance(error, UnicodeDecodeError) or re.search("encoding|character", str(error)):
            raise reading.error(
                'its text is in an unknown encoding. Set encoding = "cp1252", or another.'
            ) from None
        raise
    for column in frame:
        if not pd.api.types.is_numeric_dtype(frame[column].infer_objects()):
            continue
        if about.readstat_variable_types[column] == "float":
            frame[column] = _as_written(frame[column].to_numpy(np.float32))
        labels = about.variable_value_labels.get(column, {})
        if labels and frame[column].isin(list(labels)).any():
            reading.remark(f"in {column}, value labels were read in place of their codes.")
        else:
            labels = {}
        frame[column] = _meant(frame[column], about.original_variable_types[column] or "", labels)
        if reading.settings.epoch != 1900 and _counts_days(frame[column]):
            frame[column] = _meant(frame[column], "DATE", {})
            reading.remark(f"read the numbers in {column} as days from 1960. See epoch.")
    return frame, sum(about.variable_storage_width.values())


def _counts_days(cells: "pd.Series[Any]") -> bool:
    """Say whether bare numbers are dates of periods, before those that only Excel would mean."""
    if not pd.api.types.is_numeric_dtype(cells):
        return False
    counts = np.unique(cells.dropna())
    if len(counts) < 3 or (counts % 1).any() or counts[0] < -40_000 or counts[-1] > LAST_COUNT:
        return False
    if np.diff(counts).min() < 28:
        return False
    dates = [_date(count).date() for count in counts.tolist()]
    return at_edges(dates) or on_one_day(dates)


def _as_written(values: Any) -> Any:
    """Widen 4-byte numbers so that 0.1 stays 0.1. A whole number is exact already."""
    return np.where(values == np.round(values), values, values.astype(str).astype(np.float64))


def _meant(cells: "pd.Series[Any]", display: str, labels: dict[float, str]) -> "pd.Series[Any]":
    """Show labels as Stata does, so that -9 labelled "refused" is never taken for a figure."""
    meaning = next((it for key, it in _MEANINGS.items() if re.search(key, display, re.I)), None)
    given = cells.dropna().unique().tolist()
    meant = {cell: meaning(cell) for cell in given} if meaning else {}
    if padded := re.fullmatch(r"%0(\d+)\.0[fg]|[Zz](\d+)\.?0?", display):
        meant = {cell: displayed(cell, "0" * int(padded[1] or padded[2])) for cell in given}
    if not (meant := meant | labels):
        return cells.infer_objects()
    shown = [None if pd.isna(cell) else meant.get(cell, cell) for cell in cells.tolist()]
    return pd.Series(shown, dtype=object)

"""Stored tables in the formats that other programs read."""

import base64
from collections.abc import Callable
from pathlib import Path

import pandas as pd

from trueup.errors import InputError
from trueup.store.database import write_parquet
from trueup.store.files import whole_file


def csv_bytes(table: pd.DataFrame) -> bytes:
    """Write UTF-8 CSV with every digit, blanks for what is missing, and base64 for bytes."""
    encoded = {
        str(name): values.map(lambda cell: base64.b64encode(cell).decode(), na_action="ignore")
        for name, values in table.items()
        if values.dtype == object and any(isinstance(cell, bytes | bytearray) for cell in values)
    }
    return table.assign(**encoded).to_csv(index=False, lineterminator="\n").encode()


def export_table(path: Path, table: pd.DataFrame) -> None:
    """Write a table, whole or not at all, in the format that the file's name asks for."""
    write = _WRITERS.get(path.suffix.lower())
    if write is None:
        raise InputError(f"{path}: the file's name must end in {' or '.join(_WRITERS)}.")
    if not path.parent.is_dir():
        raise InputError(f"{path}: there is no folder {path.parent}. Create it first.")
    with whole_file(path) as draft:
        write(draft, table)


_WRITERS: dict[str, Callable[[Path, pd.DataFrame], object]] = {
    ".csv": lambda path, table: path.write_bytes(csv_bytes(table)),
    ".parquet": write_parquet,
}

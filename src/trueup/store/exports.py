"""Stored tables in the formats that other programs read."""

import base64
import io
import math
from collections.abc import Callable
from pathlib import Path

import pandas as pd
import xlsxwriter

from trueup.errors import InputError
from trueup.store.database import write_parquet
from trueup.store.files import whole_file
from trueup.store.privacy import EVERYONE, Readers

EXCEL_ROWS, EXCEL_COLUMNS, EXCEL_CHARACTERS = 1_048_575, 16_384, 32_767
_SDMX = (".sdmx.csv", ".xml")


def csv_bytes(table: pd.DataFrame) -> bytes:
    """Write UTF-8 CSV with every digit, blanks for what is missing, and base64 for bytes."""
    return _without_bytes(table).to_csv(index=False, lineterminator="\n").encode()


def _without_bytes(table: pd.DataFrame) -> pd.DataFrame:
    encoded = {
        str(name): values.map(lambda cell: base64.b64encode(cell).decode(), na_action="ignore")
        for name, values in table.items()
        if values.dtype == object and any(isinstance(cell, bytes | bytearray) for cell in values)
    }
    return table.assign(**encoded)


def cell_text(text: str) -> str:
    """Keep text as text in a cell. XlsxWriter would copy one within `<r>` tags as markup."""
    return f"{text} " if text.endswith("</r>") else text


def _excel_bytes(table: pd.DataFrame) -> bytes:
    """Write text as text, so that a name is never a formula, a link or a number."""
    cells = _without_bytes(table).astype(object).where(table.notna(), None).to_numpy().tolist()
    longest = max((len(cell) for row in cells for cell in row if isinstance(cell, str)), default=0)
    if len(cells) > EXCEL_ROWS or table.shape[1] > EXCEL_COLUMNS or longest > EXCEL_CHARACTERS:
        raise InputError(
            "The table has more rows, more columns or longer text than Excel holds. Write .parquet."
        )
    # In memory, so that a full disk is an `OSError` from one place.
    content = io.BytesIO()
    with xlsxwriter.Workbook(content, {"constant_memory": True}) as book:
        sheet = book.add_worksheet()
        sheet.freeze_panes(1, 0)
        sheet.set_column(0, table.shape[1] - 1, 18)
        for at, row in enumerate([[str(name) for name in table], *cells]):
            for column, cell in enumerate(row):
                if isinstance(cell, bool):
                    sheet.write_boolean(at, column, cell)
                elif isinstance(cell, int | float) and math.isfinite(cell):
                    sheet.write_number(at, column, cell)
                elif cell is not None:
                    sheet.write_string(at, column, cell_text(str(cell)))
    return content.getvalue()


def export_table(path: Path, table: pd.DataFrame, readers: Readers = EVERYONE) -> None:
    """Write a table, whole or not at all, in the format that the file's name asks for."""
    ending = next((it for it in _ENCODERS if path.name.lower().endswith(it)), None)
    if ending is None or is_sdmx(path):
        raise InputError(
            f"{path}: the file's name must end in {' or '.join(_ENCODERS)}. `export` and `sql` "
            f"also write SDMX, to {' or '.join(_SDMX)}."
        )
    require_parent(path)
    # The slow part comes first, so that a killed export seldom has anything on the disk.
    encode = _ENCODERS[ending]
    content = encode and encode(table)
    with whole_file(path, readers) as draft:
        if content is None:
            write_parquet(draft, table)
        else:
            draft.write_bytes(content)


def require_parent(path: Path) -> None:
    """Refuse a file whose folder does not exist."""
    if not path.parent.is_dir():
        raise InputError(f"{path}: there is no folder {path.parent}. Create it first.")


def is_sdmx(path: Path) -> bool:
    """Say whether a file's name asks for SDMX-CSV or SDMX-ML."""
    return path.name.lower().endswith(_SDMX)


_ENCODERS: dict[str, Callable[[pd.DataFrame], bytes] | None] = {
    ".csv": csv_bytes,
    ".parquet": None,  # DuckDB writes it straight to a file.
    ".xlsx": _excel_bytes,
}

"""Parquet files and DuckDB tables, read from a private copy with the outside world shut off."""

import json
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from trueup.errors import InputError
from trueup.inputs import limits
from trueup.inputs.grid import Reading
from trueup.settings.section import suggestion
from trueup.sql import identifier, offline

if TYPE_CHECKING:
    from duckdb import DuckDBPyConnection, DuckDBPyRelation

# Through its shortest decimal form, a 4-byte 0.1 stays 0.1 rather than 0.10000000149.
_AS_WRITTEN = "CAST(CAST({0} AS VARCHAR) AS DOUBLE)"
_CONVERSIONS = {
    "float": f"CASE WHEN {{0}} = round({{0}}) THEN CAST({{0}} AS DOUBLE) ELSE {_AS_WRITTEN} END",
    "decimal": _AS_WRITTEN,
    "enum": "CAST({0} AS VARCHAR)",
    "uuid": "CAST({0} AS VARCHAR)",
    # Midnight on the first in Paris is stored as the month before, and the zone is lost.
    "timestamp with time zone": (
        "CASE WHEN epoch_us({0}) % 86400000000 = 0 "
        "THEN strftime(make_timestamp(epoch_us({0})), '%Y-%m-%d') "
        "ELSE 'unknown time zone: ' || strftime(make_timestamp(epoch_us({0})), '%Y-%m-%d %H:%M') "
        "END"
    ),
}


def parquet(content: bytes, reading: Reading) -> pd.DataFrame:
    """Read a Parquet file."""
    name = reading.name
    with _copy(content) as path, _connect(":memory:", path) as connection:
        [(cells, unpacked)] = connection.execute(
            "SELECT sum(num_values), sum(total_uncompressed_size) FROM parquet_metadata(?)", [path]
        ).fetchall()
        limits.require_cells(name, cells or 0, 1)
        limits.require_bytes(name, unpacked or 0, limits.UNPACKED_BYTES)
        frame = _fetch(connection.read_parquet(path, hive_partitioning=False), name)
        notes = connection.execute(
            "SELECT value FROM parquet_kv_metadata(?) WHERE key = 'pandas'", [path]
        ).fetchall()
    # pandas stores a Period as a bare count, and its frequency in a note.
    for column in json.loads(notes[0][0])["columns"] if notes else []:
        if (kind := str(column["numpy_type"])).startswith("period["):
            counts = frame[column["field_name"]].astype("Int64").fillna(pd.NaT.value)
            frame[column["field_name"]] = pd.PeriodIndex.from_ordinals(
                counts.to_numpy("int64"), freq=kind.removeprefix("period[").removesuffix("]")
            )
    counter = "__index_level_0__"
    if counter in frame and pd.api.types.is_integer_dtype(frame[counter]):
        frame = frame.drop(columns=counter)
    return frame


def database(content: bytes, reading: Reading) -> pd.DataFrame:
    """Read the table or view that the settings name, or else the only one."""
    import duckdb

    name = reading.name
    with _copy(content) as path, _connect(path, path) as connection:
        listed = connection.execute(
            "SELECT table_schema, table_name FROM information_schema.tables "
            "WHERE table_catalog = current_database()"
        ).fetchall()
        schema, table = _choose(listed, reading.settings.table, name)
        try:
            return _fetch(connection.sql(f"FROM {identifier(schema)}.{identifier(table)}"), name)
        except (duckdb.PermissionException, duckdb.CatalogException, duckdb.BinderException):
            raise InputError(
                f"{name}: {table} needs another file, database or extension, and only the "
                "database itself is read. Store its rows with CREATE TABLE ... AS, and name that."
            ) from None


@contextmanager
def _copy(content: bytes) -> Iterator[str]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "trueup_input")
        path.write_bytes(content)
        yield path.as_posix()


@contextmanager
def _connect(target: str, allowed: str) -> Iterator["DuckDBPyConnection"]:
    import duckdb

    config = offline(memory_limit="2GB", threads=1)
    with duckdb.connect(target, read_only=target == allowed, config=config) as connection:
        connection.execute("SET allowed_paths = ?", [[allowed]])
        connection.execute("SET enable_progress_bar = false")
        connection.execute("SET enable_external_access = false")
        connection.execute("SET lock_configuration = true")
        yield connection


def _choose(listed: list[tuple[str, str]], wanted: str | None, name: str) -> tuple[str, str]:
    tables = {
        table if schema == "main" else f"{schema}.{table}": (schema, table)
        for schema, table in listed
    }
    if not tables:
        raise InputError(f"{name} has no tables. Check that it is the right file.")
    if wanted is None:
        if len(tables) > 1:
            raise InputError(
                f"{name} has several tables: {', '.join(sorted(tables)[:20])}. Name one with the "
                "setting table."
            )
        return listed[0]
    for called, (schema, table) in tables.items():
        if wanted.casefold() in (called.casefold(), f"{schema}.{table}".casefold()):
            return schema, table
    raise InputError(f"{name} has no table called {wanted}. {suggestion(wanted, tables)}")


def _fetch(relation: "DuckDBPyRelation", name: str) -> pd.DataFrame:
    """Measure a table before fetching it: a few bytes can stand for billions of rows."""
    kinds = {
        identifier(column): kind.id
        for column, kind in zip(relation.columns, relation.types, strict=True)
    }
    bounded = relation.limit(limits.CELLS // len(kinds) + 1)
    rows = bounded.aggregate("count(*)").fetchall()[0][0]
    limits.require_cells(name, rows, len(kinds))
    lengths = [
        f"sum({'strlen' if kind == 'varchar' else 'octet_length'}({column}))"
        for column, kind in kinds.items()
        if kind in ("varchar", "blob")
    ]
    if lengths:
        sums = relation.aggregate(", ".join(lengths)).fetchall()[0]
        limits.require_bytes(name, sum(size or 0 for size in sums), limits.UNPACKED_BYTES)
    selection = (
        f"{_CONVERSIONS.get(kind, '{0}').format(column)} AS {column}"
        for column, kind in kinds.items()
    )
    frame: pd.DataFrame = relation.project(", ".join(selection)).df()
    return frame

"""One DuckDB file: tables, and a `manifest` of keys and values that holds the format version."""

import shutil
import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

import duckdb
import pandas as pd

from trueup.errors import InputError
from trueup.sql import identifier, literal, offline
from trueup.store import formats
from trueup.store.files import whole_file
from trueup.store.privacy import EVERYONE, Readers

# Files in DuckDB's newest layout do not open in the older clients that auditors may have.
_STORAGE_VERSION = "v1.0.0"
_TYPES = {"str": "VARCHAR", "float64": "DOUBLE", "int64": "BIGINT", "bool": "BOOLEAN"}
_IDLE: list[duckdb.DuckDBPyConnection] = []


@dataclass(frozen=True)
class Database:
    """A stored file, open for reading."""

    _connection: duckdb.DuckDBPyConnection

    def names(self) -> list[str]:
        """List the tables."""
        return sorted(name for (name,) in self._connection.execute("SHOW TABLES").fetchall())

    def manifest(self) -> dict[str, str]:
        """Return the file's account of itself."""
        return dict(self._connection.execute("SELECT key, value FROM manifest").fetchall())

    def table(self, name: str) -> pd.DataFrame:
        """Read a table in the order in which it was written, with NaN for what is missing."""
        relation = self._connection.sql(f"SELECT * FROM {identifier(name)}")
        table: pd.DataFrame = relation.df()
        for column, kind in zip(relation.columns, relation.types, strict=True):
            if str(kind) == "VARCHAR" and table[column].dtype != "str":
                table[column] = table[column].astype("str").where(table[column].notna())
        return table


def write_database(
    path: Path,
    tables: Mapping[str, pd.DataFrame],
    manifest: Mapping[str, str],
    *,
    comments: Callable[[str, str | None], str | None] | None = None,
    readers: Readers = EVERYONE,
) -> None:
    """Write a new file, whole or not at all. `comments` describes a table, or a column of it."""
    entries = {**manifest, "format_version": str(formats.FORMAT_VERSION)}
    listing = pd.DataFrame({"key": list(entries), "value": list(entries.values())})
    with _writing(path, readers) as draft, _writer() as connection:
        options = f"STORAGE_VERSION '{_STORAGE_VERSION}'"
        connection.execute(f"ATTACH {_path(draft)} AS stored ({options})")
        connection.begin()
        for name, table in [*tables.items(), ("manifest", listing)]:
            statements = [f"CREATE TABLE stored.{identifier(name)} AS {_offer(connection, table)}"]
            for column in (None, *map(str, table)) if comments else ():
                if text := comments and comments(name, column):
                    statements.append(_comment(name, column, text))
            connection.execute(";".join(statements))
        connection.commit()
        connection.execute("CHECKPOINT stored")
        connection.execute("DETACH stored")
        connection.unregister("offered")


def copy_database(source: Path, path: Path, additions: Mapping[str, str]) -> None:
    """Copy a file, whole or not at all, with new entries in its manifest."""
    with _writing(path, Readers.of([source], source.parent)) as draft, _connect() as connection:
        shutil.copyfile(source, draft)
        options = f"TYPE duckdb, STORAGE_VERSION '{_STORAGE_VERSION}'"
        connection.execute(f"ATTACH {_path(draft)} AS stored ({options})")
        connection.execute(
            "DELETE FROM stored.manifest WHERE list_contains(?, key)", [[*additions]]
        )
        connection.executemany("INSERT INTO stored.manifest VALUES (?, ?)", [*additions.items()])
        connection.execute("CHECKPOINT stored")


@contextmanager
def open_database(path: Path, *, as_written: bool = False) -> Iterator[Database]:
    """Open a file for reading. A newer format is refused.

    An older one is migrated in memory, unless it is wanted `as_written`, as its hashes describe it.
    """
    with ExitStack() as stack:
        scratch = stack.enter_context(ExitStack())
        connection = stack.enter_context(_connect())
        database = Database(connection)
        try:
            try:
                _attach(connection, path)
            except duckdb.Error:
                # Someone who has the file open for writing locks readers out, but not a copy.
                folder = scratch.enter_context(tempfile.TemporaryDirectory())
                _attach(connection, Path(shutil.copy(path, folder)))
            version = database.manifest().get("format_version", "")
        except (duckdb.Error, FileNotFoundError):
            raise InputError(
                f"{path} is missing, damaged or not a file that trueup wrote. "
                "Restore it from a backup."
            ) from None
        if (steps := formats.migrations_from(path, version)) and not as_written:
            if "provenance" in database.manifest():
                raise InputError(f"{path} is an older trueup's working file. Run `trueup clean`.")
            _migrate(connection, steps)
        try:
            yield database
        except duckdb.IOException:
            raise InputError(f"{path} is damaged. Restore it from a backup.") from None


def run_query(query: str, tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """Run a user's SQL on these tables and nothing else: no file and no network."""
    with _connect() as connection:
        for name, table in tables.items():
            connection.execute(f"CREATE TABLE {identifier(name)} AS {_offer(connection, table)}")
        connection.execute("SET enable_external_access = false")
        try:
            if not connection.extract_statements(query):
                raise InputError('The query is empty. Give one, such as "FROM published".')
            return connection.execute(query).df()
        except duckdb.Error as error:
            raise InputError(f"The query failed: {error}") from None


def _comment(table: str, column: str | None, text: str) -> str:
    place = f"stored.{identifier(table)}"
    subject = f"COLUMN {place}.{identifier(column)}" if column else f"TABLE {place}"
    return f"COMMENT ON {subject} IS {literal(text)}"


def write_parquet(path: Path, table: pd.DataFrame) -> None:
    """Write one table as Parquet."""
    path.touch()  # The system words a refusal more plainly than DuckDB does.
    try:
        with _connect() as connection:
            connection.execute(
                f"COPY ({_offer(connection, table)}) TO {_path(path)} (FORMAT parquet)"
            )
    except duckdb.IOException as error:
        raise OSError(str(error)) from error


@contextmanager
def _writing(path: Path, readers: Readers) -> Iterator[Path]:
    """Give a temporary path for DuckDB to write, and word its failures as the disk's."""
    with whole_file(path, readers) as draft:
        try:
            yield draft
        except (duckdb.IOException, duckdb.TransactionException, duckdb.FatalException) as error:
            cause = str(error).splitlines()[0].rpartition(": ")[2]
            raise OSError(
                f"{path} could not be written ({cause}). Check that the disk has room, and run "
                "again."
            ) from error


def _migrate(connection: duckdb.DuckDBPyConnection, steps: Sequence[str]) -> None:
    connection.execute("COPY FROM DATABASE stored TO memory")
    connection.execute("USE memory")
    for step in steps:
        connection.execute(step)


def _connect() -> duckdb.DuckDBPyConnection:
    connection = duckdb.connect(config=offline())
    connection.execute("SET enable_progress_bar = false")
    return connection


@contextmanager
def _writer() -> Iterator[duckdb.DuckDBPyConnection]:
    """Lend a connection that is kept for the next file, unless the writing fails."""
    try:
        connection = _IDLE.pop()
    except IndexError:
        connection = _connect()
    try:
        yield connection
    except BaseException:
        connection.close()
        raise
    _IDLE.append(connection)


def _attach(connection: duckdb.DuckDBPyConnection, path: Path) -> None:
    connection.execute(f"ATTACH {_path(path)} AS stored (TYPE duckdb, READ_ONLY)")
    connection.execute("USE stored")


def _offer(connection: duckdb.DuckDBPyConnection, table: pd.DataFrame) -> str:
    """Register a table and return a query for it, in which text is text even if all is missing."""
    names, kinds = [identifier(str(name)) for name in table], list(map(str, table.dtypes))
    if table.empty and _TYPES.keys() >= set(kinds):  # Most are, and registering takes longer.
        blanks = (f"NULL::{_TYPES[it]} AS {name}" for name, it in zip(names, kinds, strict=True))
        return f"SELECT {', '.join(blanks)} LIMIT 0"
    connection.register("offered", table)
    texts = (
        it == "str" or (it not in _TYPES and _is_text(table.iloc[:, at]))
        for at, it in enumerate(kinds)
    )
    columns = (
        f"{name}{'::VARCHAR' * text} AS {name}" for name, text in zip(names, texts, strict=True)
    )
    return f"SELECT {', '.join(columns)} FROM offered"


def _is_text(values: "pd.Series[str]") -> bool:
    return pd.api.types.infer_dtype(values) in {"string", "empty", "categorical"} or (
        values.dtype == object and bool(values.isna().all())
    )


def _path(path: Path) -> str:
    return literal(str(path.absolute()))

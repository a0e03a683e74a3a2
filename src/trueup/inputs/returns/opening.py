"""A file of returns as the DuckDB table `raw`, without ever being whole in memory."""

import csv
import glob
import re
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from tempfile import TemporaryDirectory

import duckdb
import pandas as pd

from trueup.errors import InputError
from trueup.inputs import limits
from trueup.inputs.cells.marks import HINT
from trueup.inputs.formats import opening
from trueup.inputs.formats.cubes import Cube
from trueup.inputs.formats.encoding import encoding_of
from trueup.inputs.grid import Reading
from trueup.settings.inputs import ReturnsSettings
from trueup.sql import identifier, literal, offline

REQUIRED = ("unit", "period", "stratum", "series", "value")
_MEMORY = "900MB"
_HEADER_WITHIN = 50


@dataclass(frozen=True)
class Workspace:
    """A private database for one file of returns, and the folder to which it may spill."""

    connection: duckdb.DuckDBPyConnection
    folder: Path
    name: str
    settings: ReturnsSettings
    remarks: list[str] = field(default_factory=list)

    def frame(self, query: str) -> pd.DataFrame:
        """Run a query whose result is small."""
        return self.connection.execute(query).df()

    def make(self, table: str, query: str, **frames: pd.DataFrame) -> None:
        """Make or replace a table, by a query that may read small frames."""
        for name, frame in frames.items():
            self.connection.register(name, frame)
        self.connection.execute(f"CREATE OR REPLACE TABLE {table} AS {query}")


@contextmanager
def workspace(name: str, settings: ReturnsSettings) -> Iterator[Workspace]:
    """Open a workspace that leaves nothing behind."""
    with TemporaryDirectory(prefix="trueup-") as folder:
        # Sums taken in one order are the same to the last digit, so a rerun is no revision.
        config = offline(memory_limit=_MEMORY, temp_directory=str(Path(folder, "spill")), threads=1)
        with duckdb.connect(config=config) as connection:
            connection.execute("SET enable_progress_bar = false")
            yield Workspace(connection, Path(folder), name, settings)


def open_file(space: Workspace, path: Path) -> None:
    """Load delimited text, Parquet or a DuckDB table by streaming, and other formats whole."""
    reading = Reading(space.name, space.settings, space.remarks)
    called = opening.format_of(reading)
    if called == opening.PARQUET:
        _open_relation(space, f"read_parquet({_pattern(path)})")
    elif called == opening.DUCKDB:
        _open_database(space, path)
    elif called == opening.TEXT:
        _open_text(space, _as_utf8(space, path))
    else:
        limits.require_bytes(space.name, path.stat().st_size)
        _open_whole(space, opening.open_as(called, path.read_bytes(), reading))


def open_frame(space: Workspace, frame: pd.DataFrame, first_row: int = 0) -> None:
    """Load a DataFrame."""
    headings = [str(heading) for heading in frame.columns]
    places = _require_places(space, headings)
    chosen = frame.iloc[:, list(places.values())].set_axis(list(places), axis=1)
    mixed = {name: "string" for name in places if chosen[name].dtype == object}
    space.connection.register("offered", chosen.astype(mixed))
    _open_relation(space, "offered", first_row, mapped=True)


def _open_whole(space: Workspace, found: opening.Opened) -> None:
    if isinstance(found, Cube):
        raise InputError(f"{space.name} is not a table. Save it as CSV or Parquet.")
    if isinstance(found, pd.DataFrame):
        open_frame(space, found, 1)
        return
    headed = [
        (sheet, row)
        for sheet in found
        for row, cells in enumerate(sheet.records[:_HEADER_WITHIN])
        if _places(space, list(map(str, cells))).keys() >= {*REQUIRED}
    ]
    if len(headed) != 1:
        raise _no_header(space, " Set inputs.returns.sheet if several sheets have one.")
    sheet, top = headed[0]
    # Blank rows are put back, so that each keeps its number.
    table = pd.DataFrame(list(sheet.records[top + 1 :]), list(sheet.rows[top + 1 :]), dtype=object)
    table = table.reindex(range(sheet.rows[top] + 1, sheet.rows[-1] + 1))
    table = table.reindex(columns=range(len(sheet.records[top])))
    open_frame(space, table.set_axis(list(sheet.records[top]), axis=1), sheet.rows[top] + 1)


def _open_database(space: Workspace, path: Path) -> None:
    if Path(f"{path}.wal").exists():
        raise InputError(f"{space.name} is still being written. Close the program that has it.")
    _run(space, f"ATTACH {literal(str(path))} AS given (TYPE duckdb, READ_ONLY)")
    space.connection.execute("SET enable_external_access = false")
    listing = "SELECT table_name FROM information_schema.tables WHERE table_catalog = 'given'"
    tables = space.frame(f"{listing} AND table_schema = 'main'")["table_name"].tolist()
    table = space.settings.table or (tables[0] if len(tables) == 1 else "returns")
    if table not in tables:
        raise InputError(
            f"{space.name} has no table {table}. Set inputs.returns.table to one of "
            f"{', '.join(sorted(tables))}."
        )
    _open_relation(space, f"given.main.{identifier(table)}")


def _as_utf8(space: Workspace, path: Path) -> Path:
    with path.open("rb") as file:
        encoding = encoding_of(file, space.name, space.settings.encoding)
    if encoding in ("utf-8", "utf-8-sig"):
        return path
    copy = space.folder / "returns.csv"
    with path.open(encoding=encoding) as given, copy.open("w", encoding="utf-8") as written:
        shutil.copyfileobj(given, written)
    return copy


def _open_text(space: Workspace, path: Path) -> None:
    with path.open(encoding="utf-8-sig") as file:
        lines = list(islice(iter(lambda: file.readline(1 << 16), ""), _HEADER_WITHIN))
    for number, line in enumerate(lines, 1):
        for delimiter in ",;\t|":
            headings = next(csv.reader([line], delimiter=delimiter), [])
            if not (places := _places(space, headings)).keys() >= {*REQUIRED}:
                continue
            _refuse_marks(space, headings, places)
            types = ", ".join(f"c{place}: 'VARCHAR'" for place in range(len(headings)))
            reader = (
                f"read_csv({_pattern(path)}, auto_detect = false, header = false, skip = {number}, "
                f"delim = {literal(delimiter)}, quote = '\"', escape = '\"', columns = {{{types}}})"
            )
            _load(space, reader, {name: f"c{place}" for name, place in places.items()}, number + 1)
            return
    raise _no_header(space)


def _open_relation(
    space: Workspace, relation: str, first_row: int = 1, *, mapped: bool = False
) -> None:
    described = _run(space, f"DESCRIBE SELECT * FROM {relation}").fetchall()
    headings = [row[0] for row in described]
    places = {it: at for at, it in enumerate(headings)} if mapped else None
    columns = {}
    for name, place in (places or _require_places(space, headings)).items():
        column = identifier(headings[place])
        if described[place][1] in ("DOUBLE", "FLOAT"):
            # A code that has passed through floating point is 441, not 441.0.
            column = f"regexp_replace(nullif({column}, 'NaN')::VARCHAR, '\\.0$', '')"
        columns[name] = column
    _load(space, relation, columns, first_row)


def _load(space: Workspace, relation: str, columns: dict[str, str], first_row: int) -> None:
    texts = {
        name: f"coalesce(trim({columns.get(name, 'NULL')}::VARCHAR), '')"
        for name in (*REQUIRED, "auxiliary")
    }
    cells = ", ".join(f"{text} AS {name}" for name, text in texts.items())
    _run(
        space,
        f"""CREATE TABLE raw AS
        SELECT * REPLACE (CASE WHEN unit <> '' THEN hash(unit) END AS unit)
        FROM (SELECT (row_number() OVER () + {first_row - 1})::INTEGER AS line, {cells}
              FROM {relation})
        WHERE {" OR ".join(f"{name} <> ''" for name in texts)}""",
    )


def _run(space: Workspace, statement: str) -> duckdb.DuckDBPyConnection:
    """Run a statement that reads the user's file. DuckDB's own message would quote a record."""
    try:
        return space.connection.execute(statement)
    except duckdb.OutOfMemoryException:
        raise
    except duckdb.Error as error:
        line = re.search(r"CSV Error on Line: (\d+)", str(error))
    if line:
        raise InputError(
            f"{space.name} row {line[1]}: the cells do not match the header's columns. Complete "
            "the row, close its quotation marks, or remove it if it is a note."
        )
    raise InputError(f"{space.name} is damaged, locked or has mixed line ends. Write it again.")


def _places(space: Workspace, headings: Sequence[str]) -> dict[str, int]:
    keys = [heading.strip().casefold() for heading in headings]
    places = {}
    for name in (*REQUIRED, "auxiliary"):
        heading = space.settings.heading(name).strip().casefold()
        if keys.count(heading) > 1:
            raise InputError(f"{space.name}: two columns are called {heading}. Remove one.")
        if heading in keys:
            places[name] = keys.index(heading)
    return places


def _require_places(space: Workspace, headings: Sequence[str]) -> dict[str, int]:
    if not (places := _places(space, headings)).keys() >= {*REQUIRED}:
        raise _no_header(space)
    _refuse_marks(space, headings, places)
    return places


def _refuse_marks(space: Workspace, headings: Sequence[str], places: dict[str, int]) -> None:
    for place, heading in enumerate(headings):
        if HINT.search(heading) and place not in places.values():
            raise InputError(
                f"{space.name} has a column {heading!r}, but a single return cannot be marked. "
                "Remove the column, and set the rules in the section disclosure, which protect "
                "every unit."
            )


def _no_header(space: Workspace, more: str = "") -> InputError:
    return InputError(
        f"{space.name} needs one header that names {', '.join(REQUIRED)} and, for a ratio "
        f"estimator, auxiliary. Rename the columns, or map them in inputs.returns.columns.{more}"
    )


def _pattern(path: Path) -> str:
    return literal(glob.escape(str(path)))

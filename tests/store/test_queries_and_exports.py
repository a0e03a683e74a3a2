import io
import re
import shutil
from pathlib import Path

import duckdb
import numpy as np
import openpyxl
import pandas as pd
import pytest

from trueup import InputError
from trueup.store.exports import export_table
from trueup.store.revisions import find_revision

MANUAL = Path(__file__).parents[2] / "docs/auditing.md"
NAMES = ["=1+1", "<script>", 'it\'s "so"', "../x", "0441", "小売", "https://example.org"]


def test_every_stored_table_has_a_comment(released):
    with duckdb.connect(find_revision(released).database, read_only=True) as connection:
        assert (
            connection.sql(
                "SELECT table_name FROM duckdb_tables() WHERE comment IS NULL"
            ).fetchall()
            == []
        )
        query = "SELECT comment FROM duckdb_columns() WHERE column_name = 'se'"
        assert "standard error" in connection.sql(query).fetchall()[0][0]


def test_a_query_sees_every_revision_and_which_is_the_latest(command, released):
    first = find_revision(released)
    shutil.copytree(first.folder, first.folder.with_name("r2"))
    query = "SELECT revision, latest, count(*) AS n FROM Published GROUP BY ALL ORDER BY 1"
    rows = len(pd.read_csv(first.figures))
    assert (
        command("sql", released, query).out == f"revision,latest,n\n1,False,{rows}\n2,True,{rows}\n"
    )


@pytest.mark.parametrize(
    "query", re.findall(r"```sql\n(.*?)```", MANUAL.read_text("utf-8"), re.DOTALL)
)
def test_the_manuals_queries_run(command, released, query):
    finished = command("sql", released, query)
    assert finished.status == 0, finished.err
    assert len(pd.read_csv(io.StringIO(finished.out)))


def test_a_query_can_write_no_file(command, released):
    finished = command("sql", released, f"COPY published TO '{released / 'copy.csv'}'")
    assert finished.status == 2
    assert not (released / "copy.csv").exists()


def test_text_stays_text_in_a_workbook(tmp_path):
    export_table(tmp_path / "t.xlsx", pd.DataFrame({"series": NAMES, "value": [np.nan, *range(6)]}))
    rows = list(openpyxl.load_workbook(tmp_path / "t.xlsx").active.iter_rows(min_row=2))
    assert [(name.value, name.data_type, name.hyperlink) for name, _ in rows] == [
        (it, "s", None) for it in NAMES
    ]
    assert [value.value for _, value in rows] == [None, *range(6)]


def test_a_workbook_is_refused_rather_than_losing_columns(tmp_path):
    with pytest.raises(InputError, match="more columns"):
        export_table(tmp_path / "t.xlsx", pd.DataFrame(np.zeros((1, 16_385))))
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("query", ["", " ;", "/* nothing */"])
def test_an_empty_query_is_one_message(command, released, query):
    assert command("sql", released, query)[::2] == (
        2,
        'Error: The query is empty. Give one, such as "FROM published".\n',
    )


@pytest.mark.parametrize("ending", ["csv", "xlsx", "parquet", "sdmx.csv", "xml"])
def test_a_path_that_cannot_be_written_is_named(command, released, tmp_path, ending):
    (tmp_path / f"taken.{ending}").mkdir()
    # Not even the administrator can make a file in /proc.
    for path in filter(lambda it: it.parent.exists(), [tmp_path / "taken", Path("/proc/t")]):
        finished = command("export", released, "published", "--to", f"{path}.{ending}")
        assert (finished.status, finished.err.count("\n")) == (1, 1)
        assert finished.err.startswith(f"Error: {path}.{ending}: ")


def test_text_that_looks_like_a_workbooks_markup_stays_text(tmp_path):
    export_table(tmp_path / "t.xlsx", pd.DataFrame({"series": ["<r><t>a</t></r>"]}))
    assert (
        openpyxl.load_workbook(tmp_path / "t.xlsx").active["A2"].value.strip() == "<r><t>a</t></r>"
    )

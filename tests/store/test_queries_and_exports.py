import io
import json
import os
import re
import shutil
import subprocess
import sys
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
PYSDMX = Path(sys.prefix) / "sdmx"
READ_SDMX = """
import json, sys, pysdmx.io
(dataset,) = pysdmx.io.read_sdmx(sys.argv[1]).data
print(json.dumps([dataset.action.value, dataset.data.to_dict("records")]))
"""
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


def test_sdmx_has_an_observation_for_each_adjustment(command, released, tmp_path):
    assert command("export", released, "published", "--to", tmp_path / "p.sdmx.csv").status == 0
    observations, published = (
        pd.read_csv(tmp_path / "p.sdmx.csv"),
        pd.read_csv(find_revision(released).figures),
    )
    assert list(observations)[:3] == ["STRUCTURE", "STRUCTURE_ID", "ACTION"]
    wide = observations.pivot(
        index=["SERIES", "TIME_PERIOD"], columns="ADJUSTMENT", values="OBS_VALUE"
    )
    np.testing.assert_array_equal(
        wide[["N", "Y", "T"]], published[["estimate", "seasonally_adjusted", "trend"]]
    )
    assert command("export", released, "checks", "--to", tmp_path / "c.sdmx.csv").status == 2


@pytest.mark.skipif(not PYSDMX.exists(), reason="`make test` installs pysdmx.")
def test_pysdmx_reads_a_replacement_with_the_status_of_every_kind_of_figure(command, tmp_path):
    periods = [f"{year}-Q{quarter}" for year in range(2015, 2020) for quarter in (1, 2, 3, 4)]
    values = 100 * np.exp(np.random.default_rng(0).normal(0, 0.05, (4, 20)))
    wide = pd.DataFrame(dict(zip(["a", "b", "c", "short"], values, strict=True)), periods)
    estimates = wide.rename_axis("period").melt(ignore_index=False, var_name="series").reset_index()
    estimates.loc[[3, 20 + 3, 5], "value"] = np.nan
    estimates.drop([40 + 7, *range(60, 77)]).to_csv(tmp_path / "estimates.csv", index=False)
    (tmp_path / "aggregates.csv").write_text("total,part\nab,a\nab,b\n")

    def exported(*options):
        assert command("run", tmp_path, *options).status == 0
        assert command("export", tmp_path, "published", "--to", tmp_path / "p.sdmx.csv").status == 0
        action, rows = json.loads(
            subprocess.check_output(
                [sys.executable, "-c", READ_SDMX, tmp_path / "p.sdmx.csv"],
                env=os.environ | {"PYTHONPATH": str(PYSDMX)},
            )
        )
        assert action == "Replace"
        assert not pd.DataFrame(rows).eq("").any(axis=None)
        return pd.DataFrame(rows).set_index(["SERIES", "TIME_PERIOD", "ADJUSTMENT"])

    rows = exported()
    expected = {
        ("a", "2015-Q1", "Y"): "A",
        ("a", "2015-Q4", "N"): "Q",
        ("b", "2016-Q2", "T"): "Q",
        ("c", "2016-Q4", "N"): "O",
        ("ab", "2015-Q4", "N"): "E",
        ("short", "2019-Q4", "N"): "A",
        ("short", "2019-Q4", "Y"): "D",
    }
    assert {key: rows.OBS_STATUS[key] for key in expected} == expected
    assert rows.OBS_VALUE.eq("NaN").tolist() == rows.OBS_STATUS.isin(["Q", "O"]).tolist()
    filled = exported("--set", "publish.fill_blanks=true")
    assert filled.OBS_STATUS["a", "2015-Q4", "N"] == "I"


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


@pytest.mark.parametrize("ending", ["csv", "xlsx", "parquet", "sdmx.csv"])
def test_a_path_that_cannot_be_written_is_named(command, released, tmp_path, ending):
    (tmp_path / f"taken.{ending}").mkdir()
    # Not even the administrator can make a file in /proc.
    for path in filter(lambda it: it.parent.exists(), [tmp_path / "taken", Path("/proc/t")]):
        finished = command("export", released, "published", "--to", f"{path}.{ending}")
        assert (finished.status, finished.err.count("\n")) == (1, 1)
        assert finished.err.startswith(f"Error: {path}.{ending}: ")

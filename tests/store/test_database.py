import subprocess
import sys

import duckdb
import numpy as np
import pandas as pd
import pytest

from trueup import InputError
from trueup.store.database import open_database, write_database
from trueup.store.exports import csv_bytes, export_table
from trueup.store.fingerprints import fingerprint_table

TABLE = pd.DataFrame(
    {
        "series": pd.Series(["0441", "x'); DROP TABLE t; --", "小売", "NA"], dtype="str"),
        "period": pd.Series(["2020-01", None, "", "2020-02"]),
        "nothing": pd.Series([None] * 4, dtype=object),
        'odd "name"': [0.1 + 0.2, np.nan, 1e-300, -np.inf],
        "row": [4, 3, 2, 1],
        "blank": [True, False, False, True],
    }
)


@pytest.fixture
def path(tmp_path):
    folder = tmp_path / "it's [a] földer"
    folder.mkdir()
    write_database(folder / "a.duckdb", {"t": TABLE, "empty": TABLE.head(0)}, {"note": "kept"})
    return folder / "a.duckdb"


def test_tables_come_back_exactly_and_keep_their_fingerprints(path):
    with open_database(path) as database:
        table, empty = database.table("t"), database.table("empty")
        assert database.manifest() == {"note": "kept", "format_version": "2"}
    pd.testing.assert_frame_equal(
        table.drop(columns="nothing"), TABLE.drop(columns="nothing"), check_exact=True
    )
    assert fingerprint_table(table) == fingerprint_table(TABLE)
    assert fingerprint_table(empty) == fingerprint_table(TABLE.head(0))
    assert empty.dtypes.tolist() == table.dtypes.tolist()


def test_a_fingerprint_sees_the_last_digit_and_the_order():
    nudged = TABLE.replace(0.1 + 0.2, 0.3)
    variants = [TABLE, nudged, TABLE[::-1], TABLE.rename(columns={"row": "line"})]
    assert len({fingerprint_table(table) for table in variants}) == 4


def test_a_failed_write_leaves_the_old_file_and_nothing_else(path):
    before = path.read_bytes()
    with pytest.raises(duckdb.Error):
        write_database(path, {"t": TABLE, "T": TABLE}, {})
    assert path.read_bytes() == before
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize(("version", "words"), [("3", "newer trueup"), ("x", "unknown format")])
def test_another_format_is_refused(path, version, words):
    with duckdb.connect(path) as connection:
        connection.execute("UPDATE manifest SET value = ? WHERE key = 'format_version'", [version])
    with pytest.raises(InputError, match=words), open_database(path):
        pass


def test_a_damaged_file_is_refused(path):
    path.write_bytes(path.read_bytes()[:5000])
    with pytest.raises(InputError, match="damaged"), open_database(path):
        pass


@pytest.mark.skipif(sys.platform == "win32", reason="Windows does not let an open file be copied.")
def test_a_file_can_be_read_while_an_auditor_has_it_open(path):
    hold = "import duckdb, sys; c = duckdb.connect(sys.argv[1]); print(flush=True); input()"
    command = [sys.executable, "-c", hold, path]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as auditor:
        auditor.stdout.readline()
        try:
            with open_database(path) as database:
                assert len(database.table("t")) == 4
        finally:
            auditor.communicate(b"\n")


def test_csv_keeps_every_digit_and_leaves_blanks_blank():
    table = pd.DataFrame({"series": ["0441", "a,b"], "value": [0.1 + 0.2, np.nan]})
    assert csv_bytes(table) == b'series,value\n0441,0.30000000000000004\n"a,b",\n'


def test_parquet_holds_the_same_table(tmp_path):
    export_table(tmp_path / "t.parquet", TABLE)
    rows = duckdb.read_parquet(str(tmp_path / "t.parquet")).df()
    assert rows["series"].tolist() == TABLE["series"].tolist()
    np.testing.assert_array_equal(rows['odd "name"'], TABLE['odd "name"'])

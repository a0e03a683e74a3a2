import io
import tarfile
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest

from trueup import InputError
from trueup.assets.restore import restore_outputs
from trueup.audit.diff import compare
from trueup.audit.explain import explain
from trueup.audit.stored import Stored
from trueup.audit.verify import verify
from trueup.project.delivery import INPUTS
from trueup.stages.execution.workers import Workers
from trueup.stages.release import STAGES, run_stages
from trueup.store import formats
from trueup.store.database import open_database, write_database
from trueup.store.revisions import find_revision
from trueup.store.working import WorkingState

FIXTURES = Path(__file__).parent / "formats"
VERSIONS = range(1, formats.FORMAT_VERSION)
"""The formats that have been released."""


def unpacked(name, folder):
    with tarfile.open(FIXTURES / f"{name}.tar.xz") as archive:
        archive.extractall(folder, filter="data")
    return find_revision(folder)


def test_every_format_has_a_small_fixture_and_every_older_one_a_migration():
    archives = list(FIXTURES.glob("*/releases.tar.xz"))
    assert {int(path.parent.name) for path in archives} == {*VERSIONS}
    assert max(path.stat().st_size for path in archives) < 500_000
    assert set(formats.MIGRATIONS) == set(VERSIONS)


@pytest.mark.parametrize("version", VERSIONS)
def test_every_table_of_a_stored_release_opens_whole_and_exports(command, tmp_path, version):
    revision = unpacked(f"{version}/releases", tmp_path)
    before = revision.database.read_bytes()
    with open_database(revision.database) as database:
        assert database.manifest()["format_version"] == str(version)
        tables = {name: database.table(name) for name in database.names()}
    for name, rows in tables["contents"][["name", "row_count"]].to_numpy():
        assert len(tables[name]) == rows
    for name, table in tables.items():
        printed = pd.read_csv(io.StringIO(command("export", tmp_path, name).out), dtype=str)
        assert (list(printed), len(printed)) == (list(table), len(table))
    assert command("export", tmp_path, "published").out == revision.figures.read_text("utf-8")
    assert revision.database.read_bytes() == before


@pytest.mark.parametrize(
    "name", [*(f"{it}/releases" for it in VERSIONS), "without_shares", "with_secrets"]
)
def test_a_stored_release_has_every_table_of_today_and_is_audited(tmp_path, name):
    old = unpacked(name, tmp_path)
    stored = Stored.read(old)
    for stage in STAGES:
        for spec in stage.tables:
            assert {*spec.types} <= {*stored.tables[spec.name]}, spec.name
    for title, table in stored.as_written().items():
        if title not in ("contents", "forecasts"):  # The first forecasts are now the signals'.
            pd.testing.assert_frame_equal(stored.tables[title][table.columns], table)
    verified = verify(old, Workers())
    assert (verified.altered, verified.refusal) == ([], "")
    series, period, estimate = stored.tables["published"].dropna().iloc[-1, :3]
    assert explain(stored, series, period).steps[-1].value == estimate
    keys = restore_outputs(old, WorkingState(tmp_path, old.release))
    assert list(keys) == list(INPUTS)
    later = replace(
        stored, tables=stored.tables | run_stages(stored.inputs, stored.settings, Workers())
    )
    revised = compare(stored, later, Workers()).revisions
    # Every fixture is older than today's methods. So none reproduces, all of its revision is due to
    # the software, and that revision is far smaller than a misread table would make it.
    assert not verified.passed
    assert verified.maker
    estimates = revised[revised["figure"] == "estimate"]
    assert 1e-4 < estimates["percent"].abs().median() < 2
    assert estimates["software"].tolist() == pytest.approx(estimates["revision"].tolist())


@pytest.mark.parametrize("version", VERSIONS)
def test_a_revision_policy_follows_on_from_a_stored_release(command, tmp_path, version):
    old = unpacked(f"{version}/releases", tmp_path)
    with open_database(old.database) as database:
        for name, content in database.table("input_files")[["name", "content"]].to_numpy():
            (tmp_path / name).write_bytes(content)
    estimates, month = pd.read_csv(tmp_path / "estimates.csv"), pd.Period(old.release) + 1
    latest = estimates[estimates["period"] == str(month - 12)].assign(period=str(month))
    pd.concat([estimates, latest]).to_csv(tmp_path / "estimates.csv", index=False)
    policy = ("--set", "revision.models=freeze", "--set", "revision.window=3")
    assert command("run", tmp_path, *policy).status == 0
    new = Stored.read(find_revision(tmp_path))
    assert set(new.tables["models"]["policy"]) == {"frozen"}
    closed = f"period <= '{month - 3}'"
    then, now = (
        it.tables["published"].query(closed).reset_index(drop=True)
        for it in (Stored.read(old), new)
    )
    pd.testing.assert_frame_equal(now, then, check_exact=True)


def test_migrations_are_applied_in_order_and_leave_the_file_alone(tmp_path, monkeypatch):
    path, now = tmp_path / "old.duckdb", formats.FORMAT_VERSION
    write_database(path, {"t": pd.DataFrame({"cv": [3.0, 1.0, 2.0]})}, {})
    before = path.read_bytes()
    monkeypatch.setattr(formats, "FORMAT_VERSION", now + 2)
    with pytest.raises(InputError, match="unknown format"), open_database(path):
        pass
    steps = {
        now + 1: "UPDATE t SET se = 2 * se; CREATE TABLE added (a INTEGER)",
        now: "ALTER TABLE t RENAME cv TO se",
    }
    monkeypatch.setattr(formats, "MIGRATIONS", steps)
    with open_database(path) as database:
        assert database.names() == ["added", "manifest", "t"]
        assert database.table("t").to_dict("list") == {"se": [6.0, 2.0, 4.0]}
    assert path.read_bytes() == before


def test_the_secrets_of_format_1_stay_hidden_and_the_next_release_keeps_them(command, tmp_path):
    """That release marked apparel in its last two months, and withheld their total."""
    old = unpacked("with_secrets", tmp_path)
    tables = Stored.read(old).tables
    marked = tables["suppressions"].query("reason == 'confidential'")
    assert marked["period"].tolist() == ["2025-05", "2025-06"]
    assert verify(old, Workers()).altered == []
    shown = pd.read_csv(io.StringIO(command("export", tmp_path, "signal").out))
    assert shown.query("series == 'apparel'")["value"].isna().all()
    for name, content in tables["input_files"][["name", "content"]].to_numpy():
        (tmp_path / name).write_bytes(content)
    estimates = pd.read_csv(tmp_path / "estimates.csv").drop(columns="confidential")
    estimates.to_csv(tmp_path / "estimates.csv", index=False)
    assert command("run", tmp_path).status == 0
    now = Stored.read(find_revision(tmp_path)).tables["published"]
    blank = now[now["estimate"].isna() & (now["period"] >= "2025-05")]
    assert blank["series"].tolist() == ["apparel", "apparel", "total", "total"]

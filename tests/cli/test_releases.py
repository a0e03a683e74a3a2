import hashlib
import io
import shutil

import duckdb
import pandas as pd

from trueup.project import Project
from trueup.project.delivery import INPUTS
from trueup.stages.execution.workers import Workers
from trueup.stages.release import run_stages
from trueup.store.revisions import find_revision, list_revisions

LINEAR = "model.transform=none"


def read(text):
    return pd.read_csv(io.StringIO(text), dtype={"series": str})


def published_bytes(folder):
    return {path: path.read_bytes() for path in (folder / "releases").rglob("*") if path.is_file()}


def test_a_revision_holds_its_inputs_every_table_and_the_figures_of_the_python_api(released):
    revision = find_revision(released)
    files = {path.name for path in revision.folder.iterdir()}
    assert files == {"release.duckdb", "published.csv", "report.html"}
    project = Project.open(released)
    delivered = project.deliver().inputs
    made = run_stages({kind: delivered[kind][kind] for kind in INPUTS}, project.settings, Workers())
    pd.testing.assert_frame_equal(
        read(revision.figures.read_text()).drop(columns="flags"),
        made["published"].drop(columns="flags"),
        check_exact=True,
        check_dtype=False,
    )
    with duckdb.connect(revision.database, read_only=True) as connection:
        stored = {name for (name,) in connection.sql("SHOW TABLES").fetchall()}
        snapshots = connection.sql("SELECT name, sha256, content FROM input_files").fetchall()
    assert stored >= {name for name in made if not name.endswith("_remarks")}
    assert stored >= {"remarks", "settings", "checks", "versions"}
    assert len(snapshots) == 4
    for name, digest, content in snapshots:
        assert content == (released / name).read_bytes()
        assert digest == hashlib.sha256(content).hexdigest()


def test_the_same_figures_saved_differently_make_no_revision(command, released):
    before = published_bytes(released)
    header, *rows = (released / "estimates.csv").read_text().splitlines()
    (released / "estimates.csv").write_bytes("\r\n".join([header, *rows[::-1]]).encode())
    shutil.rmtree(released / ".trueup")
    status, out, _ = command(
        "run", released, "--set", "run.threads=1", "--set", "approval.required=true"
    )
    assert status == 0
    assert "no revision was made" in out
    assert published_bytes(released) == before


def test_a_rerun_from_a_stage_becomes_r2_and_equals_a_whole_run(command, released):
    before = published_bytes(released)
    status, out, err = command("run", released, "--from", "models", "--set", LINEAR)
    assert status == 0
    assert "/r2." in out
    assert "standard_errors" not in err
    first, second = list_revisions(released)
    assert first.figures.read_bytes() != second.figures.read_bytes()
    assert published_bytes(released).items() > before.items()
    assert "no revision was made" in command("run", released, "--set", LINEAR).out


def test_a_setting_of_a_reused_stage_cannot_be_changed(command, released):
    status, _, err = command("run", released, "--from", "reconciled", "--set", LINEAR)
    assert status == 2
    assert "Run the release from models" in err


def test_a_rerun_from_a_stage_uses_the_snapshot_and_says_so(command, released):
    (released / "benchmarks.csv").unlink()
    out = command("run", released, "--from", "published").out
    assert "no revision was made" in out
    assert "input files have changed" in out


def test_an_earlier_quarter_of_a_quarterly_survey_is_released(command, tmp_path):
    rows = [f"0441,{1990 + t // 4}-Q{t % 4 + 1},{100 + t + t * t % 7},2" for t in range(32)]
    (tmp_path / "estimates.csv").write_text("\n".join(["series,period,value,se", *rows]))
    assert "Published 1997-Q2/r1." in command("run", tmp_path, "--release", "1997-Q2").out
    figures = read(command("export", tmp_path, "published").out)
    assert figures[["series", "period"]].iloc[-1].tolist() == ["0441", "1997-Q2"]


def test_export_prints_any_stored_table(command, released, tmp_path):
    revision = find_revision(released)
    printed = command("export", released, "published", "--release", revision.name).out
    assert printed == revision.figures.read_text()
    contents = read(command("export", released, "contents").out).set_index("name")
    assert command("export", released, "signal", "--to", tmp_path / "s.parquet").status == 0
    rows = duckdb.read_parquet(str(tmp_path / "s.parquet")).df()
    assert len(rows) == contents.loc["signal", "row_count"]


def test_export_refuses_what_it_cannot_do(command, released):
    before = published_bytes(released)
    for arguments, words in [
        (["publish"], "Did you mean published?"),
        (["published", "--release", "1999-01"], "no release 1999-01"),
        (["published", "--to", released / "x.doc"], ".csv or .parquet"),
        (["signal", "--to", find_revision(released).figures], "never change"),
    ]:
        status, _, err = command("export", released, *arguments)
        assert status == 2
        assert words in err
    assert published_bytes(released) == before


def test_read_prints_clean_csv(command, tmp_path):
    (tmp_path / "e.csv").write_text("series,period,value\n0441,2020-02,\n0441,2020-01,1.5\n")
    status, out, _ = command("read", tmp_path / "e.csv")
    assert (status, out) == (0, "series,period,value\n0441,2020-01,1.5\n0441,2020-02,\n")


def test_the_demo_is_published_and_says_where_its_report_is(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    status, out, _ = command("demo")
    assert status == 0
    assert "40 series" in out
    assert str(find_revision(tmp_path / "demo").report.relative_to(tmp_path)) in out


def test_a_rerun_from_benchmarking_can_take_another_method(command, released):
    finished = command("run", released, "--from", "benchmarked", "--set", "benchmark.method=denton")
    assert finished.status == 0, finished.err
    assert ",denton," in command("export", released, "benchmark_methods").out

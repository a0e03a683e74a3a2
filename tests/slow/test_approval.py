import io
import shutil
from dataclasses import replace

import dagster as dg
import duckdb
import pandas as pd
import pytest
from sound_release import sound_tables

from trueup import InputError
from trueup.assets.checks.check import run_suite
from trueup.assets.checks.suites import SUITES
from trueup.assets.lineage import BrokenPromiseError, require_known_waivers, sound_ancestry
from trueup.assets.restore import restore_outputs
from trueup.audit.approval import draft_code
from trueup.pipelines import job
from trueup.pipelines.instance import dagster_home
from trueup.project import Project
from trueup.settings import Settings
from trueup.stages import publish
from trueup.stages.release import STAGES
from trueup.store.revisions import find_draft, find_revision, list_drafts, list_revisions
from trueup.store.working import WorkingState

REASON = "Agreed with the <chief> statistician"


def exported(command, folder, table):
    return pd.read_csv(io.StringIO(command("export", folder, table).out))


def waiving(release, stage, check, reason=REASON):
    return Settings.parse({"waivers": {release: {stage: {check: reason}}}})


@pytest.mark.parametrize(
    ("waiver", "words"),
    [
        (("2021-Q4", "published", "blanks_stay_blank"), "cannot be waived"),
        (("2021-Q4", "models", "schema"), "cannot be waived"),
        (("2021-Q4", "published", "parts_add_up", " "), "no reason"),
        (("2021", "published", "parts_add_up"), "not a release"),
        (("2021-Q4", "publish", "parts_add_up"), "Did you mean published?"),
        (("2021-Q4", "published", "part_add_up"), "Did you mean parts_add_up?"),
        (("2021-Q4", "models", "diagnostics"), "no blocking check"),
    ],
)
def test_a_waiver_that_cannot_apply_is_refused(waiver, words):
    with pytest.raises(InputError, match=words):
        require_known_waivers(waiving(*waiver))


@pytest.mark.parametrize(
    ("release", "stage", "blocked"),
    [
        ("2021-Q4", "reconciled", {"benchmarks_met"}),
        ("2021-Q3", "reconciled", {"benchmarks_met", "parts_add_up"}),
        ("2021-Q4", "published", {"benchmarks_met", "parts_add_up"}),
    ],
)
def test_a_waiver_covers_one_check_of_one_stage_of_one_release(release, stage, blocked):
    tables = sound_tables()
    tables["reconciled"].loc[tables["reconciled"]["series"] == "north", "value"] += 1
    settings = waiving(release, stage, "parts_add_up")
    checks, _ = run_suite("reconciled", SUITES["reconciled"], tables, settings)
    assert set(checks.query("blocking and not passed")["name"]) == blocked


def test_a_waived_failure_is_published_with_its_reason(command, released, monkeypatch):
    def spoil(data):
        tables = publish.STAGE.compute(data)
        tables["movements"].loc[1, "change"] += 1
        return tables

    release = find_revision(released).release
    monkeypatch.setattr(
        job, "STAGES", [replace(s, compute=spoil) if s is publish.STAGE else s for s in STAGES]
    )
    waiver = f"waivers.{release}.published.movements_agree={REASON}"
    status, out, err = command("run", released, "--from", "published", "--set", waiver)
    assert status == 0, err
    assert f"published, movements_agree: {REASON}" in out
    assert exported(command, released, "waivers").to_numpy().tolist() == [
        [release, "published", "movements_agree", REASON]
    ]
    failed = exported(command, released, "checks").query("blocking and not passed")
    assert failed["name"].tolist() == ["movements_agree"]
    assert "the &lt;chief&gt; statistician" in find_revision(released).report.read_text("utf-8")
    with dg.DagsterInstance.from_config(str(dagster_home(released))) as instance:
        assert instance.get_runs()[0].is_success

    # The waived table, in the working state or restored from its revision, needs its waiver.
    state, settings = WorkingState(released, release), Project.open(released, [waiver]).settings
    for keys in (state.latest(["published"]), restore_outputs(find_revision(released), state)):
        assert len(sound_ancestry(state, keys, settings)["published"].waived()) == 1
        with pytest.raises(BrokenPromiseError, match="movements_agree"):
            sound_ancestry(state, keys, Project.open(released).settings)


def test_only_the_draft_that_was_read_is_published(command, outdated, tmp_path):
    run = ("run", outdated, "--set", "approval.required=true", "--from")
    assert "held for approval" in command(*run, "published").out
    old = draft_code(find_draft(outdated))
    assert command(*run, "reconciled", "--set", "publish.round_to=0.01").status == 0
    (draft,) = list_drafts(outdated)
    figures = draft.figures.read_bytes()
    assert "awaits approval" in draft.report.read_text("utf-8")
    assert command("clean", outdated).status == 0
    assert [path.name for path in (outdated / ".trueup").iterdir()] == ["locks"]
    assert command("approve", outdated, "--by", "Ada", "--draft", old).status == 2
    assert command("approve", outdated, "--by", " ").status == 2

    for table, edit in {"published": "estimate = estimate + 1", "checks": "failed = 7"}.items():
        edited = shutil.copytree(outdated, tmp_path / table)
        with duckdb.connect(find_draft(edited).database) as connection:
            connection.execute(f"UPDATE {table} SET {edit}")
        assert "has been edited" in command("approve", edited, "--by", "Ada").err
        assert len(list_revisions(edited)) == len(list_revisions(outdated)) == 1

    status, _, err = command("approve", outdated, "--by", "Ada", "--draft", draft_code(draft))
    assert status == 0, err
    first, second = list_revisions(outdated)
    assert second.figures.read_bytes() == figures != first.figures.read_bytes()
    manifest = exported(command, outdated, "manifest").set_index("key")["value"]
    assert manifest["approved_by"] == "Ada"
    assert manifest["approved_at"] >= manifest["drafted_at"]
    assert "approved by Ada" in second.report.read_text("utf-8")
    assert "no draft" in command("approve", outdated, "--by", "Ada").err

"""Trying, approving, correcting and withdrawing, on the template project."""

import json
import os
import shutil
import subprocess
import sys

import openpyxl
import pandas as pd
import pytest

import trueup
from trueup.audit.approval import draft_code
from trueup.store.files import whole_file
from trueup.store.revisions import find_draft, find_revision, list_revisions

LAST = "2025-06"
SIGN_OFF = "[approval]\nrequired = true\n"


def correct(folder, factor=1.01, period="2025-03", name="corrections.csv"):
    (folder / name).write_text(
        f"series,period,factor,reason\nfood,{period},{factor},Late returns\n"
    )
    return folder / name


def edit_estimates(folder, change):
    path = folder / "estimates.csv"
    change(pd.read_csv(path)).to_csv(path, index=False)


def marked(estimates):
    secret = (estimates["series"] == "home") & (estimates["period"] == "2024-03")
    return estimates.assign(confidential=secret.map({True: "yes", False: ""}))


def cover(folder, name):
    sheet = openpyxl.load_workbook(folder / "workbooks" / f"{name}.xlsx")["Cover"]
    return " ".join(str(cell.value) for cell in sheet["A"])


def contents(folder):
    files = (it for it in folder.rglob("*") if it.is_file() and "studies" not in it.parts)
    return {path: path.read_bytes() for path in files}


def test_a_trial_shows_what_a_run_would_publish_and_touches_nothing(command, released, tmp_path):
    before, proposed = contents(released), correct(tmp_path, 1.2, name="proposed.csv")
    done = command("try", released, "--corrections", proposed, "--set", "model.smooth=false")
    assert done.status == 0
    assert contents(released) == before
    figures = pd.read_csv(released / "studies/try/figures.csv").query("figure == 'estimate'")
    assert "model.smooth=false" in (released / "studies/try/index.html").read_text()
    correct(released, 1.2)
    command("run", released, "--set", "model.smooth=false", "--set", "approval.required=true")
    for side, name in (("without", f"{LAST}/r1"), ("with", f"{LAST}/draft")):
        published = trueup.load(released, name).published
        assert figures[side].tolist() == pytest.approx(published["estimate"].tolist(), rel=1e-9)


def test_a_trial_of_nothing_is_of_the_projects_own_corrections(command, released):
    assert "nothing to try" in command("try", released).err
    correct(released, 1.2)
    assert command("try", released, "--set", "run.threads=1").status == 0
    summary = pd.read_csv(released / "studies/try/summary.csv").set_index("series")
    assert summary.loc["food", "worst"] == "2025-03"
    assert summary.index[0] == "total"


def test_a_stale_draft_is_refused_until_the_files_say_the_same_again(command, released):
    settings, estimates = released / "trueup.toml", released / "estimates.csv"
    settings.write_text(SIGN_OFF)
    correct(released)
    command("run", released)
    original = estimates.read_bytes()
    for spoil, words in (
        (lambda: correct(released, 1.02), "corrections.csv changed since"),
        (lambda: edit_estimates(released, marked), "estimates.csv changed since"),
        (lambda: settings.write_text(f"{SIGN_OFF}[model]\nsmooth = false\n"), "model.smooth"),
    ):
        spoil()
        refused = command("approve", released, "--by", "Ann")
        assert (refused.status, words in refused.err) == (2, True)
        settings.write_text(f"# Reviewed.\n{SIGN_OFF}")
        estimates.write_bytes(original)
        correct(released)
    header, *rows = original.splitlines(keepends=True)
    estimates.write_bytes(b"".join([header, *reversed(rows)]))
    assert command("approve", released, "--by", "Ann").status == 0


def test_a_draft_that_replaced_anothers_must_be_named(command, released):
    (released / "trueup.toml").write_text(SIGN_OFF)
    correct(released)
    command("run", released, "--by", "Ann")
    reviewed = draft_code(find_draft(released))
    command("run", released, "--by", "Bo", "--set", "model.smooth=false")
    assert "made by Bo with model.smooth=false" in find_draft(released).report.read_text()
    refused = command("approve", released, "--by", "Cy")
    assert (refused.status, f"draft {reviewed}, made by Ann" in refused.err) == (2, True)
    assert command("approve", released, "--by", "Cy", "--draft", reviewed).status == 2
    command("run", released, "--by", "Ann")
    assert command("approve", released, "--by", "Cy", "--draft", reviewed).status == 0


def test_a_grave_surprise_goes_out_only_with_a_reason(command, released):
    correct(released, 10, LAST)
    assert "--reason TEXT" in command("run", released).out
    assert "grave surprise" in command("approve", released, "--by", "Ann").err
    assert command("approve", released, "--by", "Ann", "--reason", "It is <real>.").status == 0
    assert "It is &lt;real&gt;." in find_revision(released).report.read_text()


@pytest.mark.parametrize(
    "how", ["mark", "mark, and a broken file", "benchmark, and a broken file", "rule"]
)
def test_a_rerun_does_not_publish_what_is_confidential_today(command, outdated, how):
    if "broken" in how:
        (outdated / "corrections.csv").write_text("No use.")
    if "benchmark" in how:
        rows = pd.read_csv(outdated / "benchmarks.csv")
        rows.assign(confidential=rows.index == 0).to_csv(outdated / "benchmarks.csv", index=False)
    elif how == "rule":
        (outdated / "trueup.toml").write_text("[disclosure]\nthreshold = 3\n")
        edit_estimates(outdated, lambda rows: rows.assign(contributors=5))
        command("run", outdated)
        shutil.rmtree(outdated / "releases" / LAST / "r2")
        edit_estimates(outdated, lambda rows: rows.assign(contributors=2))
    else:
        edit_estimates(outdated, marked)
    refused = command("run", outdated, "--release", LAST, "--from", "protected")
    assert refused.status == 2
    assert "could give a secret away" in refused.err
    assert len(list_revisions(outdated)) == 1


def test_an_erratum_says_what_it_replaces_and_a_withdrawal_takes_it_back(command, released):
    correct(released)
    command("run", released, "--reason", "Late returns came in.")
    command("workbook", released)
    for text in (find_revision(released).report.read_text(), cover(released, f"{LAST}-r2")):
        for words in (f"replaces {LAST}/r1", "Late returns came in.", "corrections: 1 new"):
            assert words in text
    why = "--by", "Ann", "--reason", "They were last year's."
    assert command("withdraw", released, "--release", LAST, *why).status == 0
    assert find_revision(released).name == find_revision(released, LAST).name == f"{LAST}/r1"
    assert "already" in command("withdraw", released, "--release", f"{LAST}/r2", *why).err
    checked = command("verify", released, "--release", f"{LAST}/r2")
    assert (checked.status, "withdrawn by Ann" in checked.err) == (0, True)
    command("workbook", released, "--release", f"{LAST}/r2")
    assert "They were last year's." in cover(released, f"{LAST}-r2")
    latest = command("sql", released, "SELECT DISTINCT revision FROM published WHERE latest").out
    assert latest.split() == ["revision", "1"]
    assert f"No figure differs from {LAST}/r2" in command("run", released).err
    correct(released, 1.005)
    assert f"replaces {LAST}/r2, which was withdrawn" in command("run", released).out


def test_a_draft_does_not_bring_withdrawn_figures_back_without_a_reason(command, released):
    correct(released, 1)
    command("run", released, "--set", "approval.required=true")
    command("withdraw", released, "--release", LAST, "--by", "Ann", "--reason", "Wrong.")
    assert "No figure differs" in command("approve", released, "--by", "Bo").err
    assert command("approve", released, "--by", "Bo", "--reason", "They were right.").status == 0
    assert "r1, which was withdrawn" in find_revision(released).report.read_text()


def test_the_next_release_follows_what_stands_and_quotes_it_as_published(command, tmp_path):
    folder = tmp_path / "survey"
    command("init", folder)
    (folder / "trueup.toml").write_text("[revision]\nwindow = 2\n")
    for release in ("2025-04", "2025-05"):
        command("run", folder, "--release", release)
    command("withdraw", folder, "--release", "2025-05", "--by", "Ann", "--reason", "Too early.")
    edit_estimates(folder, lambda rows: rows.eval("value = value * (1 + (period > '2024') / 4)"))
    command("run", folder, "--set", "post_adjust.method=proration")
    made = trueup.load(folder)
    assert made.tables["previous"]["release"].item() == "2025-04/r1"
    page = find_revision(folder).report.read_text()
    assert "setting post_adjust.method" in page.partition("Since then")[2][:400]

    steps = json.loads(command("explain", folder, "food", LAST, "--json").out)["steps"]
    shift = made.tables["window_shifts"].query("series == 'food'")["shift"].iloc[-1]
    assert (steps[-1]["stage"], steps[-1]["change"]) == ("window", pytest.approx(shift))
    command("diff", folder, "2025-04", LAST, "--to", tmp_path / "diff.csv")
    closed = pd.read_csv(tmp_path / "diff.csv").query("figure == 'estimate' and period > '2024'")
    assert (closed["revision"] == 0).all()
    assert (closed["window"] < -0.1 * closed["before"]).all()
    assert (closed["settings"].abs() < 0.05 * closed["window"].abs()).all()


def test_the_report_gives_the_last_releases_change_over_its_own_level(command, tmp_path):
    folder = tmp_path / "survey"
    command("init", folder)
    (folder / "trueup.toml").write_text("")
    command("run", folder, "--release", "2025-05")
    then = trueup.load(folder).published.query("series == 'total'")["seasonally_adjusted"]
    edit_estimates(folder, lambda rows: rows.eval("value = value / 10").eval("se = se / 10"))
    (folder / "benchmarks.csv").unlink()
    command("run", folder)
    table = find_revision(folder).report.read_text().partition("Adjusted change")[2]
    for change in then.pct_change().tail(3):
        assert f'<td class="number">{change:+z.1%}</td>' in table.partition("</table>")[0]


@pytest.mark.parametrize(
    "target", ["estimates.csv", "corrections.csv", f"releases/{LAST}/r1/published.csv", "link.csv"]
)
@pytest.mark.parametrize("source", ["", f"releases/{LAST}/r1"])
def test_an_export_never_overwrites_an_input_or_a_revision(command, released, source, target):
    os.link(released / "benchmarks.csv", released / "link.csv")
    before = contents(released)
    assert command("export", released / source, "movements", "--to", released / target).status == 2
    assert contents(released) == before


@pytest.mark.skipif(sys.platform == "win32", reason="It stops a process by a signal.")
@pytest.mark.parametrize("signal", ["SIGTERM", "SIGKILL"])
def test_a_stopped_export_leaves_nothing_once_the_next_is_written(tmp_path, signal):
    script = (
        "import os, signal, pathlib\n"
        "from trueup.cli.targets import tidy_if_stopped\n"
        "from trueup.store.files import whole_file\n"
        "with tidy_if_stopped(), whole_file(pathlib.Path('out.csv')) as draft:\n"
        "    draft.write_text('half')\n"
        f"    os.kill(os.getpid(), signal.{signal})\n"
    )
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=False)
    assert len([*tmp_path.iterdir()]) == (signal == "SIGKILL")
    with whole_file(tmp_path / "next.csv") as draft:
        draft.write_text("whole")
    assert [path.name for path in tmp_path.iterdir()] == ["next.csv"]

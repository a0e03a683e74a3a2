import shutil
import sys
import time

import pytest
from playwright.sync_api import expect, sync_playwright
from services import ask, served

from trueup.assets.snapshots import ORDER
from trueup.stages.release import STAGES
from trueup.store.revisions import find_revision, list_revisions

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="It stops the server by a signal.")

CHROMIUM = shutil.which("chromium") or shutil.which("google-chrome")
QUIET = [
    *("--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update"),
]
PATIENCE = 300
RUNS = "{ runsOrError { ... on Runs { results { runId parentRunId status stepKeysToExecute } } } }"
REEXECUTE = """mutation ($run: String!, $strategy: ReexecutionStrategy!) {
  launchRunReexecution(reexecutionParams: {parentRunId: $run, strategy: $strategy}) { __typename }
}"""


def finished_runs(address, count):
    """Wait until the server has this many finished runs, and return them, the latest first."""
    for _ in range(PATIENCE):
        try:
            runs = ask(address, RUNS)["results"]
        except OSError:
            runs = []
        if sum(run["status"] in {"SUCCESS", "FAILURE"} for run in runs) == count:
            return runs
        time.sleep(1)
    pytest.fail(f"The runs are {runs}.")


def reexecute_from_benchmarking(page, address, run):
    page.goto(f"{address}/runs/{run}")
    # One step reads all the inputs, and one makes the revision.
    page.get_by_text(f"Succeeded ({len(STAGES) + 2})").click()
    page.get_by_text("benchmarked", exact=True).first.click()
    launch = page.get_by_role("button", name="Re-execute").first
    launch.locator("..").get_by_role("img", name="arrow_drop_down").click()
    page.get_by_text("From selected", exact=True).click()


@pytest.mark.skipif(CHROMIUM is None, reason="Chromium is not on the PATH.")
def test_a_command_line_run_is_reexecuted_from_benchmarking_in_the_browser(released, tmp_path):
    name, figures = find_revision(released).name, find_revision(released).figures.read_bytes()
    shutil.rmtree(released / "releases")
    (released / "benchmarks.csv").unlink()
    (released / "trueup.toml").write_text("[publish]\nround_to = 10\n")
    with served(released) as (_, address), sync_playwright() as playwright:
        (first,) = finished_runs(address, 1)
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=QUIET)
        page = browser.new_page(locale="en-US", viewport={"width": 1500, "height": 1000})
        page.set_default_timeout(PATIENCE * 1000)
        reexecute_from_benchmarking(page, address, first["runId"])
        page.wait_for_url(lambda url: first["runId"] not in url)
        page.goto("about:blank")  # A live log would take the processor from the run.
        second, _ = finished_runs(address, 2)
        assert (second["status"], second["parentRunId"]) == ("SUCCESS", first["runId"])
        assert set(second["stepKeysToExecute"]) == {
            *ORDER[ORDER.index("benchmarked") :],
            "revision",
        }
        page.goto(f"{address}/assets/benchmarked?view=events")
        page.get_by_role("link", name=second["runId"][:8]).first.wait_for()
        page.get_by_text("[Show Markdown]").click()
        plot = page.get_by_role("img", name="plot", exact=True)
        plot.wait_for()
        expect(plot).to_have_js_property("naturalWidth", 480)
        page.screenshot(path=tmp_path / "materialisation.png")
        page.goto(f"{address}/assets/revision?view=events")
        page.get_by_text(name, exact=True).first.wait_for()
    assert find_revision(released).figures.read_bytes() == figures


def test_a_failed_run_is_reexecuted_from_its_failure_and_whole(command, released):
    figures = find_revision(released).figures.read_bytes()
    shutil.rmtree(released / "releases")
    (released / "releases").write_text("A file is in the way.")
    assert command("run", released).status == 1
    (released / "releases").unlink()
    (released / "estimates.csv").write_text("Today's file is no use.")
    with served(released) as (_, address):
        failed, _ = finished_runs(address, 2)
        ask(address, REEXECUTE, run=failed["runId"], strategy="FROM_FAILURE")
        resumed = finished_runs(address, 3)[0]
        assert (resumed["status"], resumed["stepKeysToExecute"]) == ("SUCCESS", ["revision"])
        ask(address, REEXECUTE, run=resumed["runId"], strategy="ALL_STEPS")
        assert finished_runs(address, 4)[0]["status"] == "SUCCESS"
    assert [found.figures.read_bytes() for found in list_revisions(released)] == [figures]


def test_a_read_only_ui_shows_runs_and_launches_none(released):
    with served(released, "--read-only") as (_, address):
        (run,) = finished_runs(address, 1)
        answer = ask(address, REEXECUTE, run=run["runId"], strategy="ALL_STEPS")
    assert answer == {"__typename": "UnauthorizedError"}


@pytest.mark.skipif(CHROMIUM is None, reason="Chromium is not on the PATH.")
def test_a_runs_page_says_what_was_held_ignored_or_refused(outdated):
    (outdated / "trueup.toml").write_text("[approval]\nrequired = true\n")
    (outdated / "corrections.csv").write_text(
        "series,period,factor,reason\nfood,2025-03,1.1,Late\n"
    )
    with served(outdated) as (_, address), sync_playwright() as playwright:
        (first,) = finished_runs(address, 1)
        ask(address, REEXECUTE, run=first["runId"], strategy="ALL_STEPS")
        held = finished_runs(address, 2)[0]
        (outdated / "trueup.toml").write_text("[approval]\nrequird = true\n")
        ask(address, REEXECUTE, run=first["runId"], strategy="ALL_STEPS")
        refused = finished_runs(address, 3)[0]
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=QUIET)
        page = browser.new_page(locale="en-US", viewport={"width": 1500, "height": 1000})
        for run, notices in (
            (held, ["NOT PUBLISHED", "corrections.csv changed since"]),
            (refused, ["Did you mean required?"]),
        ):
            page.goto(f"{address}/runs/{run['runId']}")
            for notice in notices:
                expect(page.get_by_text(notice).last).to_be_in_viewport(timeout=PATIENCE * 1000)
        # Dagster adds its own frames to any failure, but the message leads and is a step's.
        expect(page.get_by_text("Steps failed: ['inputs']")).to_be_in_viewport()

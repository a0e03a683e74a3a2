"""The report in headless Chromium."""

import shutil
from pathlib import Path

import pandas as pd
import pytest
from playwright.sync_api import expect, sync_playwright

from trueup.audit.report import render_report
from trueup.audit.stored import Stored
from trueup.data import write_demo
from trueup.store.revisions import find_revision

CHROMIUM = shutil.which("chromium") or shutil.which("google-chrome")
QUIET = ["--disable-gpu", "--disable-background-networking", "--disable-component-update"]
RETAIL = Path(__file__).parents[3] / "shared/data/real/us_retail"


def browse(report, name):
    """Search for a series and open it, then every other; return that series' charts' titles."""
    troubles, requests = [], []
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=CHROMIUM, args=QUIET).new_page(
            locale="en-US"
        )
        page.on("console", lambda message: troubles.append(message.text))
        page.on("pageerror", lambda error: troubles.append(str(error)))
        page.on("dialog", lambda dialog: troubles.append(dialog.message) or dialog.dismiss())
        page.on("request", lambda request: requests.append(request.url.partition("#")[0]))
        page.goto(report.as_uri())
        page.get_by_role("searchbox").fill(name.upper())
        assert all(
            name.lower() in it.lower() for it in page.locator("#listing a").all_text_contents()
        )
        page.locator("#listing").get_by_role("link", name=name, exact=True).click()
        expect(page.locator("#detail h1")).to_have_text(name)
        titles = page.locator("#detail h3").all_text_contents()
        page.evaluate("INDEX.series.forEach((_, place) => showSeries(place, place % 2 * 8))")
        page.get_by_role("link", name="All series").click()
        expect(page.get_by_role("searchbox")).to_be_visible()
    assert troubles == []
    assert set(requests) == {report.as_uri()}
    return set(titles)


@pytest.mark.parametrize("survey", ["demo", "us_retail"])
def test_a_series_is_found_and_opened_without_errors_or_requests(command, tmp_path, survey):
    if survey == "demo":
        write_demo(tmp_path)
    elif RETAIL.exists():
        for name in ("estimates.csv", "benchmarks.csv", "aggregates.csv"):
            shutil.copyfile(RETAIL / name, tmp_path / name)
    else:
        pytest.skip("the public data sets are not beside the project")
    assert command("run", tmp_path).status == 0
    name = pd.read_csv(tmp_path / "benchmarks.csv", dtype=str).series[0]
    titles = browse(find_revision(tmp_path).report, name)
    assert {
        "Survey and signal",
        "Benchmark-to-indicator ratio",
        "Normal Q-Q plot",
        "CUSUM",
    } <= titles
    assert any(title.startswith("Seasonal subplots") for title in titles)


def test_markup_in_a_name_is_shown_and_not_run(released, tmp_path):
    stored, name = Stored.read(find_revision(released)), "</script><img src=x onerror=alert(1)>小売"
    old = stored.tables["models"].series[0]
    tables = {
        title: table.replace({"series": {old: name}}) if "series" in table else table
        for title, table in stored.tables.items()
    }
    (tmp_path / "page.html").write_text(render_report(tables, stored.manifest), encoding="utf-8")
    assert "Survey and signal" in browse(tmp_path / "page.html", name)

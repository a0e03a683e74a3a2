"""The report in headless Chromium."""

import re
import shutil
from pathlib import Path
from urllib.parse import quote
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect, sync_playwright

from trueup.audit.report import render_report
from trueup.audit.stored import Stored
from trueup.data import write_demo
from trueup.plotting import STYLES, Chart, Layer
from trueup.store.revisions import find_revision

CHROMIUM = shutil.which("chromium") or shutil.which("google-chrome")
QUIET = ["--disable-gpu", "--disable-background-networking", "--disable-component-update"]
RETAIL = Path(__file__).parents[3] / "shared/data/real/us_retail"


def heading(folder, name):
    """Return a series' title, or its name if the project has no labels."""
    labels = folder / "labels.csv"
    return pd.read_csv(labels, index_col="series")["title"][name] if labels.exists() else name


def browse(folder, report, name):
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
        expect(page.locator("#detail h1")).to_have_text(heading(folder, name))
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
    titles = browse(tmp_path, find_revision(tmp_path).report, name)
    assert {
        "Survey and signal",
        "Benchmark-to-indicator ratio",
        "Normal Q-Q plot",
        "CUSUM",
    } <= titles
    assert any(title.startswith("Seasonal subplots") for title in titles)


def elements(svg):
    """Return all that an SVG says: its words, and apart from them its coordinates."""
    nodes = list(ElementTree.fromstring(svg).iter())
    said = repr([(node.tag, sorted(node.attrib.items())) for node in nodes])
    number = r"\d+(?:\.\d+)?"
    words = re.sub(number, "", said), [node.text for node in nodes]
    return words, np.array(re.findall(number, said), dtype=float)


def test_the_page_s_script_and_python_draw_a_chart_alike(released):
    random = np.random.default_rng(0)
    months = [f"{2000 + t // 12}-{t % 12 + 1:02}" for t in range(5, 240)]
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=CHROMIUM, args=QUIET).new_page()
        page.goto(find_revision(released).report.as_uri())
        for level, spread in [(0, 1), (500, 30), (3e9, 1e9), (-7, 0), (0, 2e-6), (4e6, 1)]:
            for periods in (months, months[:4], []):
                layers, length = [], len(periods) or 30
                for name, style in STYLES.items():
                    heights = {"band": 2, "span": 0}.get(style.shape, 1)
                    values = level + spread * random.normal(size=(length, heights))
                    points = np.c_[np.arange(length), values]
                    points[2] = np.nan
                    layers.append(Layer(name, points))
                drawn = page.evaluate(
                    """([layers, periods]) => chart("it", layers, periods[0] && periodAxis(periods))
                        .querySelector("[role=img]").outerHTML""",
                    [[{"style": it.style, "points": it.points.tolist()} for it in layers], periods],
                )
                theirs, ours = elements(drawn), elements(Chart("it", layers, periods).svg())
                assert theirs[0] == ours[0]
                np.testing.assert_allclose(theirs[1], ours[1], atol=0.11)  # A tie rounds apart.


def test_markup_in_a_name_is_shown_and_not_run(released, tmp_path):
    stored, name = Stored.read(find_revision(released)), "</script><img src=x onerror=alert(1)>小売"
    old = stored.tables["models"].series[0]
    tables = {
        title: table.replace({"series": {old: name}}) if "series" in table else table
        for title, table in stored.tables.items()
    }
    (tmp_path / "page.html").write_text(render_report(tables, stored.manifest), encoding="utf-8")
    assert "Survey and signal" in browse(tmp_path, tmp_path / "page.html", name)


def test_the_report_opens_on_the_period_and_suits_a_phone_and_a_printer(command, tmp_path):
    write_demo(tmp_path)
    given = pd.read_csv(tmp_path / "estimates.csv", dtype={"series": str})
    at = given.dropna(subset="value").query("period == period.max()").index[-1]
    given.loc[at, "value"] *= 100
    given.to_csv(tmp_path / "estimates.csv", index=False)
    name, period = given.loc[at, ["series", "period"]]
    assert command("run", tmp_path, "--set", "approval.required=false").status == 0
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=QUIET)
        page = browser.new_page(locale="en-US", viewport={"width": 375, "height": 700})
        page.goto(find_revision(tmp_path).report.as_uri())
        expect(page.locator("h2").first).to_contain_text(period)
        expect(page.locator("#this-period")).to_contain_text("Contribution to the change")
        assert page.evaluate("document.documentElement.scrollWidth") <= 375
        page.evaluate("dispatchEvent(new Event('beforeprint'))")
        assert page.locator("#listing a").count() == page.evaluate("INDEX.series.length") > 25
        page.locator("#surprises + table").get_by_role("link").first.click()
        expect(page.locator("#detail h1")).to_have_text(heading(tmp_path, name))
        assert page.url.endswith(f"#series-{quote(name)}")
        expect(page.locator("#detail")).to_contain_text("Recent figures")
        expect(page.locator("#detail td", has_text="additive outlier").first).to_be_visible()
        assert page.evaluate("document.documentElement.scrollWidth") <= 375
        page.emulate_media(media="print")
        expect(page.locator("#detail").get_by_text(f"Release {period}")).to_be_visible()

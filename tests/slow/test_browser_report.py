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

import trueup
from trueup.audit.report import render_report
from trueup.audit.stored import Stored
from trueup.data import write_demo
from trueup.plotting import STYLES, Chart, Layer
from trueup.store.revisions import find_draft, find_revision

CHROMIUM = shutil.which("chromium") or shutil.which("google-chrome")
QUIET = ["--disable-gpu", "--disable-background-networking", "--disable-component-update"]
RETAIL = Path(__file__).parents[3] / "shared/data/real/us_retail"


@pytest.fixture
def page():
    """A laptop's screen, on which no script may fail.

    Ask for it after any fixture that makes a release: Dagster cannot share its event loop.
    """
    errors = []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=QUIET)
        page = browser.new_page(locale="en-US", viewport={"width": 1280, "height": 720})
        page.on("pageerror", lambda error: errors.append(str(error)))
        yield page
    assert errors == []


def heading(folder, name):
    """Return a series' title, or its name if the project has no labels."""
    labels = folder / "labels.csv"
    return pd.read_csv(labels, index_col="series")["title"][name] if labels.exists() else name


def browse(page, folder, report, name):
    """Search for a series and open it, then every other; return that series' charts' titles."""
    troubles, requests = [], []
    page.on("console", lambda message: troubles.append(message.text))
    page.on("dialog", lambda dialog: troubles.append(dialog.message) or dialog.dismiss())
    page.on("request", lambda request: requests.append(request.url.partition("#")[0]))
    page.goto(report.as_uri())
    page.get_by_role("searchbox").fill(name.upper())
    listed = page.locator("#listing tbody tr").all_text_contents()
    assert listed
    assert all(name.lower() in row.lower() for row in listed)
    page.get_by_role("searchbox").press("Enter")
    expect(page.locator("#detail h1")).to_have_text(heading(folder, name))
    titles = page.locator("#detail h3").all_text_contents()
    page.evaluate("PAGES.forEach((_, place) => showSeries(place, place % 2 * 8))")
    page.get_by_role("link", name="All series").click()
    expect(page.locator("#listing")).to_be_visible()
    assert troubles == []
    assert set(requests) == {report.as_uri()}
    return set(titles)


def assert_first_page_fits(page):
    """It lies within the screen, and all that comes before the contents is one printed sheet."""
    box = page.locator("#first-page").bounding_box()
    assert box["y"] + box["height"] <= page.viewport_size["height"]
    page.add_style_tag(content="#this-period ~ * { display: none !important; }")
    margins = dict.fromkeys(("top", "right", "bottom", "left"), "1cm")
    assert len(re.findall(rb"/Type /Page\b", page.pdf(format="Letter", margin=margins))) == 1


@pytest.fixture(params=["demo", "us_retail"])
def survey(request, command, tmp_path):
    if request.param == "demo":
        write_demo(tmp_path)
    elif RETAIL.exists():
        for name in ("estimates.csv", "benchmarks.csv", "aggregates.csv"):
            shutil.copyfile(RETAIL / name, tmp_path / name)
    else:
        pytest.skip("the public data sets are not beside the project")
    assert command("run", tmp_path).status == 0
    return tmp_path


def test_a_series_is_found_and_opened_without_errors_or_requests(survey, page):
    name = pd.read_csv(survey / "benchmarks.csv", dtype=str).series[0]
    titles = browse(page, survey, find_revision(survey).report, name)
    assert {
        "Survey and signal",
        "Benchmark-to-indicator ratio",
        "Normal Q-Q plot",
        "CUSUM",
    } <= titles
    assert any(title.startswith("Seasonal subplots") for title in titles)
    page.goto(find_revision(survey).report.as_uri())
    assert_first_page_fits(page)


def elements(svg):
    """Return all that an SVG says: its words, and apart from them its coordinates."""
    nodes = list(ElementTree.fromstring(svg).iter())
    said = repr([(node.tag, sorted(node.attrib.items())) for node in nodes])
    number = r"\d+(?:\.\d+)?"
    words = re.sub(number, "", said), [node.text for node in nodes]
    return words, np.array(re.findall(number, said), dtype=float)


def test_the_page_s_script_and_python_draw_a_chart_alike(page, released):
    random = np.random.default_rng(0)
    months = [f"{2000 + t // 12}-{t % 12 + 1:02}" for t in range(5, 240)]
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


def test_markup_in_a_name_is_shown_and_not_run(page, released, tmp_path):
    stored, name = Stored.read(find_revision(released)), "</script><img src=x onerror=alert(1)>小売"
    old = stored.tables["models"].series[0]
    tables = {
        title: table.replace({"series": {old: name}}) if "series" in table else table
        for title, table in stored.tables.items()
    }
    (tmp_path / "page.html").write_text(render_report(tables, stored.manifest), encoding="utf-8")
    assert "Survey and signal" in browse(page, tmp_path, tmp_path / "page.html", name)


@pytest.fixture
def slip(command, tmp_path):
    """The series and period of a slip in the demo, whose release is held for it."""
    write_demo(tmp_path)
    given = pd.read_csv(tmp_path / "estimates.csv", dtype={"series": str})
    at = given.dropna(subset="value").query("period == period.max()").index[-1]
    given.loc[at, "value"] *= 100
    given.to_csv(tmp_path / "estimates.csv", index=False)
    assert command("run", tmp_path).status == 0
    return given.loc[at, ["series", "period"]]


def test_a_draft_with_a_slip_opens_on_it_and_suits_a_phone_and_a_printer(slip, page, tmp_path):
    name, period = slip
    page.goto(find_draft(tmp_path).report.as_uri())
    expect(page.locator("h1").first).to_have_text("Retail turnover (simulated) June 2024")
    expect(page.locator("#overview .verdict")).to_have_count(1)
    expect(page.locator("#verdict.stop strong")).to_contain_text("Do not publish yet")
    expect(page.locator("#verdict li").first).to_contain_text(heading(tmp_path, name))
    expect(page.locator("#this-period")).to_contain_text("Contribution to the change")
    expect(page.locator("#listing .cut")).to_have_text("The first 25 of 40 series.")
    page.evaluate("dispatchEvent(new Event('beforeprint'))")
    expect(page.locator("#listing table").first.locator("a")).to_have_count(40)
    assert_first_page_fits(page)

    page.set_viewport_size({"width": 375, "height": 700})
    page.reload()
    assert page.evaluate("document.documentElement.scrollWidth") <= 375
    page.locator("#surprises + table").get_by_role("link").first.click()
    expect(page.locator("#detail h1")).to_have_text(heading(tmp_path, name))
    assert page.url.endswith(f"#series-{quote(name)}")
    expect(page.locator("#detail td", has_text="additive outlier").first).to_be_visible()
    assert page.evaluate("document.documentElement.scrollWidth") <= 375
    page.emulate_media(media="print")
    expect(page.locator("#detail").get_by_text(f"Release {period}")).to_be_visible()


def test_the_labour_demo_opens_on_the_unemployment_rate(page, labour_demo):
    stored = Stored.read(find_revision(labour_demo))
    levels = stored.tables["published"].groupby("series")["seasonally_adjusted"].last()
    page.goto(stored.revision.report.as_uri())
    expect(page.locator("#headline h2")).to_have_text("Unemployment rate in June 2019")
    rate = levels["unemployed"] / levels["labour_force"]
    expect(page.locator("#headline .lead b")).to_have_text(f"{rate:.2%}")
    change = stored.tables["share_changes"].query("series == 'unemployment_rate'").iloc[-1]
    errors = np.array([-1.959964, 1.959964]) * change["seasonally_adjusted_change_se"]
    low, high = 100 * (change["seasonally_adjusted_change"] + errors)
    expect(page.locator("#margin")).to_contain_text(f"between {low:+.2f} and {high:+.2f}")
    assert not re.search(
        "post_adjusted|ljung-box|_rate",
        page.locator("#overview").inner_text().partition("Every series")[0],
    )
    assert_first_page_fits(page)


def test_a_ratio_leads_is_found_and_has_a_page(page, released, tmp_path):
    given = {name: pd.read_csv(released / f"{name}.csv") for name in ("estimates", "aggregates")}
    total = given["aggregates"]["total"][0]
    chosen = {"derive": {"ratios": {"food_share": {"of": "food", "to": total}}}}
    stored, made = Stored.read(find_revision(released)), trueup.release(**given, **chosen)
    names = ["derive.ratios.food_share.of", "derive.ratios.food_share.to", "publication.headline"]
    settings = pd.DataFrame({"name": names, "value": ['"food"', f'"{total}"', '"food_share"']})
    settings = pd.concat([stored.tables["settings"], settings.assign(chosen=True)])
    tables = stored.tables | made.tables | {"settings": settings}
    (tmp_path / "page.html").write_text(render_report(tables, stored.manifest), encoding="utf-8")
    page.goto((tmp_path / "page.html").as_uri())
    levels = made.tables["published"].groupby("series")["seasonally_adjusted"].last()
    expect(page.locator("#headline .lead b")).to_have_text(f"{levels['food'] / levels[total]:.4f}")
    page.get_by_role("searchbox").fill("share")
    page.locator("#matches").get_by_role("link", name="Food share").click()
    expect(page.locator("#detail h1")).to_have_text("Food share")
    survey = given["estimates"].groupby("series")["value"].last()
    whole = survey.get(total, survey.sum())
    expect(page.locator("#detail tbody td").nth(1)).to_have_text(f"{survey['food'] / whole:.4f}")


def test_a_series_lists_the_surveys_figures_beside_ours_with_the_digits_in_line(page, released):
    page.goto(f"{find_revision(released).report.as_uri()}#series-food")
    table = page.locator("#detail table").first
    expect(table.locator("th").nth(1)).to_have_text("Survey's own")
    survey, ours = (table.locator(f"td.number:nth-child({n})").all_text_contents() for n in (2, 4))
    given = pd.read_csv(released / "estimates.csv").query("series == 'food'")["value"]
    shown = [float(text.replace(",", "")) for text in reversed(survey)]
    np.testing.assert_allclose(shown, given.tail(13), rtol=1e-4)
    assert len({len(text.partition(".")[2]) for text in survey + ours}) == 1


def test_the_contents_lead_somewhere_and_a_filter_or_an_unknown_link_says_so(page, released):
    address = find_revision(released).report.as_uri()
    page.goto(address)
    page.locator("#contents summary").click()
    page.locator("#contents").get_by_role("link", name="Methods").click()
    expect(page.locator("#methods")).to_be_in_viewport()
    expect(page.locator("#unknown")).to_be_hidden()
    page.get_by_role("searchbox").fill("food")
    for link, words in [("series-<b>x+y%", "ratio called “<b>x+y%”"), ("nowhere", "no section")]:
        page.goto(f"{address}#{link}")
        expect(page.get_by_role("alert")).to_contain_text(words)
    page.emulate_media(media="print")
    page.evaluate("dispatchEvent(new Event('beforeprint'))")
    note = page.get_by_text("Filtered by the search for “food”: 1 of 4 match.")
    expect(note).to_be_visible()

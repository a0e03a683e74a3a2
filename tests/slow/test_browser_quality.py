"""The quality report in headless Chromium."""

import shutil
from xml.etree import ElementTree

import pandas as pd
from playwright.sync_api import expect, sync_playwright

CHROMIUM = shutil.which("chromium") or shutil.which("google-chrome")
QUIET = ["--disable-gpu", "--disable-background-networking", "--disable-component-update"]


def test_the_page_is_read_on_a_phone_and_in_print_and_its_charts_are_saved(command, released):
    title = "<img src=x onerror=alert(1)> & sons"
    (released / "trueup.toml").write_text(f'[publication]\ntitle = "{title}"\n')
    assert command("quality", released).status == 0
    (report,) = (released / "quality").iterdir()
    (figures,) = released.glob("releases/*/r1/published.csv")
    troubles, requests = [], []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=QUIET)
        page = browser.new_page(viewport={"width": 360, "height": 740})
        page.on("console", lambda message: troubles.append(message.text))
        page.on("request", lambda request: requests.append(request.url.partition("#")[0]))
        page.goto(report.as_uri())
        expect(page.locator("h1")).to_contain_text(title)
        too_wide = "boxes => boxes.filter(box => box.scrollWidth > box.clientWidth).length"
        assert page.locator("html, .table").evaluate_all(too_wide) == 0
        with page.expect_download() as saving:
            page.get_by_role("link", name="Save this chart").first.click()
        assert saving.value.suggested_filename.endswith("-level.svg")
        assert "Seasonally adjusted" in ElementTree.parse(saving.value.path()).getroot().itertext()
        page.get_by_role("link", name="Every series").click()
        every = page.get_by_role("region", name="Quality measures of every series")
        expect(every).to_be_in_viewport()
        expect(every.locator("tbody tr")).to_have_count(pd.read_csv(figures)["series"].nunique())
        page.emulate_media(media="print")
        expect(page.locator("nav")).to_be_hidden()
        expect(page.get_by_role("img", name="Chart of").first).to_be_visible()
    assert troubles == []
    assert set(requests) == {report.as_uri()}

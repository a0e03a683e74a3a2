"""The opening of a study's page in headless Chromium."""

import shlex
import shutil

import numpy as np
import pandas as pd
from playwright.sync_api import sync_playwright

CHROMIUM = shutil.which("chromium") or shutil.which("google-chrome")
QUIET = ["--disable-gpu", "--disable-background-networking", "--disable-component-update"]


def test_a_page_opens_on_the_worst_series_at_any_width_and_in_print(command, tmp_path):
    rng, months = np.random.default_rng(0), pd.period_range("2010-01", periods=97, freq="M")
    biases = {f"<i>it's {bias}": bias for bias in range(1, 8)} | {"fair": 0}
    prints, estimates = [], []
    for name, bias in biases.items():
        true = pd.DataFrame({"series": name, "period": months[:-1], "value": 1.02 ** np.arange(96)})
        first = true["value"] * np.exp(rng.normal(-bias / 100, 0.002, 96))
        prints += [true.assign(value=first, vintage=months[:-1]), true.assign(vintage=months[1:])]
        estimates.append(true.assign(se=0.01))
    pd.concat(prints).to_csv(tmp_path / "past.csv", index=False)
    pd.concat(estimates).to_csv(tmp_path / "estimates.csv", index=False)
    assert command("study", "revisions", tmp_path, "--vintages", tmp_path / "past.csv").status == 0
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=CHROMIUM, args=QUIET).new_page()
        page.goto((tmp_path / "studies/revisions/index.html").as_uri())
        for width, media in ((1280, "screen"), (390, "screen"), (700, "print")):
            page.set_viewport_size({"width": width, "height": 800})
            page.emulate_media(media=media)
            assert page.evaluate("document.documentElement.scrollWidth") <= width
            assert page.locator(".findings svg[role=img]").first.bounding_box()["y"] < 800
            assert page.get_by_text("the worst 5 of 7").is_visible()
        headings = page.locator(".findings h2").all_inner_texts()
        typed = page.locator(".command").first.inner_text()
    assert headings == [f"{place}. <i>it's {8 - place}" for place in range(1, 6)]
    setting = """model.series."<i>it's 7".smooth=false"""
    assert shlex.split(typed) == ["trueup", "try", ".", "--set", setting]

"""The README repeats only what the page of figures says."""

import re

from manual import DOCS, ROOT

CLAIMS = {
    r"has ([\d.]+) of the raw survey's error in calm times, ([\d.]+) after a sudden step and "
    r"([\d.]+) in the pandemic": [f"{it}, total: error" for it in ("Calm", "Step", "Pandemic")],
    r"intervals cover (\d+%), (\d+%) and (\d+%)": [
        f"{it}, total: 95% intervals that cover" for it in ("Calm", "Step", "Pandemic")
    ],
    r"is ([\d.]+) of Denton's method's for levels and ([\d.]+) for movements": [
        "Level error over Denton's",
        "Movement error over Denton's",
    ],
    r"With default settings, a whole release of 1,000 cells over 240 months takes (\d+) seconds": [
        "20 x 50: wall seconds"
    ],
    r"([\d.]+) of the time that statsmodels needs": ["20 x 50: wall time over statsmodels'"],
    r"takes ([\d.]+) GB": ["Peak memory, GB"],
}


def test_the_readmes_figures_are_the_measured_ones_rounded():
    readme = " ".join((ROOT / "README.md").read_text("utf-8").split())
    rows = re.findall(r"(?m)^\| (.*?) \| ([\d.]+) \|", (DOCS / "figures.md").read_text("utf-8"))
    for claim, names in CLAIMS.items():
        for said, name in zip(re.search(claim, readme).groups(), names, strict=True):
            [measured] = [float(value) for title, value in rows if title == name]
            measured *= 100 if said.endswith("%") else 1
            step = 10.0 ** -len(said.rstrip("%").partition(".")[2])
            assert abs(float(said.rstrip("%")) - measured) <= 0.501 * step, name


def test_the_readmes_speed_was_measured_with_default_settings():
    page = (DOCS / "figures.md").read_text("utf-8")
    [section] = [text for text in page.split("\n### ") if "| 20 x 50: wall seconds |" in text]
    assert "240 months with default settings" in " ".join(section.split())

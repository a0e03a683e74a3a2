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
    r"models (\d+) times faster": ["Times faster than statsmodels"],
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

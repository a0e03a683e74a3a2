import re
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest
from sound_release import SUPPRESSED_VALUE, sound_tables

from trueup.assets.checks.check import run_suite
from trueup.assets.checks.suites import SUITES
from trueup.audit.chart import chart_of
from trueup.audit.report import headline_series, render_report
from trueup.project import Snapshot, snapshot_table
from trueup.settings import Settings
from trueup.stages.remarks import Remark, remarks_table

HOSTILE = '"><script>alert(1)</script>{{ 7 * 7 }}'


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.attributes, self.text = set(), set(), ""
        self.feed(html)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.attributes.update(attrs)

    def handle_data(self, data):
        self.text += data


def report(tables, name="south"):
    tables["published"]["series"] = tables["published"]["series"].replace("south", name)
    tables["models_remarks"] = remarks_table([Remark(name, None, "short", f"{name} is short.")])
    tables["checks"], tables["check_failures"] = run_suite(
        "models", SUITES["models"], tables, Settings()
    )
    tables["remarks"] = tables["models_remarks"].assign(stage="models")
    tables["settings"] = pd.DataFrame({"name": [name], "value": name, "chosen": True})
    tables["input_files"] = snapshot_table(Snapshot("estimates", name, b""))
    tables["waivers"] = pd.DataFrame(columns=["release", "stage", "name", "reason"])
    tables["versions"] = pd.DataFrame({"package": ["trueup"], "version": "1"})
    manifest = {"release": "2021-Q4", "revision": "1", "published_at": "2022-01-01T09:30:00"}
    return render_report(tables, manifest)


def points(path):
    return np.array(re.findall(r"([\d.]+) ([\d.]+)", path), dtype=float)


def test_names_stay_text_and_nothing_is_fetched():
    page = Page(report(sound_tables(), HOSTILE))
    assert f"{HOSTILE} is short." in page.text
    assert not page.tags & {"script", "img", "link", "iframe"}
    assert {value for key, value in page.attributes if key in {"href", "src"}} == {"#warnings"}


def test_the_page_does_not_depend_on_a_suppressed_figure():
    changed = sound_tables()
    for name in ("signal", "benchmarked", "reconciled"):
        assert (changed[name]["value"] == SUPPRESSED_VALUE).any()
        changed[name]["value"] = changed[name]["value"].replace(SUPPRESSED_VALUE, 999.0)
    assert report(changed) == report(sound_tables())


def test_a_headline_gives_the_latest_figure_and_its_margin():
    # South ends at 61 * 1.1, with a standard error of 1.
    assert "2021-Q4: 67.10 ± 1.96; seasonally adjusted 61.00" in Page(report(sound_tables())).text


def test_totals_come_before_larger_parts():
    tables = sound_tables()
    chosen = headline_series(tables["published"], tables["aggregates"])
    assert chosen == ["all", "net", "north", "south"]


def test_lines_break_at_a_blank_and_the_band_is_the_interval():
    published = sound_tables()["published"]
    rows = published[published["series"] == "north"]
    chart = chart_of(rows)
    assert chart.estimate.count("M") == chart.adjusted.count("M") == chart.interval.count("M") == 2
    places, labels = np.array(chart.levels[::-1], dtype=float).T
    drawn = np.interp(points(chart.estimate)[:, 1], places, labels)
    np.testing.assert_allclose(drawn, rows["estimate"].dropna(), atol=0.05)
    band = np.interp(points(chart.interval)[:, 1], places, labels)
    assert band.max() == pytest.approx(rows["estimate"].max() + 1.96, abs=0.05)


@pytest.mark.parametrize("level", [0.0, -3.0, 1e-7, 1e13])
def test_a_constant_series_without_errors_can_be_drawn(level):
    rows = sound_tables()["published"].head(4)
    chart = chart_of(rows.assign(estimate=level, seasonally_adjusted=level, se=np.nan))
    assert len(points(chart.estimate)) == 4
    assert len({label for _, label in chart.levels}) == len(chart.levels) > 2
    assert not chart.interval

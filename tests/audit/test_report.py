from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest
from sound_release import sound_tables

from trueup.audit.attention import findings, ranked_concerns
from trueup.audit.chart import chart_of
from trueup.audit.report import headline_series, render_report
from trueup.audit.stored import Stored
from trueup.messages import WITHHELD
from trueup.store.revisions import find_revision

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


@pytest.fixture
def stored(released):
    return Stored.read(find_revision(released))


def renamed(tables, old, new):
    return {
        title: table.assign(
            **{it: table[it].replace(old, new) for it in ("series", "part", "total") if it in table}
        )
        for title, table in tables.items()
    }


def test_names_stay_text_and_nothing_is_fetched(stored):
    name = headline_series(stored.tables["published"], stored.tables["aggregates"])[0]
    html = render_report(renamed(stored.tables, name, HOSTILE), stored.manifest)
    page = Page(html)
    assert HOSTILE in page.text
    assert "<script>alert" not in html
    assert not page.tags & {"img", "link", "iframe"}
    assert all(value[0] == "#" for key, value in page.attributes if key in {"href", "src"})


def test_the_page_does_not_depend_on_a_suppressed_figure_or_on_its_years_benchmark(stored):
    fit = stored.tables["benchmark_fit"].iloc[0]

    def page(factor):
        tables = {}
        for title, table in stored.tables.items():
            tables[title] = table = table.copy()
            if {"series", "period"} <= set(table):
                cells = table.series.eq(fit.series) & table.period.isin(
                    [fit.last_period, fit.period]
                )
                numbers = table.select_dtypes(float).columns
                table.loc[cells, numbers] *= (
                    np.nan if title in ("published", "movements", "adjusted_errors") else factor
                )
        return render_report(tables, stored.manifest)

    assert page(1.0) == page(1.5) != render_report(stored.tables, stored.manifest)


def test_a_headline_says_whether_its_latest_change_is_significant(stored):
    name = headline_series(stored.tables["published"], stored.tables["aggregates"])[0]
    moves = stored.tables["movements"]
    last = moves.index[moves.series == name][-1]
    base = stored.tables["published"].estimate[last] - moves.annual_change[last]
    for share, verdict in ((0.50, "significant"), (0.52, "not significant")):
        moves.loc[last, "annual_change_se"] = share * abs(moves.annual_change[last])
        text = Page(render_report(stored.tables, stored.manifest)).text
        growth = 100 * moves.annual_change[last] / base
        assert f"On the year {growth:+.1f}% ± {1.96 * share * abs(growth):.1f}: {verdict}" in text


def test_a_wrong_benchmark_ranks_above_failed_tests_and_a_waiver_above_both():
    failures = pd.DataFrame(
        [
            *[("models", "diagnostics", "a", None, "fails a test")] * 3,
            ("benchmarked", "benchmarks_near_survey", "b", "2020", "is far off"),
            ("reconciled", "parts_add_up", "c", "2020-01", "does not add up"),
        ],
        columns=["stage", "name", "series", "period", "problem"],
    )
    checks = failures[["stage", "name"]].drop_duplicates().assign(blocking=[False, False, True])
    concerns = ranked_concerns(findings(checks, failures, "2020-12"))
    assert [(concern.series, *concern.reasons) for concern in concerns] == [
        ("c", "Reconciliation, 2020-01: does not add up"),
        ("b", "Benchmarking, 2020: is far off"),
        ("a", "Series' models: fails a test (and 2 more)"),
    ]


def test_a_slight_concern_about_this_period_ranks_above_many_about_the_past():
    failures = pd.DataFrame(
        [
            *[("post_adjusted", "plausible_size", "old", f"2020-0{m}", "moved") for m in (3, 4, 5)],
            ("estimates", "gaps", "new", "2024-06", "is missing"),
            ("estimates", "up_to_date", "late", "2024-05", "ends early"),
            ("benchmarks", "remarks", None, None, "benchmark.csv was not read"),
        ],
        columns=["stage", "name", "series", "period", "problem"],
    )
    checks = failures[["stage", "name"]].drop_duplicates().assign(blocking=False)
    found = findings(checks, failures, "2024-06")
    assert found["current"].tolist() == [False] * 3 + [True] * 3
    assert [concern.series for concern in ranked_concerns(found)] == ["late", "new", "old"]


def test_a_withheld_size_is_called_withheld(stored):
    secretive = stored.tables | {"estimates": stored.tables["estimates"].assign(confidential=False)}
    files = render_report(secretive, stored.manifest).partition('id="inputs"')[2]
    assert f'estimates.csv</td><td class="number">{WITHHELD}</td>' in files


def test_an_unknown_headline_is_refused_before_any_work(command, released):
    finished = command("run", released, "--set", "publication.headline=fod")
    assert finished.status == 2
    assert "no series, rate or ratio called fod. Did you mean food?" in finished.err


def test_a_headline_without_a_figure_gives_way_and_says_so(stored):
    chosen = pd.DataFrame({"name": ["publication.headline"], "value": '"food"', "chosen": True})
    published = stored.tables["published"]
    tables = stored.tables | {"settings": pd.concat([stored.tables["settings"], chosen])}
    assert "#series-food" in render_report(tables, stored.manifest).partition('"headline"')[2][:80]
    tables["published"] = published.assign(
        estimate=published.estimate.mask(published.series == "food")
    )
    assert "headline, food, has no published figure" in render_report(tables, stored.manifest)


def test_totals_come_before_larger_parts():
    tables = sound_tables()
    chosen = headline_series(tables["published"], tables["aggregates"])
    assert chosen == ["all", "net", "north", "south"]


def test_lines_break_at_a_blank_and_the_band_is_the_interval():
    published = sound_tables()["published"]
    rows = published[published["series"] == "north"]
    layout = chart_of("north", rows).layout()
    outlines = dict(layout.outlines)
    assert [len(outlines[name]) for name in ("estimate", "adjusted", "interval")] == [2, 2, 2]
    places, labels = np.array(layout.levels[::-1], dtype=float).T
    drawn = np.interp(np.vstack(outlines["estimate"])[:, 1], places, labels)
    np.testing.assert_allclose(drawn, rows["estimate"].dropna(), atol=0.05)
    band = np.interp(np.vstack(outlines["interval"])[:, 1], places, labels)
    assert band.max() == pytest.approx(rows["estimate"].max() + 1.96, abs=0.05)


@pytest.mark.parametrize("level", [0.0, -3.0, 1e-7, 1e13])
def test_a_constant_series_without_errors_can_be_drawn(level):
    rows = sound_tables()["published"].head(4)
    rows = rows.assign(estimate=level, seasonally_adjusted=level, se=np.nan)
    layout = chart_of("flat", rows).layout()
    outlines = dict(layout.outlines)
    assert [len(outline) for outline in outlines["estimate"]] == [4]
    assert len({label for _, label in layout.levels}) == len(layout.levels) > 2
    assert "interval" not in outlines

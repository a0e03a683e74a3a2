"""The workbook, the quality report and the charts, and derived figures in the other commands."""

import io
import re
import zipfile
from dataclasses import replace
from xml.etree import ElementTree

import openpyxl
import pandas as pd
import pytest
from adjustment_cases import plain, table

from trueup.audit.stored import Stored
from trueup.cli import main
from trueup.errors import InputError
from trueup.publication.charts import press_charts
from trueup.publication.key_figures import KeyFigures
from trueup.publication.quality import quality_report
from trueup.publication.workbook import workbook
from trueup.settings.derive import PublicationSettings
from trueup.store.revisions import find_revision, list_revisions

SETTINGS = """
[derive]
spans = ["quarter"]
reference = "2009"
ratios = { odds = { of = "a", to = "b" } }
[marks]
unreliable = 0.02
[publication]
title = "=Sales"
dataflow = "XX:SALES(2.0)"
dimensions = ["trade"]
"""


def run(*arguments):
    with pytest.raises(SystemExit, match="0"):
        main([str(it) for it in arguments])


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    folder = tmp_path_factory.mktemp("labelled")
    estimates = pd.concat([table(plain(0, 48), "a", se=5.0), table(plain(1, 48), "b", se=150.0)])
    estimates["confidential"] = ["yes" if it == 20 else "" for it in range(96)]
    estimates.to_csv(folder / "estimates.csv", index=False)
    (folder / "labels.csv").write_text(
        "series,title,unit,order,trade\na,=1+1,£m,2,A1\nb,Bakers,£m,1,B1\n", "utf-8"
    )
    (folder / "trueup.toml").write_text(SETTINGS)
    for release in ("2011-11", "2011-12"):
        run("run", folder, "--release", release)
    return folder


def test_the_workbook_has_labelled_tables_without_empty_cells_or_formulas(project):
    run("workbook", project)
    book = openpyxl.load_workbook(project / "workbooks/2011-12-r1.xlsx")
    assert book.sheetnames[:5] == ["Cover", "Summary", "Contents", "Notes", "Table 1"]
    assert not [it for sheet in book for row in sheet for it in row if it.data_type == "f"]
    titles = [row[1] for row in book["Contents"].iter_rows(min_row=4, values_only=True)]
    assert {"Revisions, seasonally adjusted", "Ratios, seasonally adjusted"} <= set(titles)
    for sheet in book.worksheets[1:]:
        (marked,) = sheet.tables.values()
        assert all(it.value is not None for row in sheet[marked.ref] for it in row)
    levels = book[f"Table {titles.index('Levels, not seasonally adjusted') + 1}"]
    rows = {row[0].value: row[1:] for row in levels[levels.tables["Table_2"].ref]}
    assert [it.value for it in rows["Period"]] == ["Bakers", "=1+1"]
    assert rows["Sep 2009"][1].value == "[c]"
    assert rows["Dec 2011"][0].number_format.endswith('" [p,u]"')
    published = pd.read_csv(project / "releases/2011-12/r1/published.csv")
    assert rows["Dec 2011"][1].value == pytest.approx(published["estimate"][47], abs=0.5)


def test_exports_have_the_labels_and_the_office_s_own_dimensions(project, tmp_path):
    for name in ("a.csv", "a.sdmx.csv"):
        run("export", project, "published", "--to", tmp_path / name)
    assert pd.read_csv(tmp_path / "a.csv").iloc[0][["series", "title", "unit"]].tolist() == [
        "b",
        "Bakers",
        "£m",
    ]
    sdmx = pd.read_csv(tmp_path / "a.sdmx.csv")
    assert sdmx.iloc[0][["STRUCTURE_ID", "TRADE"]].tolist() == ["XX:SALES(2.0)", "B1"]
    assert "SERIES" not in sdmx


def test_the_audit_covers_derived_figures(project, capsys):
    run("verify", project)
    run("explain", project, "a", "2010-Q1")
    run("explain", project, "odds", "2010-01")
    run("explain", project, "b", "2011-12")
    run("diff", project, "2011-11", "2011-12")
    said = " ".join(capsys.readouterr().out.split())
    for words in (
        "sum of its published periods",
        "over b",
        "Its index",
        "marked as provisional",
        "span",
    ):
        assert words in said
    assert "Bakers" in (project / "releases/2011-12/r1/report.html").read_text("utf-8")


@pytest.fixture(scope="module")
def stored(project):
    return Stored.read(find_revision(project))


def adjusted(project, release, series="b"):
    published = pd.read_csv(project / f"releases/{release}/r1/published.csv", index_col="period")
    return published.query("series == @series")


def opened(stored, **publication):
    """Return each worksheet's table by its title, with the first column for an index."""
    content = workbook(stored, PublicationSettings(**publication))
    tables = {}
    for sheet in openpyxl.load_workbook(io.BytesIO(content)).worksheets[1:]:
        (marked,) = sheet.tables.values()
        header, *rows = ([cell.value for cell in row] for row in sheet[marked.ref])
        assert header == [column.name for column in marked.tableColumns]
        assert len({heading.lower() for heading in header}) == len(header)
        title = re.sub(r"^Table \d+: |(?<=^Summary).*", "", sheet["A1"].value)
        tables[title] = pd.DataFrame(rows, columns=header).set_index(header[0])
    return tables


def with_calendar_effects(stored):
    factors = stored.tables["factors"].assign(calendar=1.01)
    calendar = stored.tables["reconciled"].assign(value=lambda rows: rows["value"] / 1.01)
    calendar = calendar[["series", "period", "value", "se", "blank"]]
    return replace(
        stored, tables=stored.tables | {"factors": factors, "calendar_adjusted": calendar}
    )


def test_the_summary_the_trend_and_the_annual_rates_follow_from_the_published_figures(
    project, stored
):
    tables, bakers = opened(with_calendar_effects(stored)), adjusted(project, "2011-12")
    before, level = bakers["seasonally_adjusted"][-2:]
    summary = tables["Summary"]
    assert [*summary.index] == ["Bakers", "Odds", "=1+1"]
    assert summary.iloc[0, 3:6].tolist() == [
        pytest.approx(level, abs=0.5),
        pytest.approx(1.96 * bakers["seasonally_adjusted_se"].iloc[-1], abs=0.6),
        pytest.approx(100 * (level / before - 1), abs=0.05),
    ]
    for title, expected, rounding in (
        ("Trend", bakers["trend"].iloc[-1], 0.5),
        ("Levels, calendar adjusted", bakers["estimate"].iloc[-1] / 1.01, 0.5),
        ("Levels at annual rates, seasonally adjusted", 12 * level, 0.5),
        (
            "Annualised growth on the month before, seasonally adjusted",
            100 * ((level / before) ** 12 - 1),
            0.05,
        ),
    ):
        assert tables[title].loc["Dec 2011", "Bakers"] == pytest.approx(expected, abs=rounding)
        assert tables[title].loc["Sep 2009", "=1+1"] == "[c]"
    assert "model estimates" in tables["Notes"].loc["Model estimates", "Meaning"]
    assert "Forecasts" not in tables


def test_an_office_chooses_its_tables_and_their_order(stored):
    assert [*opened(stored, tables=["forecasts", "trend"])][3:] == ["Forecasts", "Trend"]
    with_margins = opened(stored, tables=["margins", "forecasts"])
    assert [*with_margins][3:] == ["Forecasts", "Margins of error: forecasts"]
    with pytest.raises(InputError, match=r"no table trends\. Did you mean trend"):
        opened(stored, tables=["trends"])


@pytest.mark.parametrize(
    "titles",
    [
        ("Food\x02stuffs", "Food\x03stuffs"),
        ("food (b)\n", "FOOD\t(B)"),
        ("<r><t>&</r>", "_x0041_\uffff"),
        ("long " * 60 + "one", "long " * 60 + "other"),
    ],
)
def test_no_text_damages_the_workbook_or_a_chart(stored, titles):
    labels = stored.tables["labels"].assign(title=titles, unit=titles[0][:20])
    stored = replace(stored, tables=stored.tables | {"labels": labels})
    texts = {"title": titles[0], "office": titles[1], "notes": titles, "tables": ["trend"]}
    publication = PublicationSettings(**texts)
    with zipfile.ZipFile(io.BytesIO(workbook(stored, publication))) as book:
        for name in book.namelist():
            ElementTree.fromstring(book.read(name))
    assert opened(stored, **texts)["Trend"].shape == (48, 2)
    for chart in press_charts(KeyFigures(stored.tables, publication).leading()):
        ElementTree.fromstring(chart.document(titles[1]))


def test_names_that_differ_only_in_case_keep_their_headings_and_their_files(stored):
    tables = {
        name: table.replace({"series": {"b": "A"}})
        for name, table in stored.tables.items()
        if name != "labels"
    }
    assert [*opened(replace(stored, tables=tables), tables=["trend"])["Trend"]] == [
        "A (A)",
        "a (a) (2)",
    ]
    charts = press_charts(KeyFigures(tables, PublicationSettings()).leading())
    assert len({chart.file.lower() for chart in charts}) == 6


def test_the_quality_report_has_the_cvs_and_the_revisions_of_the_published_figures(project):
    run("quality", project)
    page = (project / "quality/2011-12-r1.html").read_text("utf-8")
    first, now = (adjusted(project, release) for release in ("2011-11", "2011-12"))
    growth = [100 * rows["seasonally_adjusted"].pct_change()["2011-11"] for rows in (first, now)]
    revision, cv = growth[1] - growth[0], (100 * now["se"] / now["estimate"])[-12:].median()
    assert f"Bakers</th><td>1</td><td>{revision:+z.2f}</td><td>{abs(revision):.2f}</td>" in page
    assert f"Bakers</th><td>{cv:.1f}</td>" in page
    # The survey's own figures for a series that has a secret are not public.
    assert re.search(r"=1\+1</th><td>[\d.]+</td><td>\N{EN DASH}</td>", page)


def test_nothing_in_the_package_depends_on_a_withheld_figure(project, stored):
    def package(stored):
        publication = PublicationSettings()
        sheets = {title: table.to_csv() for title, table in opened(stored).items()}
        return sheets, quality_report(stored, publication, list_revisions(project))

    def moved(table):
        if not {"series", "period"} <= {*table}:
            return table
        table, secret = table.copy(), (table["series"] == "a") & (table["period"] == "2009-09")
        table.loc[secret, table.select_dtypes(float).columns] *= 7
        return table

    stored = with_calendar_effects(stored)
    other = replace(stored, tables={name: moved(table) for name, table in stored.tables.items()})
    assert not other.tables["calendar_adjusted"].equals(stored.tables["calendar_adjusted"])
    assert package(other) == package(stored)


def test_charts_are_saved_with_their_unit_and_source(project, tmp_path, command):
    run("charts", project, "b", "odds", "--to", tmp_path / "press")
    names = {path.stem for path in (tmp_path / "press").iterdir()}
    assert names == {"b-level", "b-change", "odds-level", "odds-change"}
    words = {*ElementTree.parse(tmp_path / "press/b-level.svg").getroot().itertext()}
    assert {"Bakers", "Level, £m", "Trend", "Source: =Sales, Dec 2011"} <= words
    assert "Did you mean odds" in command("charts", project, "odd").err
    assert "never change" in command("charts", project, "--to", project / "releases/new").err

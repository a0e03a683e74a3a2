"""The workbook, and the labels and derived figures in the other commands."""

import openpyxl
import pandas as pd
import pytest
from adjustment_cases import plain, table

from trueup.cli import main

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
    assert book.sheetnames[:4] == ["Cover", "Contents", "Notes", "Table 1"]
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

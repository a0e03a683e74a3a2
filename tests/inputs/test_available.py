import datetime

import pandas as pd
import pytest

import trueup
from trueup import InputError, inputs
from trueup.data.projects import write_template
from trueup.project import Project

HEADER = "series,period,value,available\n"
VINTAGES = "a,2019,130,2021-Q1\na,2019,120,2020-06-30\na,2018,110,\na,2020,140,2021-09\n"


def tables(rows, last="2021-06"):
    periods = pd.period_range("2018-01", last, freq="Q" if "Q" in last else "M")
    estimates = pd.DataFrame({"series": "a", "period": periods, "value": 10.0})
    return {
        "estimates": inputs.clean("estimates", estimates, "estimates"),
        "benchmarks": inputs.load("benchmarks", (HEADER + rows).encode(), "benchmarks.csv"),
    }


@pytest.mark.parametrize(
    ("release", "values"),
    [
        ("2018-11", []),
        ("2020-05", [110]),
        ("2020-06", [110, 120]),
        ("2021-02", [110, 120]),
        ("2021-03", [110, 130]),
        (None, [110, 130]),
    ],
)
def test_a_release_uses_the_latest_vintage_available_to_it(release, values):
    used = inputs.as_of(tables(VINTAGES), release)["benchmarks"]
    assert used["value"].tolist() == values
    assert list(used) == list(inputs.empty("benchmarks"))


def test_a_quarter_uses_what_is_available_by_its_last_month():
    quarterly = tables("a,2019,120,2020-05\n", "2021-Q2")
    assert inputs.as_of(quarterly, "2020-Q1")["benchmarks"].empty
    assert len(inputs.as_of(quarterly, "2020-Q2")["benchmarks"]) == 1


def test_a_benchmark_that_is_held_back_is_named():
    assert inputs.held_back(tables(VINTAGES), None) == [
        "benchmarks.csv: left out 1 row(s) for 2020, which are not available until 2021-09."
    ]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("a,2018,1,\na,2019,1,soon\n", "row 3: available is 'soon'"),
        ("a,2019,1,2020\n", "row 2: available is '2020'"),
        ("a,2019,1,03/04/2020\n", "row 2: available is '03/04/2020'"),
        ("a,2019,1,2020-02-30\n", "row 2: available is '2020-02-30'"),
        ("a,2019,1,2019-06\n", "row 2: available is 2019-06, which is before 2019 ends"),
        ("a,2019,1,2020-03\na,2019,2,2020-Q1\n", "row 3: a 2019 is a duplicate of row 2"),
        ("a,2019,1,\na,2019,2,2019-12\n", "row 3: a 2019 is a duplicate of row 2"),
    ],
)
def test_a_bad_availability_is_located(rows, message):
    with pytest.raises(InputError, match=f"benchmarks.csv {message}"):
        tables(rows)


def test_a_column_that_only_looks_like_available_is_refused():
    with pytest.raises(InputError, match="looks like available"):
        inputs.load("benchmarks", b"series,period,value,availability\na,2019,1,2020-03\n", "b.csv")


@pytest.mark.parametrize(
    "cell",
    ["2020M03", pd.Period("2020Q1"), pd.Timestamp("2020-03-31 18:00"), datetime.date(2020, 3, 1)],
)
def test_a_frame_may_hold_periods_or_dates(cell):
    frame = pd.DataFrame(
        {"series": "a", "period": [2018, 2019], "value": 1.0, "available": [None, cell]}
    )
    assert inputs.clean("benchmarks", frame, "b")["available"].tolist() == ["2018-12", "2020-03"]


def test_reading_a_file_keeps_every_vintage(tmp_path):
    (tmp_path / "annual.csv").write_text(HEADER + VINTAGES)
    read = trueup.read(tmp_path / "annual.csv")
    assert read["available"].tolist() == ["2018-12", "2020-06", "2021-03", "2021-09"]


def test_a_project_remarks_on_a_benchmark_that_it_cannot_use_yet(tmp_path):
    write_template(tmp_path)
    (tmp_path / "benchmarks.csv").write_text(HEADER + "food,2023,1,2024-09\nfood,2024,2,2025-09\n")
    project = Project.open(tmp_path)
    assert project.deliver("2024-08").inputs["benchmarks"]["benchmarks"].empty
    now = project.deliver().inputs["benchmarks"]
    assert now["benchmarks"]["period"].tolist() == ["2023"]
    assert "not available until 2025-09" in now["benchmarks_remarks"].to_csv()


def test_the_python_api_meets_the_vintage_that_is_available():
    estimates = tables("")["estimates"][["series", "period", "value"]]
    benchmarks = pd.DataFrame(
        {"series": "a", "period": 2019, "value": [150, 180, 240]}
        | {"available": ["2020-06", "2021-06", "2021-07"]}
    )
    result = trueup.benchmark(estimates, benchmarks, method="denton")
    assert result.table["value"][12:24].sum() == pytest.approx(180)
    assert "not available until 2021-07" in result.remarks.to_csv()

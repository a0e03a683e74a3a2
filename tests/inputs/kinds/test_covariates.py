"""Related series: how they are read, what each release sees of them, and what stays secret."""

import pandas as pd
import pytest

import trueup
from trueup import InputError
from trueup.audit.public import public_view
from trueup.project import Project

HEADER = "series,covariate,period,value"
MONTHS = [f"2019-{month:02d}" for month in range(1, 13)]
SURVEY = "series,period,value\n" + "".join(f"a,{month},5\n" for month in MONTHS[:8])


@pytest.fixture
def deliver(tmp_path):
    def delivered(*rows, header=HEADER, release=None, estimates=SURVEY):
        (tmp_path / "estimates.csv").write_text(estimates)
        (tmp_path / "aggregates.csv").write_text("total,part\nall,a\n")
        (tmp_path / "covariates.csv").write_text("\n".join([header, *rows]))
        return Project.open(tmp_path).deliver(release).tables

    return delivered


def last_periods(tables):
    return tables["covariates"].groupby("covariate")["period"].max().to_dict()


def test_each_covariate_keeps_its_own_frequency_and_its_rows_ahead(deliver):
    rows = ["all,tax,2018,-3", "a,jobs,2019-Q4,0", "a,claims,Oct 2019,7", "a,claims,2019-09,"]
    assert deliver(*rows)["covariates"].to_numpy().tolist() == [
        ["a", "claims", "2019-10", 7.0, False],
        ["a", "jobs", "2019-Q4", 0.0, False],
        ["all", "tax", "2018", -3.0, False],
    ]


def test_dates_are_read_by_each_covariates_own_spacing(deliver):
    rows = [f"a,claims,2019-0{month}-01,1" for month in (1, 2, 3)]
    rows += [f"a,jobs,2019-0{month}-01,1" for month in (1, 4, 7)]
    rows += [f"a,tax,{year}-01-01,1" for year in (2017, 2018, 2019)]
    assert last_periods(deliver(*rows)) == {"claims": "2019-03", "jobs": "2019-Q3", "tax": "2019"}


@pytest.mark.parametrize(
    ("row", "message"),
    [
        (
            "al,tax,2019-03,1",
            "row 4: the covariate tax is for al, which has no .* Did you mean all",
        ),
        ("a,tax,2019-Q1,1", "row 4: 2019-Q1 is not a month, as 2019-01 in row 2 is"),
        ("a,tax,2019-02,1", "row 4: .* is a duplicate of row 3"),
        ("a,vat,2018-04/2019-03,1", "row 4: 2018-04/2019-03 is not a month, a calendar quarter"),
        ("a,vat,2019-01-15,1", "row 4: '2019-01-15' is a date, and its period's length"),
        ("a,tax,2019-03,many", "row 4: value is 'many'"),
    ],
)
def test_a_faulty_row_is_refused_where_it_stands(deliver, row, message):
    with pytest.raises(InputError, match=message):
        deliver("a,tax,2019-01,1", "a,tax,2019-02,1", row)


def test_a_backfill_keeps_each_covariates_present_lead_or_lag(deliver):
    rows = [f"a,ahead,{month},1" for month in MONTHS[:10]]
    rows += [f"a,behind,{month},1" for month in MONTHS[:7]]
    rows += ["a,annual,2017,1", "a,annual,2018,1"]
    assert last_periods(deliver(*rows, release="2019-08")) == last_periods(deliver(*rows))
    assert last_periods(deliver(*rows, release="2019-04")) == {
        "ahead": "2019-06",
        "behind": "2019-03",
        "annual": "2017",
    }


@pytest.mark.parametrize(
    ("release", "values"),
    [("2019-03", [1]), ("2019-04", [1, 2]), ("2019-06", [1, 3]), (None, [1, 3, 4])],
)
def test_a_release_sees_the_latest_vintage_that_was_available(deliver, release, values):
    rows = ["2019-01,1,", "2019-05,3,2019-06", "2019-05,2,2019-04", "2019-09,4,2019-08"]
    rows = [f"a,tax,{row}" for row in [*rows, "2019-10,5,2019-09"]]
    tables = deliver(*rows, header=f"{HEADER},available", release=release)
    assert tables["covariates"]["value"].tolist() == values


def test_a_backfill_leaves_out_the_covariate_of_a_series_that_begins_later(deliver):
    rows = [f"{series},tax,{month},1" for series in ("a", "new") for month in MONTHS[:8]]
    tables = deliver(*rows, release="2019-04", estimates=SURVEY + "new,2019-08,1\n")
    assert set(tables["covariates"]["series"]) == {"a"}


@pytest.mark.parametrize("marked", ["7,yes", ",yes", "7 (c),", "x,"])
def test_one_mark_makes_a_whole_covariate_confidential_and_keeps_its_file_unstored(deliver, marked):
    rows = ["a,jobs,2019-01,1,", "a,tax,2019-01,987654,", f"a,tax,2019-08,{marked}"]
    tables = deliver(*rows, header=f"{HEADER},confidential")
    secrecy = tables["covariates"].groupby("covariate")["confidential"].agg(set).to_dict()
    assert secrecy == {"jobs": {False}, "tax": {True}}
    files = tables["estimates_file"].set_index("kind")["content"]
    assert files["covariates"] == b""
    assert files["estimates"] == SURVEY.encode()


@pytest.mark.parametrize("cell", ["987654?", '"987,65"'])
def test_a_refusal_does_not_quote_a_confidential_value(deliver, cell):
    rows = ["a,tax,2019-01,987.6,yes", "a,tax,2019-02,987.7,", f"a,tax,2019-03,{cell},"]
    with pytest.raises(InputError, match="row 4: value is not a number") as refusal:
        deliver(*rows, header=f"{HEADER},confidential")
    assert "987" not in str(refusal.value)


def test_the_public_view_hides_confidential_covariates_and_those_of_withheld_series():
    def rows(series, **columns):
        return pd.DataFrame({"series": series, "period": MONTHS, "value": range(50, 62)} | columns)

    marks = [month == "2019-05" for month in MONTHS]
    estimates = pd.concat([rows("a", confidential=False), rows("b", confidential=marks)])
    covariates = pd.concat(
        [
            rows("a", covariate="jobs", confidential=False),
            rows("a", covariate="tax", confidential=marks),
            rows("b", covariate="permits", confidential=False),
        ]
    )
    made = trueup.release(estimates, covariates=covariates)
    shown = public_view(made.tables)["covariates"].groupby("covariate")["value"].count()
    assert shown.to_dict() == {"jobs": 12, "permits": 0, "tax": 0}
    assert made.tables["covariates"]["value"].count() == 36

import pandas as pd
import pytest

import trueup
from trueup import InputError, inputs


def project(series=("a", "b"), benchmarks="", aggregates=""):
    """Estimates run from 2019-01 to 2020-06. Rows are separated by spaces."""
    periods = [f"{2019 + t // 12}-{t % 12 + 1:02d}" for t in range(18)]
    texts = {
        "estimates": " ".join(
            ["series,period,value", *(f"{name},{it},1" for name in series for it in periods)]
        ),
        "benchmarks": "series,period,value " + benchmarks,
        "aggregates": "total,part,by,weight " + aggregates,
    }
    tables = {
        kind: inputs.load(kind, text.replace(" ", "\n").encode(), f"{kind}.csv")
        for kind, text in texts.items()
    }
    inputs.cross_check(tables)
    return tables


def test_an_unnamed_breakdown_is_empty_text_and_a_blank_weight_is_one():
    table = project(aggregates="t,b,,-1 t,a")["aggregates"]
    assert table[["part", "by", "weight"]].to_numpy().tolist() == [["a", "", 1], ["b", "", -1]]


@pytest.mark.parametrize(
    ("aggregates", "message"),
    [
        ("t,a a,b b,t", r"row 4: .* cycle (\w) -> \w -> \w -> \1 \(rows"),
        ("t,a t,t", "row 3: t is a part of itself"),
        ("t,a t,b t,a", "row 4: a is named twice as a part of t"),
        ("t,a,,0", "row 2: weight is 0"),
        ("t,a,state t,b,", "row 3: by is blank for t, but state in row 2"),
        ("t,a,state t,b,State", "row 3: by is State"),
        ("t,a t,B", r"row 3: B has no estimates. Did you mean b\?"),
        ("t,a t,441", r"row 3: 441 has no estimates. Did you mean 0441\?"),
        ("t,a t,liqour", r"row 3: liqour has no estimates. Did you mean liquor\?"),
        ("Liquor,a Liquor,b", r"row 2: Liquor has no estimates. Did you mean liquor\?"),
        ("t,a t,liquor u,b u,liqour v,a v,b", r"Did you mean liquor\?"),
    ],
)
def test_a_bad_classification_is_refused_with_its_place(aggregates, message):
    with pytest.raises(InputError, match=f"^aggregates.csv.*{message}"):
        project(["a", "b", "0441", "liquor"], aggregates=aggregates)


@pytest.mark.parametrize(
    ("series", "aggregates"),
    [
        (["44111", "4411"], "4411,44111 4411,44112"),
        (["SA.food", "SA.liquor", "WA.food"], "SA,SA.food SA,SA.liquor WA,WA.food WA,WA.liquor"),
        (["a", "b"], "t,a,x t,b,x t,a,y t,rest,y"),
    ],
)
def test_an_unpublished_part_is_accepted_even_among_similar_codes(series, aggregates):
    assert len(project(series, aggregates=aggregates)["aggregates"]) == len(aggregates.split())


@pytest.mark.parametrize(
    ("benchmarks", "message"),
    [
        (
            "a,2019,1 a,2020,1",
            "row 3: a has a benchmark for 2020, but its estimates end in 2020-06. "
            "Remove the row or add the months.",
        ),
        ("a,2018-04/2019-03,1", "row 2: .* its estimates start in 2019-01"),
        ("t,2020,1", "row 2: .* the estimates end in 2020-06"),
        ("A,2019,1", r"row 2: A has a benchmark, but no estimates .* Did you mean a\?"),
    ],
)
def test_a_benchmark_with_nothing_to_bear_on_is_refused(benchmarks, message):
    with pytest.raises(InputError, match=f"^benchmarks.csv {message}"):
        project(benchmarks=benchmarks, aggregates="t,a t,b")


def test_totals_and_parts_may_have_benchmarks_without_estimates():
    tables = project(benchmarks="t,2019,3 c,2019,1", aggregates="t,a t,c")
    assert tables["benchmarks"]["series"].tolist() == ["c", "t"]


def test_quarterly_estimates_with_monthly_benchmarks_look_swapped():
    texts = {"estimates": "a,2019-Q1,3", "benchmarks": "a,2019-01,1"}
    tables = {k: inputs.load(k, f"series,period,value\n{v}".encode(), k) for k, v in texts.items()}
    with pytest.raises(InputError, match="wrong way round"):
        inputs.cross_check(tables)


def test_a_release_sees_only_what_had_ended_by_then():
    tables = project(benchmarks="a,2019,12 a,2019-Q3,3")
    cut = inputs.as_of(tables, "2019-11")
    assert inputs.release_name(tables["estimates"]) == "2020-06"
    assert inputs.release_name(cut["estimates"]) == "2019-11"
    assert cut["benchmarks"]["period"].tolist() == ["2019-Q3"]
    assert len(inputs.as_of(tables, "2019-12")["benchmarks"]) == 2


@pytest.mark.parametrize(
    ("release", "message"), [("2018-12", "they start in 2019-01"), ("2019", "not a month")]
)
def test_an_impossible_release_is_refused(release, message):
    with pytest.raises(InputError, match=message):
        inputs.as_of(project(), release)


def test_a_total_is_not_split_in_two_by_its_case():
    with pytest.raises(InputError, match="row 3: the totals ALL and all differ only in case"):
        inputs.load("aggregates", b"total,part\nall,a\nALL,b\n", "aggregates.csv")


def test_a_part_whose_code_ends_in_zero_is_not_a_misspelling_of_its_total():
    estimates = pd.DataFrame({"series": ["SITC0", "SITC1"], "period": "2020-01", "value": [1, 2]})
    aggregates = pd.DataFrame({"total": "SITC", "part": ["SITC0", "SITC1"]})
    table = trueup.reconcile(estimates, aggregates, method="raking").table
    assert table.set_index("series")["value"]["SITC"] == 3

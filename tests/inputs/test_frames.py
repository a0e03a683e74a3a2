import numpy as np
import pandas as pd
import pytest

from trueup import InputError, inputs


def frame(**changes):
    columns = {"series": ["b", "a"], "period": ["2019-01", "2019-02"], "value": [1.0, 2.0]}
    return pd.DataFrame(columns | changes)


@pytest.mark.parametrize(
    ("periods", "kind", "expected"),
    [
        (pd.period_range("1969-12", periods=2, freq="M"), "estimates", ["1969-12", "1970-01"]),
        (pd.period_range("2019Q4", periods=2, freq="Q"), "estimates", ["2019-Q4", "2020-Q1"]),
        (pd.period_range("2019Q1", periods=2, freq="Q-MAR"), "estimates", ["2018-Q2", "2018-Q3"]),
        (pd.period_range("2019", periods=2, freq="Y"), "benchmarks", ["2019", "2020"]),
        (
            pd.period_range("2019", periods=2, freq="Y-MAR"),
            "benchmarks",
            ["2018-04/2019-03", "2019-04/2020-03"],
        ),
        ([2019, 2020], "benchmarks", ["2019", "2020"]),
        ([2019.0, 2020.0], "benchmarks", ["2019", "2020"]),
    ],
)
def test_pandas_periods_and_whole_years_become_text(periods, kind, expected):
    table = inputs.clean(kind, frame(series="a", period=periods), kind)
    assert table["period"].tolist() == expected


@pytest.mark.parametrize("dtype", ["int64", "float64", "Int64", "category", "object", "string"])
def test_codes_of_any_type_become_text_and_sort_as_text(dtype):
    table = inputs.clean("estimates", frame(series=pd.Series([5, 441]).astype(dtype)), "e")
    assert table[["series", "value"]].to_numpy().tolist() == [["441", 2], ["5", 1]]


@pytest.mark.parametrize("dtype", ["Float64", "Int64", "object", "string", "category"])
def test_a_missing_number_of_any_type_is_nan(dtype):
    table = inputs.clean("estimates", frame(se=pd.Series([3, None], dtype=dtype)), "e")
    np.testing.assert_array_equal(table["se"], [np.nan, 3])


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (frame(value=[1, np.inf]), "row 1: value is infinite"),
        (frame(value=[True, False]), "row 0: .* not a number"),
        (frame(value=[1, "one"]), "row 1: .* not a number"),
        (frame(series=["a", None]), "row 1: series is blank"),
        (frame(series=[1.1, 2]), "row 0: .* Give names as text"),
        (frame(series=[["a"], ["b"]]), "holds lists"),
        (frame(period=pd.to_datetime(["2019-01-01", "2019-04-01"])), "to_period"),
        (frame(period=pd.period_range("2019-01-01", periods=2, freq="D")), "not a period"),
        (frame(series=[441, "441"], period="2019-01"), "row 1: .* duplicate of row 0"),
        ("estimates.csv", "should be a DataFrame"),
    ],
)
def test_a_bad_frame_is_refused_with_its_place(given, message):
    with pytest.raises(InputError, match=f"^estimates.*{message}"):
        inputs.clean("estimates", given, "estimates")


def test_the_users_frame_is_neither_changed_nor_shared():
    given = frame(series=["a", "b"], cv=[0.1, 0.1])
    table = inputs.clean("estimates", given, "e")
    assert not np.shares_memory(table["value"].to_numpy(), given["value"].to_numpy())
    pd.testing.assert_frame_equal(given, frame(series=["a", "b"], cv=[0.1, 0.1]))


def test_series_and_period_may_be_the_index():
    pd.testing.assert_frame_equal(
        inputs.clean("estimates", frame().set_index(["series", "period"]), "e"),
        inputs.clean("estimates", frame(), "e"),
    )


@pytest.mark.parametrize("kind", ["estimates", "benchmarks", "aggregates"])
def test_an_empty_table_has_the_columns_and_types_of_a_full_one(kind):
    given = frame(total="t", part=["a", "b"])
    pd.testing.assert_frame_equal(inputs.empty(kind), inputs.clean(kind, given, kind).iloc[:0])

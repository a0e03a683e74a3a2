from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from trueup import InputError
from trueup.inputs.cells.numbers import numbers
from trueup.inputs.source import Source
from trueup.settings.inputs import FileSettings

seeded = settings(max_examples=200, derandomize=True, deadline=None)
CONVENTIONS = [("", "."), (",", "."), ("'", "."), ("", ","), (".", ","), ("\u202f", ",")]


def read(cells, column="value", **chosen):
    rows = np.arange(2, len(cells) + 2)
    columns = {column: pd.Series(cells, dtype=object)}
    source = Source("f.csv", columns, rows, ";", [], FileSettings(**chosen))
    return numbers(source, [column])[column], source.remarks


@seeded
@given(
    st.lists(st.integers(-(10**10), 10**10), min_size=1, max_size=4),
    st.integers(0, 4),
    st.sampled_from(CONVENTIONS),
    st.sampled_from("-\u2212\u2013"),
    st.sampled_from(["", " ", " p", "r", " bep", "(r)", " [p]", "*"]),
)
def test_with_the_mark_set_every_convention_is_read_exactly(digits, places, marks, minus, flag):
    values = [number / 10**places for number in digits]
    table = str.maketrans(dict(zip(",.-", (*marks, minus), strict=True)))
    cells = [f"{value:,.{places}f}".translate(table) + flag for value in values]
    assert read(cells, decimal=marks[1])[0].tolist() == values


@seeded
@given(st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1, max_size=4))
def test_every_float_survives_being_written(values):
    assert read([repr(value) for value in values], decimal=".")[0].tolist() == values


@seeded
@given(st.lists(st.text("019-+., e%()p:x²٣", max_size=8), min_size=1, max_size=3))
def test_any_text_is_a_number_or_missing_or_refused_with_its_row(cells):
    try:
        values = read(cells)[0]
        outcome = np.isnan(values).tolist() == [not set(it) & set("019") for it in cells]
    except InputError as error:
        outcome = str(error).startswith("f.csv row ")
    assert outcome


@pytest.mark.parametrize(
    "marker",
    ["..", "...", "…", ".", ":", ": c", "x", "X", "(S)", "(NA)", "NA", "n/a", "#N/A", "[c]"],
)
def test_a_marker_is_missing_with_a_remark(marker):
    values, remarks = read(["1", marker])
    np.testing.assert_array_equal(values, [1, np.nan])
    assert remarks == [f"f.csv: read {marker} in value as missing."]


def test_flags_are_remarked_on():
    assert read(["1 p", "2(r)"])[1] == ["f.csv: kept the figures in value that are flagged (r), p."]


@pytest.mark.parametrize("cell", ["12k", "5 M", "3 bn", "2B", "(123)", "5-", "<5", "#REF!", "1 2"])
def test_what_could_change_a_figure_is_not_taken_for_a_flag(cell):
    with pytest.raises(InputError, match=r"row 2: .* not a number"):
        read([cell])


@pytest.mark.parametrize(
    ("cells", "chosen", "expected"),
    [
        (["1,234"], {"decimal": ","}, [1.234]),
        (["1,234"], {"decimal": "."}, [1234]),
        (["-"], {"dash": "zero"}, [0]),
        (["\u2013"], {"dash": "missing"}, [np.nan]),
        (["geheim", "-999.0", -999, 5], {"missing": ["geheim", -999]}, [np.nan] * 3 + [5]),
    ],
)
def test_a_setting_settles_what_is_refused_without_it(cells, chosen, expected):
    np.testing.assert_array_equal(read(cells, **chosen)[0], expected)
    with pytest.raises(InputError, match=f"(Set|setting) {next(iter(chosen))}"):
        read(cells)


def test_a_number_that_contradicts_the_setting_is_refused():
    with pytest.raises(InputError, match=r"row 3: .* decimal is set to ','"):
        read(["1,5", "2.5"], decimal=",")


def test_typed_cells_and_text_mix():
    cells = [1, 2.5, Decimal("3.25"), "12,34,567.5", "\uff14\uff0e\uff15", None]
    np.testing.assert_array_equal(read(cells)[0], [1, 2.5, 3.25, 1234567.5, 4.5, np.nan])


@pytest.mark.parametrize("cell", ["x", "-", ".."])
def test_a_marker_is_not_a_weight_of_one(cell):
    with pytest.raises(InputError, match="not a number"):
        read([cell], "weight")

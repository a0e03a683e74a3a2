"""Whole releases, in memory."""

import numpy as np
import pandas as pd
import pytest
from identity_draws import without_noise
from simulated import survey

import trueup


@pytest.fixture(scope="module")
def case():
    estimates, benchmarks, truth = survey(0, count=4, length=96)
    aggregates = pd.DataFrame({"total": "all", "part": ["s00", "s01", "s02"]})
    estimates.loc[(estimates.series == "s03") & (estimates.period == "2012-02"), "value"] = np.nan
    estimates.loc[estimates.period < "2006", "se"] = np.nan
    return (estimates, benchmarks, aggregates), truth


@pytest.fixture(scope="module")
def result(case):
    return trueup.release(*case[0])


def wide(table, column):
    return table.pivot(index="period", columns="series", values=column)


@pytest.mark.parametrize("column", ["estimate", "seasonally_adjusted", "trend"])
def test_parts_add_up(result, column):
    table = wide(result.published, column)
    np.testing.assert_allclose(table[["s00", "s01", "s02"]].sum(axis=1), table["all"], rtol=1e-12)


def test_benchmarks_are_met(case, result):
    table, benchmarks = wide(result.published, "estimate"), wide(case[0][1], "value")
    sums = table.groupby(table.index.str[:4]).sum().reindex_like(benchmarks)
    np.testing.assert_allclose(sums, benchmarks, rtol=1e-12)


def test_a_blank_cell_and_its_movements_stay_blank_unless_asked_for(case, result):
    key = "series == 's03' and period == '2012-02'"
    cell = result.published.query(key).iloc[0]
    assert cell.drop(["series", "period", "flags"]).isna().all()
    assert cell["flags"] == "blank"
    assert wide(result.movements, "change_se").s03["2012-02":"2012-03"].isna().all()
    filled = trueup.release(*case[0], publish={"fill_blanks": True}).published.query(key).iloc[0]
    assert abs(filled.estimate - case[1][3 * 96 + 85]) < 3 * filled.se
    assert "filled" in filled["flags"]


def test_flags_mark_imputed_errors_and_periods_that_await_a_benchmark(result):
    flags = wide(result.published, "flags").s00
    assert flags[["2005-06", "2010-12", "2011-01"]].tolist() == [
        "imputed_se",
        "",
        "awaiting_benchmark",
    ]


@without_noise(2000)
def test_an_independent_totals_movements_have_the_parts_variances_summed(case):
    result = trueup.release(*case[0], model={"pooling": "none"}, benchmark={"bias": "estimate"})
    for column in ("change_se", "annual_change_se"):
        squares = wide(result.movements, column).iloc[12:] ** 2
        np.testing.assert_allclose(squares[["s00", "s01", "s02"]].sum(axis=1), squares["all"])

import numpy as np
import pandas as pd
import pytest
from simulated import survey

import trueup
from trueup.api.calls import cleaned, configure
from trueup.assets.checks.check import run_suite
from trueup.assets.checks.suites import SUITES
from trueup.stages.release import run_stages

NESTED = pd.DataFrame({"total": ["t", "t", "all", "all"], "part": ["s00", "s01", "t", "s02"]})


def with_totals(table):
    for total, rows in NESTED.groupby("total", sort=False):
        parts = table[table["series"].isin(rows["part"])]
        summed = parts.groupby("period", as_index=False)[["value", "se"]].sum()
        table = pd.concat([table, summed.assign(series=total)], ignore_index=True)
    return table


@pytest.mark.parametrize("method", ["denton", "raking", "ipf"])
def test_a_release_of_smoothed_series_keeps_its_promises(method):
    estimates, benchmarks = map(with_totals, survey(0, count=3, length=60, late=1)[:2])
    estimates.loc[[7, 67], ["value", "se"]] = np.nan
    settings, workers = configure(
        1, reconcile={"method": method, "lower": 0}, publish={"fill_blanks": method == "ipf"}
    )
    given = cleaned(estimates, benchmarks[benchmarks["series"] != "s01"], NESTED)
    made = run_stages(given, settings, workers, until="reconciled")
    promises = [check for check in SUITES["reconciled"] if check.blocking]
    assert run_suite("reconciled", promises, made, settings)[1].to_dict("records") == []
    assert "annual_sums_moved" in set(made["reconciled_remarks"]["flag"])


def test_parts_with_benchmarks_alone_are_published_and_add_up():
    estimates, benchmarks = map(with_totals, survey(0, count=3, length=60, late=1)[:2])
    estimates = estimates[estimates["series"] == "t"]
    benchmarks = benchmarks[benchmarks["series"].isin(["s00", "s01", "t"])]
    result = trueup.reconcile(estimates, NESTED[:2], benchmarks, method="denton")
    table = result.table.pivot(index="period", columns="series", values="value")
    np.testing.assert_allclose(table["s00"] + table["s01"], table["t"], 1e-12, equal_nan=False)
    assert table["s00"][:12].sum() == pytest.approx(benchmarks["value"].iloc[0], rel=1e-12)

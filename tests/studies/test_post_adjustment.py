import numpy as np
import pandas as pd
import pytest
from systems import PERIODS, aggregates, truths

from trueup import InputError
from trueup.settings import Settings
from trueup.stages.execution.workers import Workers
from trueup.studies.post_adjustment import compare

PARTS = {"t": ["<b>a", "<b>b", "<b>c"]}


def study(noise):
    rng = np.random.default_rng(0)
    raw = pd.DataFrame(truths(PARTS, rng)).assign(period=PERIODS).melt("period", var_name="series")
    adjusted = raw.assign(value=raw["value"] * rng.lognormal(0, noise, len(raw)))
    tables = {"reconciled": raw, "adjusted": adjusted, "aggregates": aggregates(PARTS)}
    return compare(tables, Settings(), Workers(1))


def test_each_measure_is_least_under_its_own_weighting_and_names_stay_text():
    found = study(0.02)
    grid = found.tables["measures"].set_index(["method", "lambda"]).sort_index()
    np.testing.assert_allclose(grid.loc[("proration", 0), "level":"weighted_growth"], 1)
    for measure, best in {
        "level": ("proportional", 0),
        "weighted_level": ("volatility-proportional", 0),
    }.items():
        assert grid.loc[best, measure].item() == pytest.approx(grid[measure].min())
    page = found.pages["report.html"]
    assert (page.count('role="img"') - page.count("<li>"), page.count("<table>")) == (7, 7)
    assert "&lt;b&gt;" in page
    assert "<b>" not in page


def test_a_table_that_adds_up_has_nothing_to_compare():
    with pytest.raises(InputError, match="add up already"):
        study(0.0)


def test_the_small_part_that_equal_shares_distort_is_named_with_a_better_weighting():
    rng = np.random.default_rng(0)
    sizes = {"small": 10, "b": 1000, "c": 1000}
    wide = pd.DataFrame(
        {name: size * rng.lognormal(0, 0.02, len(PERIODS)) for name, size in sizes.items()}
    )
    wide["t"] = wide.sum(axis=1) * rng.lognormal(0, 0.001, len(PERIODS))
    table = wide.assign(period=PERIODS).melt("period", var_name="series")
    tables = {"reconciled": table, "adjusted": table, "aggregates": aggregates({"t": [*sizes]})}
    equal = Settings.parse({"post_adjust": {"method": "equal"}})
    findings = compare(tables, equal, Workers(1)).tables["findings"]
    assert findings["series"].tolist() == ["small"]
    assert "post_adjust.method=" in findings["command"].item()

"""Post-adjustment against Stuckey, Zhang and McLaren (2004) and dense least squares."""

import numpy as np
import pandas as pd
import pytest
from stage_runs import run_stage
from systems import aggregates, constraints, flags, two_way, wide, worst_gap

from trueup.periods import format_period
from trueup.settings import Settings

SUM = {"t": ["a", "b"]}


def long(values):
    table = pd.DataFrame(values, dtype=float)
    table["period"] = [format_period(24000 + t, 12) for t in range(len(table))]
    return table.melt("period", var_name="series").assign(se=np.nan)


def run(table, breakdowns, **settings):
    tables = {"estimates": table, "adjusted": table, "aggregates": aggregates(breakdowns)}
    return run_stage("post_adjusted", tables, Settings.parse({"post_adjust": settings}))


def restored(values, breakdowns=SUM):
    return wide(run(long(values), breakdowns)["post_adjusted"])


def noisy_table(seed, length=60):
    rng, breakdowns = np.random.default_rng(seed), two_way(3, 4)
    values = {f"x{i}{j}": 10 ** rng.uniform(0, 3) for i in range(3) for j in range(4)}
    for key, parts in breakdowns.items():
        values[key.partition("/")[0]] = sum(values[part] for part in parts)
    noise = rng.lognormal(0, 0.02, (length, len(values)))
    return pd.DataFrame(noise * list(values.values()), columns=list(values)), breakdowns


def test_parts_share_the_gap_by_their_squares_and_the_total_is_held():
    np.testing.assert_allclose(restored({"a": [30], "b": [40], "t": [75]}), [[31.8, 43.2, 75]])


@pytest.mark.parametrize("seed", range(3))
def test_a_two_way_table_minimises_the_squared_proportional_changes(seed):
    values, breakdowns = noisy_table(seed)
    matrix = constraints(breakdowns, list(values))
    found = restored(values, breakdowns)
    for given, row in zip(values.to_numpy(), found[list(values)].to_numpy(), strict=True):
        scale = given * (values.columns != "all")
        changes = np.linalg.lstsq(matrix * scale, -matrix @ given, rcond=1e-12)[0]
        np.testing.assert_allclose(row, given + scale * changes, rtol=1e-9)
    assert worst_gap(breakdowns, found) < 1e-13


@pytest.mark.parametrize("unit", [1e-7, 1e9])
def test_results_do_not_depend_on_units_order_or_names(unit):
    values, breakdowns = noisy_table(3)
    values = values.mask(np.random.default_rng(0).random(values.shape) < 0.05)
    names = {name: f"{99 - place}" for place, name in enumerate(sorted(values))}
    renamed = {
        "/".join([names[key.split("/")[0]], key]): [names[part] for part in parts[::-1]]
        for key, parts in reversed(breakdowns.items())
    }
    table = long(unit * values.rename(columns=names)).sample(frac=1, random_state=0)
    found = wide(run(table, renamed)["post_adjusted"])[list(names.values())]
    np.testing.assert_allclose(found / unit, restored(values, breakdowns), rtol=1e-10)


def test_series_a_million_times_apart_in_size_add_up():
    breakdowns = two_way(2, 2)
    cells = {"x00": 1e9, "x01": 30.0, "x10": 20.0, "x11": 10.0}
    totals = {"r0": 1.01e9, "r1": 31.0, "c0": 0.99e9, "c1": 39.0, "all": 1e9}
    found = restored({name: [value] for name, value in (cells | totals).items()}, breakdowns)
    assert worst_gap(breakdowns, found) < 1e-12


def test_a_table_that_adds_up_or_has_no_aggregates_is_unchanged():
    values = {"a": [3.0, 4.0], "b": [5.0, 1.0], "t": [8.0, 5.0]}
    for breakdowns in (SUM, {}):
        assert restored(values, breakdowns).to_dict("list") == values


def test_the_trend_adds_up():
    table = long({"a": [30], "b": [40], "t": [75]})
    table = table.assign(trend=[40.0, 30, 65], blank=False)
    np.testing.assert_allclose(run(table, SUM)["post_adjusted"]["trend"], [40, 30, 70])
    made = run(table, SUM, trend="direct")["post_adjusted"]
    np.testing.assert_allclose(made["trend"], [36.8, 28.2, 65])


def test_a_blank_cell_absorbs_the_gap_and_stays_blank():
    table = long({"a": [30, 30], "b": [40, np.nan], "t": [75, 76]})
    made = run(table.assign(blank=table["series"] == "b"), SUM)["post_adjusted"]
    np.testing.assert_allclose(wide(made), [[30, 45, 75], [30, 46, 76]])
    assert made["blank"].tolist() == [False, False, True, True, False, False]


def test_unsupplied_totals_are_derived_and_each_supplied_top_total_is_held():
    values = {"a": [30], "b": [40], "t": [75], "c": [3], "d": [4], "u": [7.5]}
    made = run(long(values), SUM | {"u": ["c", "d"], "z": ["t", "u"]})["post_adjusted"]
    np.testing.assert_allclose(wide(made), [[31.8, 43.2, 3.18, 4.32, 75, 7.5, 82.5]])
    assert not made["blank"].any()


@pytest.mark.parametrize(
    ("breakdowns", "values"),
    [
        (SUM | {"but": {"t": 1, "a": -1}}, {"a": 30, "b": 40, "t": 75, "but": 41}),
        ({"t": ["d", "net"], "d": ["a", "b"]}, {"a": 30, "b": 60, "d": 91, "net": -9, "t": 75}),
    ],
    ids=["a difference is not the top", "a larger part is not the top"],
)
def test_the_top_total_is_held(breakdowns, values):
    found = restored({name: [value] for name, value in values.items()}, breakdowns)
    assert found["t"].item() == 75
    assert worst_gap(breakdowns, found) < 1e-14


def test_a_zero_stays_zero_and_a_balance_near_zero_still_takes_its_share():
    values = {"a": [0, 0, 0], "b": [40, -30, 1e-3], "c": [30, 30, 30], "t": [71, 1, 31.001]}
    found = restored(values, {"t": ["a", "b", "c"]})
    assert (found["a"] == 0).all()
    share = (2500 / 3) / (2500 / 3 + 900)
    np.testing.assert_allclose(found["b"] - values["b"], share, rtol=1e-6)


def test_a_negative_estimate_of_a_blank_cell_does_not_change_the_weights_elsewhere():
    table = long({"a": [30, -5, 90], "b": [40, 40, 40], "t": [75, 35, 130]})
    made = run(table.assign(blank=table["value"] < 0), SUM)["post_adjusted"]
    np.testing.assert_allclose(wide(made).iloc[0], [31.8, 43.2, 75])


def test_a_top_total_of_zeros_gives_way_and_is_flagged():
    made = run(long({"a": [0, 30], "b": [0, 40], "t": [0.2, 75]}), SUM)
    np.testing.assert_allclose(wide(made["post_adjusted"])["t"], [0, 75], atol=1e-15)
    remarks = made["post_adjusted_remarks"].query("warns")
    assert remarks[["period", "flag"]].to_numpy().tolist() == [["2000-01", "top_total_moved"]]


def test_a_figure_rests_on_zero_by_default_and_is_flagged_if_another_method_makes_it_negative():
    table = long({"a": [100], "b": [30], "t": [5]})
    assert run(table, SUM)["post_adjusted"]["value"].tolist() == pytest.approx([0, 5, 5])
    made = run(long({"a": [30], "b": [100], "t": [5]}), SUM, method="equal")
    assert ("a", "made_negative") in flags(made["post_adjusted_remarks"])

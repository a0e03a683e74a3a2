"""Controlled rounding, against enumeration and the release's own checks."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from sound_release import cell, sound_tables
from stage_runs import run_stage
from systems import PERIODS, aggregates, constraints, truths, two_way, wide, worst_gap

from trueup.assets.checks.check import run_suite
from trueup.assets.checks.suites import SUITES
from trueup.settings import Settings
from trueup.stages.release import GRAPH

NESTED = {"s": ["x00", "x01"], "u": ["x10", "x11"], "all": ["s", "u"]}
TRIANGLE = {"ab": ["a", "b"], "bc": ["b", "c"], "ac": ["a", "c"]}


def publish(tables, step):
    settings = Settings.parse({"publish": {"round_to": step}})
    return tables | run_stage("published", tables, settings), settings


def release(values, breakdowns, benchmarked=()):
    """Return the tables of a release whose raw, adjusted and trend figures are all `values`."""
    table = pd.DataFrame(values).assign(period=PERIODS).melt("period", var_name="series")
    table = table.assign(se=1.0, blank=False, trend=table["value"], imputed=False)
    years = table[table["series"].isin(benchmarked)].assign(period=table["period"].str[:4])
    years = years.groupby(["series", "period"], as_index=False)["value"].sum()
    years = years.assign(agreed=years["value"], last_period=years["period"], alterability=np.nan)
    stages = ("estimates", "standard_errors", "reconciled", "adjusted", "post_adjusted")
    annual = ("benchmarks", "benchmark_fit", "agreed_benchmarks")
    return (
        sound_tables()
        | dict.fromkeys(stages, table)
        | dict.fromkeys(annual, years.assign(kind="flow", binding=True))
        | {
            "aggregates": aggregates(breakdowns),
        }
        | {name: GRAPH.tables[name].of() for name in ("suppressions", "guarded_totals")}
    )


def with_round_years(breakdowns, seed, step):
    values = truths(breakdowns, np.random.default_rng(seed))
    for name in [name for name in values if name.startswith("x")]:
        values[name] = values[name] - (values[name].reshape(3, 4).sum(axis=1) % step).repeat(4) / 4
    for key, parts in breakdowns.items():
        values[key.partition("/")[0]] = sum(values[part] for part in parts)
    return values


def failed(tables, settings):
    checks, _ = run_suite("published", SUITES["published"], tables, settings)
    return set(checks.loc[~checks["passed"], "name"])


@pytest.mark.parametrize("step", [0.1, 5])
@pytest.mark.parametrize("breakdowns", [NESTED, two_way(4, 5)], ids=["nested", "two-way"])
def test_rounded_figures_add_up_and_meet_round_benchmarks(breakdowns, step):
    values = with_round_years(breakdowns, 0, step)
    made, settings = publish(release(values, breakdowns, list(values)), step)
    exact = pd.DataFrame(values, index=PERIODS)
    for figure in ("trend", "seasonally_adjusted", "estimate"):
        found = wide(made["published"], figure)[list(values)]
        assert worst_gap(breakdowns, found) < 1e-14
        assert (found - exact).abs().max().max() < step
        assert found.equals(found.round(1))
    years = found.index.str[:4]
    np.testing.assert_allclose(found.groupby(years).sum(), exact.groupby(years).sum(), rtol=1e-12)
    assert failed(made, settings) == set()


def test_the_rounding_is_the_nearest_of_all_that_add_up():
    breakdowns = two_way(2, 2)
    values = pd.DataFrame(truths(breakdowns, np.random.default_rng(1)))
    found = wide(publish(release(values, breakdowns), 1)[0]["published"], "estimate")[list(values)]
    matrix, ups = constraints(breakdowns, list(values)), np.array(list(product([0, 1], repeat=9)))
    for exact, rounded in zip(values.to_numpy(), found.to_numpy(), strict=True):
        options = np.floor(exact) + ups
        options = options[~(options @ matrix.T).any(axis=1)]
        least = np.abs(options - exact).sum(axis=1).min()
        assert np.abs(rounded - exact).sum() == pytest.approx(least, abs=1e-5)


def test_ties_are_not_broken_by_names():
    values = {"a": np.full(12, 1.5), "b": np.full(12, 2.5), "t": np.full(12, 4.0)}
    first, second = (
        wide(publish(release(table, {"t": ["a", "b"]}), 1)[0]["published"], "estimate")
        for table in (values, values | {"a": values["b"], "b": values["a"]})
    )
    assert first["a"].tolist() == second["b"].tolist()


@pytest.mark.parametrize(
    ("breakdowns", "totals", "kind"),
    [
        (TRIANGLE, dict.fromkeys(TRIANGLE, 1.0), "parts"),
        ({"index": {"a": 0.3, "b": 0.3, "c": 0.3}}, {"index": 0.45}, "weights"),
    ],
)
def test_an_impossible_structure_is_declared_and_only_then_allowed(breakdowns, totals, kind):
    values = {name: np.full(12, it) for name, it in (dict.fromkeys("abc", 0.5) | totals).items()}
    made, settings = publish(release(values, breakdowns), 1)
    assert made["rounding_gaps"]["kind"].tolist() == [kind] * 36
    assert made["published"]["flags"].str.contains("rounding_gap").sum() == 12
    assert failed(made, settings) == {"remarks"}
    made["rounding_gaps"] = made["rounding_gaps"].iloc[1:]
    assert failed(made, settings) == {"remarks", "parts_add_up"}


@pytest.mark.parametrize(
    ("change", "expected"), [(0.01, "figures_kept"), (2, "figures_kept"), (1, "benchmarks_met")]
)
def test_the_checks_allow_for_rounding_and_no_more(change, expected):
    values = with_round_years(NESTED, 2, 1)
    made, settings = publish(release(values, NESTED, ["x00"]), 1)
    made["published"].loc[cell(made["published"], "x00", PERIODS[5]), "estimate"] += change
    assert {expected, "parts_add_up", "movements_agree"} <= failed(made, settings)


def test_blanks_stay_blank_and_benchmarks_that_are_not_round_are_nearly_met():
    tables = sound_tables()
    tables["benchmark_fit"]["last_period"] = tables["benchmark_fit"]["period"]
    made, settings = publish(tables, 10)
    assert made["published"]["estimate"].isna().sum() == 3
    assert failed(made, settings) == set()


def test_forced_years_still_equal_the_raw_years():
    values = with_round_years(NESTED, 3, 0.37)
    tables = release(values, NESTED)
    shift = np.tile([0.004, -0.002, -0.003, 0.001], 3)
    adjusted = {name: it + shift * it.mean() for name, it in values.items()}
    adjusted = release(adjusted, NESTED)["adjusted"].assign(forced=True)
    table = publish(tables | {"adjusted": adjusted, "post_adjusted": adjusted}, 1)[0]["published"]
    years = table.groupby(["series", table["period"].str[:4]]).sum(numeric_only=True)
    assert years["estimate"].tolist() == years["seasonally_adjusted"].tolist()

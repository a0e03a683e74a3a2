import numpy as np
import pandas as pd
import pytest
from sound_release import STAGES, SUPPRESSED, cell, sound_tables

from trueup.assets.checks.check import run_suite
from trueup.assets.checks.suites import SUITES
from trueup.settings import Settings
from trueup.stages.data.previous import previous_tables
from trueup.stages.data.remarks import Remark, remarks_table
from trueup.stages.data.reopening import REOPENED

CELL = ("north", "2020-Q2")
EVERY_CHECK = [(stage, check.name) for stage, suite in SUITES.items() for check in suite]


def verdict(stage, name, tables, **settings):
    (check,) = (check for check in SUITES[stage] if check.name == name)
    checks, failures = run_suite(stage, [check], tables, Settings.parse(settings))
    return checks.iloc[0], failures


def table_of(stage):
    return {"models": "signal", "protected": "suppressions"}.get(stage, stage)


def figure_of(stage):
    others = {"published": "estimate", "aggregates": "weight", "shares": "share"}
    return (others | {"surprises": "effect"}).get(stage, "value")


def row_of(stage, table):
    if stage == "aggregates":
        return table.index == 0
    if stage == "protected":
        return cell(table, *SUPPRESSED)
    return cell(table, "north", "2020" if stage == "benchmarks" else CELL[1])


def change(tables, stage, column, how, place=None):
    table = tables[table_of(stage)]
    rows = cell(table, *place) if place else row_of(stage, table)
    table.loc[rows, column] = how(table.loc[rows, column]) if callable(how) else how


def drop(tables, stage, rows):
    table = tables[table_of(stage)]
    tables[table_of(stage)] = table[~rows(table)]


def repeat_a_row(tables, stage):
    table = tables[table_of(stage)]
    tables[table_of(stage)] = pd.concat([table, table[row_of(stage, table)]])


def expose_the_blank(tables, stage):
    exposures = {"published": ("trend", 1.0), "shares": ("upper", 0.7)}
    column, value = (exposures | {"derived": ("estimate", 1.0)}).get(stage, ("blank", False))
    stage = "volumes" if stage == "derived" else stage
    change(tables, stage, column, value, SUPPRESSED)


def move_implausibly(tables, stage):
    if stage == "standard_errors":
        change(tables, stage, "imputed", True)
    change(tables, stage, "se" if stage == "standard_errors" else "value", 500.0)


def leave_a_season(tables, stage):
    periods = [f"{year}-Q{quarter}" for year in range(2000, 2020) for quarter in (1, 2, 3, 4)]
    values = 100 + np.random.default_rng(0).normal(size=80).cumsum() + np.tile([0, 0, 0, 3], 20)
    tables[stage] = pd.DataFrame({"series": "north", "period": periods, "value": values})


def nudge(values):
    return values * (1 + 1e-8)


def revise_history(tables, stage):
    earlier = {"published": tables["published"].copy()}
    tables.update(previous_tables("2021-Q3", earlier, Settings().model))
    tables["reopened"] = REOPENED.of()
    change(tables, stage, "trend", nudge)


NEEDED = {
    "limits_hold": {"reconcile": {"upper": 1e4}},
    "limits_after_rounding": {"reconcile": {"upper": 1e4}, "publish": {"round_to": 2e4}},
    "reference_kept": {"derive": {"reference": 2019}},
    "volumes_follow_prices": {"derive": {"reference": 2019}},
    "history_kept": {"revision": {"window": 1}},
}
FAULTS = {
    "schema": lambda t, s: t[table_of(s)].pop(figure_of(s)),
    "keys": repeat_a_row,
    "gaps": lambda t, s: drop(t, s, lambda table: cell(table, *CELL)),
    "ranges": lambda t, s: change(t, s, figure_of(s), np.inf),
    "standard_errors": lambda t, s: change(t, s, "se", -1.0),
    "up_to_date": lambda t, s: drop(t, s, lambda table: cell(table, "north", "2021-Q4")),
    "figures_kept": lambda t, s: change(t, s, "se", 2.0),
    "plausible_size": move_implausibly,
    "diagnostics": lambda t, s: t.update(diagnostics=t["diagnostics"].assign(p_value=[1e-4, 0.5])),
    "benchmarks_met": lambda t, s: change(t, s, figure_of(s), nudge),
    "benchmarks_as_given": lambda t, s: change(
        t, "agreed_benchmarks", "agreed", nudge, ("north", "2020")
    ),
    "benchmarks_near_survey": lambda t, s: change(t, "benchmark_fit", "z", 4.0, ("north", "2020")),
    "binding_helps": lambda t, s: change(t, "binding_costs", "se", 50.0),
    "limits_hold": lambda t, s: change(t, s, "value", 2e4),
    "limits_after_rounding": lambda t, s: change(t, s, "estimate", 2e4),
    "history_kept": revise_history,
    "totals_present": lambda t, s: drop(t, s, lambda table: table["series"] == "all"),
    "parts_add_up": lambda t, s: change(t, s, figure_of(s), nudge),
    "adjusted_parts_add_up": lambda t, s: change(t, s, "seasonally_adjusted", nudge),
    "calendar_adjusted_add_up": lambda t, s: change(t, "calendar_adjusted", "value", nudge),
    "trends_add_up": lambda t, s: change(t, s, "trend", nudge),
    "movements_agree": lambda t, s: change(t, "movements", "change", 0.0),
    "residual_seasonality": leave_a_season,
    "blanks_stay_blank": expose_the_blank,
    "shares_sum_to_one": lambda t, s: change(t, s, "share", nudge),
    "shares_inside_bounds": lambda t, s: change(t, s, "upper", 1.0),
    "shares_match_levels": lambda t, s: change(t, s, "seasonally_adjusted", nudge),
    "spans_agree": lambda t, s: change(t, "spans", "estimate", nudge, ("north", "2020")),
    "reference_kept": lambda t, s: change(t, "indices", "estimate", nudge, ("north", "2019-Q2")),
    "volumes_follow_prices": lambda t, s: change(t, "volumes", "estimate", -100.0),
    "blanks_kept": lambda t, s: t.update(marks=t["marks"].assign(period=SUPPRESSED[1])),
    "secrets_protected": lambda t, s: change(t, s, "estimate", 178.0, ("all", SUPPRESSED[1])),
    "none_grave": lambda t, s: change(t, s, "accepted", False),
    "names": lambda t, s: change(t, s, "series", "=north"),
    "remarks": lambda t, s: t.update(
        {f"{s}_remarks": remarks_table([Remark("north", None, "short", "Too short {0}.")])}
    ),
}


@pytest.mark.parametrize("stage", STAGES)
def test_a_sound_release_passes_every_check(stage):
    checks, failures = run_suite(
        stage, SUITES[stage], sound_tables(), Settings.parse(NEEDED["reference_kept"])
    )
    assert checks["passed"].all(), failures.to_string()


@pytest.mark.parametrize(("stage", "name"), EVERY_CHECK)
def test_each_check_fails_on_its_fault_and_names_the_series(stage, name):
    tables = sound_tables()
    FAULTS[name](tables, stage)
    check, failures = verdict(stage, name, tables, **NEEDED.get(name, {}))
    assert not check["passed"]
    assert "could not be" not in check["message"]
    if name == "schema":
        assert f"column {figure_of(stage)} is absent" in check["message"]
    else:
        assert set(failures["series"]) <= {"north", "=north", "all", "net"}
        assert failures["series"].iloc[0] in check["message"]


def test_promises_block_and_oddities_warn():
    warning = {(s, check.name) for s in SUITES for check in SUITES[s] if not check.blocking}
    oddities = {"remarks", "plausible_size", "diagnostics", "benchmarks_as_given", "names"}
    oddities |= {"benchmarks_near_survey", "binding_helps", "residual_seasonality"}
    oddities |= {"limits_after_rounding", "none_grave"}
    expected = {pair for pair in EVERY_CHECK if pair[1] in oddities}
    assert warning == expected | {("estimates", "gaps"), ("estimates", "up_to_date")}


def test_a_failure_names_every_series_and_period():
    tables = sound_tables()
    for period in ("2019-Q1", "2020-Q3"):
        change(tables, "reconciled", "value", nudge, ("all", period))
    check, failures = verdict("reconciled", "parts_add_up", tables)
    assert failures[["series", "period"]].to_numpy().tolist() == [
        ["all", "2019-Q1"],
        ["all", "2020-Q3"],
    ]
    assert check["message"] == (
        "all 2019-Q1: differs from its parts by 1.0e-08 of its size (also 2020-Q3)"
    )


@pytest.mark.parametrize("units", [1e-7, 1.0, 1e9])
@pytest.mark.parametrize(("error", "passes"), [(1e-10, True), (1e-8, False)])
@pytest.mark.parametrize("name", ["benchmarks_met", "parts_add_up"])
def test_the_tolerance_is_relative(name, error, passes, units):
    tables = sound_tables()
    for table, column in [("reconciled", "value"), ("agreed_benchmarks", "agreed")]:
        tables[table][column] *= units
    change(tables, "reconciled", "value", lambda values: values * (1 + error))
    assert verdict("reconciled", name, tables)[0]["passed"] == passes


@pytest.mark.parametrize("story", ["dropped", "not binding", "restated"])
def test_a_stage_cannot_excuse_itself_from_a_benchmark(story):
    tables = sound_tables()
    fit = tables["benchmark_fit"]
    change(tables, "benchmarked", "value", lambda values: values + 1)
    tables["benchmark_fit"] = {
        "dropped": fit.head(0),
        "not binding": fit.assign(binding=False),
        "restated": fit.assign(benchmark=fit["benchmark"] + [0, 1]),
    }[story]
    assert verdict("benchmarked", "benchmarks_met", tables)[1]["period"].tolist() == ["2020"]


def test_benchmarks_that_the_user_made_non_binding_need_not_be_met():
    tables = sound_tables()
    change(tables, "benchmarked", "value", lambda values: values + 1)
    tables["benchmark_fit"]["binding"] = False
    override = {"series": {"north": {"binding": False}}}
    assert verdict("benchmarked", "benchmarks_met", tables, benchmark=override)[0]["passed"]


@pytest.mark.parametrize(("kind", "summary"), [("stock", "last"), ("average", "mean")])
def test_stocks_and_averages_are_not_summed(kind, summary):
    tables = sound_tables()
    north = tables["benchmarked"].head(8)
    section = {"kind": kind}
    assert not verdict("benchmarked", "benchmarks_met", tables, benchmark=section)[0]["passed"]
    annual = north.groupby(north["period"].str[:4])["value"].agg(summary)
    tables["benchmarks"]["value"] = annual.to_numpy()
    assert verdict("benchmarked", "benchmarks_met", tables, benchmark=section)[0]["passed"]


@pytest.mark.parametrize(
    ("name", "column", "value"),
    [
        ("benchmarks_met", "value", np.nan),
        ("ranges", "value", np.nan),
        ("ranges", "blank", True),
        ("parts_add_up", "value", np.inf),
        ("standard_errors", "change_se", np.inf),
    ],
)
def test_missing_and_infinite_figures_do_not_slip_through(name, column, value):
    tables = sound_tables()
    change(tables, "reconciled", column, value)
    assert not verdict("reconciled", name, tables)[0]["passed"]


@pytest.mark.parametrize(
    ("name", "column", "value"),
    [
        ("shares_inside_bounds", "lower", 0.9),
        ("shares_inside_bounds", "se", -1.0),
        ("shares_match_levels", "share", np.nan),
        ("shares_sum_to_one", "seasonally_adjusted", np.nan),
    ],
)
def test_a_lost_share_or_an_unsound_interval_does_not_slip_through(name, column, value):
    tables = sound_tables()
    change(tables, "shares", column, value)
    assert not verdict("shares", name, tables)[0]["passed"]


def test_an_empty_table_fails_and_does_not_crash_its_suite():
    tables = sound_tables()
    tables["reconciled"] = tables["reconciled"].head(0)
    checks, _ = run_suite("reconciled", SUITES["reconciled"], tables, Settings())
    assert {"schema", "gaps", "benchmarks_met"} <= set(checks.loc[~checks["passed"], "name"])


@pytest.mark.parametrize(
    "stage",
    [
        it
        for it in STAGES
        if it
        not in (
            "benchmarks",
            "aggregates",
            "linked",
            "joint_models",
            "informed",
            "protected",
            "surprises",
            "derived",
        )
    ],
)
def test_a_table_that_is_needed_cannot_pass_by_being_empty(stage):
    tables = sound_tables()
    tables[table_of(stage)] = tables[table_of(stage)].head(0)
    checks, _ = run_suite(stage, SUITES[stage], tables, Settings())
    assert (checks["blocking"] & ~checks["passed"]).any()


@pytest.mark.parametrize(("lower", "broken"), [(45.0, []), (50.2, ["2019-Q2"])])
def test_only_a_bound_that_rounding_itself_breaks_is_laid_to_it(lower, broken):
    tables = sound_tables()  # South begins 45, 51, 52.
    change(tables, "reconciled", "value", 50.4, ("south", "2019-Q2"))
    change(tables, "published", "estimate", 50.0, ("south", "2019-Q2"))
    settings = {"benchmark": {"series": {"south": {"lower": lower}}}, "publish": {"round_to": 1}}
    _, failures = verdict("published", "limits_after_rounding", tables, **settings)
    assert failures["period"].tolist() == broken


def test_blank_cells_may_be_filled_on_request():
    tables = sound_tables()
    expose_the_blank(tables, "published")
    check, _ = verdict("published", "blanks_stay_blank", tables, publish={"fill_blanks": True})
    assert check["passed"]


def test_a_change_of_units_is_a_plausible_benchmarking():
    tables = sound_tables()
    tables["benchmarked"]["value"] *= 50
    assert verdict("benchmarked", "plausible_size", tables)[0]["passed"]


def test_an_unused_benchmark_warns():
    tables = sound_tables()
    for name in ("benchmark_fit", "agreed_benchmarks"):
        tables[name] = tables[name].head(1)
    check, _ = verdict("reconciled", "benchmarks_as_given", tables)
    assert check["message"] == "north 2020: its benchmark was not used"


def test_three_hundred_series_without_seasons_raise_no_alarm():
    rng = np.random.default_rng(1)
    periods = [f"{year}-{month:02d}" for year in range(2000, 2015) for month in range(1, 13)]
    walks = rng.normal(size=(180, 300)).cumsum(axis=0) + rng.normal(size=(180, 300))
    table = pd.DataFrame(500 + walks).add_prefix("s").assign(period=periods)
    tables = {"post_adjusted": table.melt("period", var_name="series")}
    check, _ = verdict("post_adjusted", "residual_seasonality", tables)
    assert (check["passed"], check["examined"]) == (True, 600)


def test_a_thousand_sound_models_raise_no_alarm():
    tables = sound_tables()
    p_values = (np.arange(1000) + 0.5) / 1000
    tables["diagnostics"] = pd.DataFrame({"series": "north", "test": "q", "p_value": p_values})
    assert verdict("models", "diagnostics", tables)[0]["passed"]

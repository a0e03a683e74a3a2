"""The stages' declarations are true: each reads all that it declares, and nothing else."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from simulated import annual, frame, periods, survey
from stage_runs import run_stage, view

import trueup
from trueup.settings import Settings
from trueup.stages.data.links import with_links
from trueup.stages.data.previous import EARLIER, POLICY_TABLES
from trueup.stages.data.view import UndeclaredError
from trueup.stages.execution.workers import Workers
from trueup.stages.models import held_models
from trueup.stages.release import GRAPH, STAGES

MONTHS = 60
PARTS = ["s00", "s01", "s02"]
READINGS = [
    (table.name, consumer.name)
    for producer in STAGES
    for table in producer.tables
    for consumer in STAGES
    if table.name in GRAPH.reads(consumer)
]
OF_OTHER_RELEASES = [
    (table, stage.name)
    for stage in STAGES
    for table in GRAPH.reads(stage)
    if table in POLICY_TABLES or GRAPH.tables[table] in GRAPH.unstored
]
ONLY_IN = {
    "area_models": "areas",
    "unsmoothed_totals": "surveyed total",
    "benchmark_holds": "surveyed total",
    "benchmark_parameters": "surveyed total",
    "implied_benchmarks": "disaggregation",
    "agreed_benchmarks": "disaggregation",
    "pooled_errors": "rounded",
    "signal": "composition",
    "model_shocks": "doubtful outlier",
}


@cache
def released(case):
    estimates, benchmarks, truth = survey(0, count=3, length=MONTHS, late=1)
    total = truth.reshape(3, -1).sum(axis=0)
    surveyed = frame(total * np.random.default_rng(1).lognormal(0, 0.01, MONTHS), total / 100, "t")
    weather = dict(zip(periods(MONTHS), np.sin(np.arange(MONTHS)), strict=True))
    tables = {"aggregates": pd.DataFrame({"total": "t", "part": PARTS})}
    sections = {"model": {"regressors": {"weather": weather}}}
    if case == "composition":
        tables["compositions"] = pd.DataFrame({"composition": "all", "part": PARTS})
    elif case.startswith("derived"):
        ratios = {"r": {"of": "s00", "to": "s01"}}
        sections = {"derive": {"spans": ["year"], "ratios": ratios, "contributions": True}}
        if case == "derived shares":
            tables["compositions"] = pd.DataFrame({"composition": "all", "part": PARTS})
            sections["shares"] = {"rates": {"u": {"part": "s00", "of": ["s00", "s01"]}}}
    elif case == "rounded":
        sums = benchmarks.groupby("period")["value"].sum().to_numpy()
        benchmarks = pd.concat([benchmarks.assign(se=np.nan), annual(1.01 * sums, name="t")])
        sections |= {"publish": {"round_to": 1}, "adjust": {"force": True}}
    elif case == "areas":
        estimates = pd.concat([estimates, surveyed])
        sections["joint"] = {"areas": {"t": PARTS}}
    elif case == "surveyed total":
        estimates = pd.concat([estimates, surveyed])
        floor = float(np.quantile(truth[:MONTHS], 0.1))
        sections["benchmark"] = {
            "series": {
                "s00": {"method": "denton", "lower": floor},
                "s01": {"method": "hillmer-trabelsi"},
            }
        }
    elif case == "surveyed total, no pooling":
        estimates = pd.concat([estimates, surveyed])
        sections["model"]["pooling"] = "none"
    elif case == "window":
        sections["revision"] = {"window": 3}
        earlier = estimates[estimates["period"] < "2009-12"]
        tables["previous"] = trueup.release(earlier, benchmarks, **tables, **sections)
        fix = {"series": "s01", "period": "2008-10", "factor": 1.1, "reason": "Late returns"}
        tables["corrections"] = pd.DataFrame([fix])
    elif case == "every policy":
        shift = [{"kind": "survey-break", "period": "2008-04", "ratio": 1.05}]
        sections["model"]["interventions"] = shift
        sections["revision"] = {"window": 3, "models": "freeze", "factors": "forward"}
        tables["covariates"] = estimates[["series", "period"]].assign(covariate="tax", value=truth)
        earlier = estimates[estimates["period"] < "2009-12"]
        tables["previous"] = trueup.release(earlier, benchmarks, **tables, **sections)
        fix = {"series": "s01", "period": "2008-10", "factor": 1.1, "reason": "Late returns"}
        tables["corrections"] = pd.DataFrame([fix])
    elif case.startswith("covariates"):
        tax = estimates[["series", "period"]].assign(covariate="tax", value=truth)
        tax.loc[MONTHS - 1, "value"] *= 1.3
        tables["covariates"] = tax
        sums = benchmarks.groupby("period")["value"].sum().to_numpy()
        benchmarks = pd.concat([benchmarks, annual(1.01 * sums, sums / 300, name="t")])
        if case == "covariates, alone":
            estimates.loc[MONTHS - 1 :: MONTHS, "value"] *= [1.09, 1.12, 1.15]
            sections["model"] |= {"pooling": "none", "error_ar": [0.6]}
        elif case == "covariates, forecasts":
            sections = {}
        elif case == "covariates, areas":
            sections["joint"] = {"areas": {"t": PARTS}}
        elif case == "covariates, census":
            estimates = pd.concat([estimates, surveyed.assign(se=0.0)])
    elif case == "doubtful outlier":
        last = (estimates["period"] == estimates["period"].max()).to_numpy()
        estimates.loc[last, "value"] *= [1.09, 1.12, 1.15]
        estimates = pd.concat([estimates, surveyed])
        sections |= {"joint": {"areas": {"t": PARTS}}, "model": {"error_ar": [0.6]}}
    elif case == "surprising":
        earlier = estimates[estimates["period"] < "2009-12"]
        tables["previous"] = trueup.release(earlier, benchmarks, **tables, **sections)
        sections["revision"] = {"models": "identify"}
        for cell, factor in ((50, 1.5), (MONTHS + 45, 1.5)):
            estimates.loc[cell, "value"] *= factor
        benchmarks.loc[1, "value"] *= 1.3
        fix = {"series": "s01", "period": "2008-10", "factor": 1.1, "reason": "Late returns"}
        tables["corrections"] = pd.DataFrame([fix, fix | {"applies": "adjusted"}])
    elif case == "census":
        estimates = pd.concat([estimates, surveyed.assign(se=0.0)], ignore_index=True)
        shift = [{"kind": "survey-break", "period": "2008-04", "ratio": 1.05}]
        sections = {"model": {"series": {"s00": {"interventions": shift}}}}
        benchmarks = benchmarks[benchmarks["series"] == "s00"]
    elif case == "break":
        shift = [{"kind": "survey-break", "period": "2008-04"}]
        sections = {"model": {"interventions": shift}}
        tables["covariates"] = estimates[["series", "period"]].assign(covariate="tax", value=truth)
        estimates.loc[estimates["period"] >= "2008-04", "value"] *= 1.1
        estimates.loc[MONTHS - 1, "value"] *= 1.5
    elif case.startswith("secret"):
        if case == "secret total":
            estimates = surveyed
        hidden = "t" if case == "secret total" else "s00"
        estimates = estimates[(estimates["series"] != "s02") | (estimates["period"] < "2009-12")]
        estimates = estimates.assign(
            confidential=estimates["series"].eq(hidden)
            & estimates["period"].isin(["2008-05", "2008-05" if "earlier" in case else "2009-11"])
        )
        sections = {"nowcast": {"periods": 1}}
        if case == "secret shares":
            others = [surveyed.assign(series=name, confidential=False) for name in "tu"]
            estimates = pd.concat([estimates, *others])
            tables["compositions"] = pd.DataFrame({"composition": "all", "part": ["t", "u"]})
            sections["derive"] = {"spans": ["year"]}
        if case == "secret supplied":
            estimates = pd.concat([estimates, surveyed.assign(confidential=False)])
            estimates["seasonally_adjusted"] = 1.01 * estimates["value"]
            sections["adjust"] = {"method": "supplied"}
    elif case == "disaggregation":
        estimates, benchmarks = surveyed, benchmarks.assign(se=np.nan).round()
        sections["publish"] = {"round_to": 1}
    made = trueup.release(estimates, benchmarks, **tables, threads=1, **sections)
    return made.tables, Settings.parse(sections)


def alterations(table):
    drift = np.linspace(1.01, 1.05, len(table))
    yield table.assign(**{name: drift * it for name, it in table.select_dtypes(float).items()})
    yield table.assign(**{name: ~it for name, it in table.select_dtypes(bool).items()})
    yield table.head(0)


@pytest.mark.parametrize(("table", "consumer"), READINGS)
def test_altering_a_stored_table_changes_each_stage_that_declares_it(table, consumer):
    usual = {"published": "rounded", "joint_models": "areas"}.get(consumer, "composition")
    surprising = consumer == "surprises" or table == "corrections"
    case = "surprising" if surprising else ONLY_IN.get(table, usual)
    if consumer == "derived":
        case = "derived shares" if table.endswith(("shares", "rates")) else "derived"
    if consumer == "protected" or table in ("suppressions", "guarded_totals"):
        case = "secret total" if table == "disaggregation_models" else "secret"
        case = {"derived": "secret earlier", "adjusted": "secret supplied"}.get(consumer, case)
        if table == "guarded_totals" and consumer in ("shares", "derived"):
            case = "secret shares"
    if table == "total_sources":
        case = "surveyed total" if consumer == "joint_models" else "census"
    if table in ("shared_bias", "own_biases"):
        case = "surveyed total"
    if (table, consumer) == ("signal", "reconciled"):
        case = "surveyed total, no pooling"
    if table == "reopened":
        case = "window"
    if case != "census" and (table.startswith("link") or consumer == "linked"):
        case = "break"
    elif consumer == "informed" or table.startswith(("informed", "covariate")):
        kinds = {"signal": "alone", "model_shocks": "alone", "total_sources": "census"}
        kinds |= {"area_models": "areas", "signal_forecasts": "forecasts"}
        case = f"covariates, {'forecasts' if consumer == 'derived' else kinds.get(table, 'usual')}"
    tables, settings = released(case)

    reviewed = consumer == "derived" or table == "signal_forecasts"

    def figures(given):
        made = run_stage(consumer, {**tables, table: given}, settings, review=reviewed)
        return {name: it for name, it in made.items() if not name.endswith("_remarks")}

    assert all(it.equals(tables[name]) for name, it in figures(tables[table]).items())
    assert any(
        not it.equals(tables[name])
        for given in alterations(tables[table])
        for name, it in figures(given).items()
    )


@pytest.mark.parametrize(("table", "consumer"), OF_OTHER_RELEASES)
def test_a_stage_cannot_do_without_declaring_a_table_of_another_release(table, consumer):
    tables, settings = released("every policy")
    if table.startswith("held"):
        tables = {**tables, **held_models("2009-12", tables)}
    stage = GRAPH.nodes[consumer]
    reads = " ".join(name for name in stage.reads.split() if name != table)
    with pytest.raises(UndeclaredError, match=f"the table {table} is"):
        GRAPH.run_stage(replace(stage, reads=reads), tables, settings, Workers(1))


def test_every_table_of_a_release_that_follows_another_is_declared():
    tables = released("every policy")[0]
    assert tables.keys() & POLICY_TABLES > {"previous"}
    assert tables.keys() | EARLIER <= GRAPH.tables.keys()


def test_the_runner_shows_a_stage_the_survey_as_it_is_stored():
    tables, settings = released("break")
    data = view("models", tables, settings)
    assert data["standard_errors"].equals(tables["standard_errors"])
    linked = data.linked()["standard_errors"].merge(tables["linked"], on=["series", "period"])
    assert len(linked) == len(tables["standard_errors"])
    np.testing.assert_array_equal(linked["value_x"], linked["value_y"])


@pytest.mark.parametrize("name", [stage.name for stage in STAGES if "linked" in GRAPH.reads(stage)])
def test_every_step_of_a_stage_that_reads_the_links_works_on_the_linked_survey(name):
    tables, settings = released("break")
    already_linked = with_links(tables) | {"linked": tables["linked"].head(0)}
    for title, table in run_stage(name, already_linked, settings).items():
        pd.testing.assert_frame_equal(table, tables[title], obj=title)


def test_remarks_reach_only_the_published_flags():
    all_remarks = {node.remarks.name for node in GRAPH.nodes.values()}
    readers = [stage.name for stage in STAGES if all_remarks & GRAPH.reads(stage).keys()]
    assert readers == ["published"]
    tables, settings = released("rounded")
    codes = ["blank", "filled", "inherited", "rounded_se", "rounding_gap"]
    warnings = GRAPH.tables["models_remarks"].of([(None, None, c, "", True, None) for c in codes])
    made = run_stage("published", {**tables, "models_remarks": warnings}, settings)
    assert made["published"]["flags"].str.contains("inherited").all()
    made["published"]["flags"] = tables["published"]["flags"]
    assert all(table.equals(tables[name]) for name, table in made.items())


def test_reconciliation_starts_from_the_stored_figures():
    estimates, benchmarks, _ = survey(0, count=2, length=MONTHS, late=1)
    parts = pd.DataFrame({"total": "t", "part": PARTS[:2]})
    tables = dict(trueup.release(estimates, benchmarks, parts).tables)
    stored = tables["benchmarked"]
    tables["benchmarked"] = stored.assign(value=stored["value"] + (stored["period"] == "2009-12"))
    moved = run_stage("reconciled", tables)["reconciled"]["value"] - tables["reconciled"]["value"]
    last = tables["reconciled"]["period"] == "2009-12"
    np.testing.assert_allclose(moved[last], [1, 1, 2])
    np.testing.assert_allclose(moved[~last], 0, atol=1e-9)


@pytest.mark.parametrize(
    "compute",
    [
        lambda data: data["benchmarks"],
        lambda data: "benchmarks" in data,
        lambda data: data.get("benchmarks"),
        lambda data: data.benchmarks,
        lambda data: data.previous,
        lambda data: data.linked(),
        lambda data: "held" in data,
        lambda data: data.settings.model,
    ],
)
def test_reading_an_undeclared_table_or_setting_is_an_error(compute):
    with pytest.raises(UndeclaredError):
        GRAPH.run_stage(replace(STAGES[0], compute=compute), *released("rounded"), Workers(1))


def test_a_table_must_have_the_columns_declared():
    def compute(data):
        made = STAGES[0].compute(data)
        return made | {"standard_errors": made["standard_errors"].assign(extra=1.0)}

    with pytest.raises(TypeError, match="extra"):
        GRAPH.run_stage(replace(STAGES[0], compute=compute), *released("rounded"), Workers(1))


def test_no_two_tables_share_a_name():
    stored = sum(len(node.tables) + 1 for node in GRAPH.nodes.values())
    assert len(GRAPH.tables) == stored + len(GRAPH.unstored)


@pytest.mark.parametrize("stage", STAGES, ids=lambda it: it.name)
def test_a_stage_reads_only_earlier_tables_and_its_lineage_names_only_those(stage):
    order, needs = list(GRAPH.nodes), set(GRAPH.needs(stage))
    assert needs <= set(order[: order.index(stage.name)])
    sources = " ".join(it for table in stage.tables for it in table.lineage.values()).split()
    assert sources
    for node, _, column in (source.partition(".") for source in sources):
        assert node in needs
        assert column in GRAPH.nodes[node].tables[0].types

"""Compare the benchmarking methods by how they foresee benchmarks and keep movements."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from trueup.core.arrays import Vector
from trueup.errors import InputError
from trueup.periods import format_period, parse_span
from trueup.settings import Settings
from trueup.settings.benchmark import BenchmarkSettings
from trueup.settings.benchmark_methods import METHODS
from trueup.stages import benchmark
from trueup.stages.benchmark import Plan, make_plans, solve
from trueup.stages.data.benchmarks import BenchmarkRows
from trueup.stages.data.panel import Panel
from trueup.stages.data.tables import Tables, tabulate
from trueup.stages.execution.workers import Workers
from trueup.stages.release import GRAPH, run_stages
from trueup.studies.benchmarking_findings import decide
from trueup.studies.pages import decided, page
from trueup.studies.study import Study
from trueup.studies.withheld import guarded_series, left_out

ROUNDS = 3
FEWEST_KEPT = 3
"""A series takes part in a round only if this many of its benchmarks remain."""
LEGEND = (
    f"Each series' latest {ROUNDS} benchmarks were withheld in turn, with everything after them.\n"
    "foresight_error: root mean square miss of the withheld benchmark, in percent.\n"
    "foresight_bias: the mean miss. Both cover the trials that all these methods completed.\n"
    "movement_change: root mean square change to the survey's growth rates, in percentage points, "
    "with all\n  benchmarks. Model-based methods remove sampling error, so theirs is meant to be "
    "larger.\nrefused: trials in which a method would not take the series; trials.csv says why."
)
TRIAL_COLUMNS = {
    **dict.fromkeys(("method", "series", "withheld"), "str"),
    **dict.fromkeys(("miss", "movement_change"), "float64"),
    "refusal": "str",
}


def run(tables: Tables, settings: Settings, workers: Workers) -> Study:
    """Run every method that suits the benchmarks, with its defaults and the project's `kind`."""
    frequency = Panel.of(tables["estimates"]).frequency
    rows = BenchmarkRows(tables["benchmarks"], frequency, settings.benchmark)
    if not any(len(rows.rows(name)) > FEWEST_KEPT for name in rows.names):
        raise InputError(
            f"{settings.inputs.path('benchmarks')}: the study needs a series with at least "
            f"{FEWEST_KEPT + 1} benchmarks, so that one can be withheld. Add earlier years."
        )
    guarded = guarded_series(tables, settings, workers) & set(rows.names)
    if not any(len(rows.rows(name)) > FEWEST_KEPT for name in set(rows.names) - guarded):
        raise InputError(
            f"{settings.inputs.path('benchmarks')}: every series with enough benchmarks has "
            "withheld figures, which the study would tell of. Study a copy without the marks."
        )
    names = [name for name in rows.names if name not in guarded]
    found = [
        row
        for back in range(ROUNDS + 1)
        for row in _round(tables, rows, names, back, settings, workers)
    ]
    trials = tabulate(found, TRIAL_COLUMNS)
    summary = _summary(trials)
    decision = decide(trials, summary, frequency, settings, tables.get("labels"))
    decision = replace(decision, verdict=decision.verdict + left_out(guarded))
    index = page("Benchmarking methods", LEGEND, {"Every method": summary}, decision=decision)
    return decided(decision, summary, LEGEND, {"trials": trials}, {"index.html": index})


def _round(
    tables: Tables,
    rows: BenchmarkRows,
    names: list[str],
    back: int,
    settings: Settings,
    workers: Workers,
) -> Iterator[tuple[object, ...]]:
    """Withhold each series' last `back` benchmarks, and try every method."""
    names = [name for name in names if len(rows.rows(name)) >= back + FEWEST_KEPT * (back > 0)]
    withheld = {name: int(rows.rows(name)[-back]) for name in names} if back else {}
    estimates = tables["estimates"][tables["estimates"]["series"].isin(names)]
    if back:
        ends = {
            name: parse_span(rows.span(row), rows.frequency)[1] for name, row in withheld.items()
        }
        last = {name: format_period(end, rows.frequency) for name, end in ends.items()}
        estimates = estimates[estimates["period"] <= estimates["series"].map(last)]
    if estimates.empty:
        return
    kept = [row for name in names for row in rows.rows(name)[: -back or None]]
    known = {
        **{name: tables[name] for name in tables.keys() & {"covariates"}},
        "estimates": estimates,
        "benchmarks": tables["benchmarks"].iloc[kept],
    }
    present = set(estimates["series"])
    narrowed = {
        name: section.model_copy(
            update={"series": {k: v for k, v in section.series.items() if k in present}}
        )
        for name, section in (
            ("standard_errors", settings.standard_errors),
            ("model", settings.model),
        )
    }
    kinds = {name: {"kind": settings.benchmark.for_series(name).kind} for name in present}
    shared = BenchmarkSettings.parse({"series": kinds})
    settings = settings.model_copy(update=narrowed | {"benchmark": shared})
    known = run_stages(known, settings, workers, until="models", review=False)
    plans = make_plans(GRAPH.view(benchmark.STAGE, known, settings, workers).linked())

    def trials(plan: Plan) -> list[tuple[object, ...]]:
        stock = (plan.benchmarks.first == plan.benchmarks.last).all()
        methods = [name for name in METHODS if name != "spline" or stock]
        return [_trial(plan, method, rows, withheld.get(plan.name)) for method in methods]

    label = f"trying methods, round {back + 1} of {ROUNDS + 1}"
    for outcomes in workers.map(trials, [*plans.values()], label):
        yield from outcomes


def _trial(
    plan: Plan, method: str, rows: BenchmarkRows, withheld: int | None
) -> tuple[object, ...]:
    settings = BenchmarkSettings.parse({"method": method, "kind": plan.settings.kind})
    span = None if withheld is None else rows.span(withheld)
    try:
        result = solve(replace(plan, settings=settings)).mean
    except InputError as refusal:
        return method, plan.name, span, np.nan, np.nan, str(refusal)
    if withheld is None:
        change = _growth(result) - _growth(plan.survey.values)
        change = change[np.isfinite(change)]
        return (
            method,
            plan.name,
            span,
            np.nan,
            np.sqrt(np.mean(change**2)) if len(change) else None,
            None,
        )
    target = rows.placed(np.array([withheld]), settings, plan.survey.origin, len(result))
    size = (
        max(abs(target.values[0]), target.measure(np.abs(result))[0])
        if result.min() < 0
        else abs(target.values[0])
    )
    miss = 100 * (target.measure(result)[0] - target.values[0]) / size if size else np.nan
    return method, plan.name, span, miss, np.nan, None


def _growth(series: Vector) -> Vector:
    """Return growth in percent; for a series that reaches zero, as a share of its mean size."""
    base = series[:-1] if np.nanmin(series) > 0 else np.nanmean(np.abs(series)) or np.nan
    return 100 * np.diff(series) / base


def _summary(trials: pd.DataFrame) -> pd.DataFrame:
    refused = trials["refusal"].notna()
    # A method that takes under half the series would leave little on which to compare the others.
    listed = trials[refused.groupby(trials["method"]).transform("mean") < 0.5]
    keys = [listed["series"], listed["withheld"].fillna("")]
    done = listed["refusal"].isna().groupby(keys).transform("sum") == listed["method"].nunique()
    by_method = listed[done].groupby("method")
    summary = pd.DataFrame(
        {
            "trials": by_method["miss"].count(),
            "foresight_error": by_method["miss"].agg(lambda miss: np.sqrt((miss**2).mean())),
            "foresight_bias": by_method["miss"].mean(),
            "movement_change": by_method["movement_change"].agg(lambda it: np.sqrt((it**2).mean())),
            "refused": refused.groupby(trials["method"]).sum(),
        }
    )
    summary["trials"] = summary["trials"].fillna(0).astype(int)
    return summary.sort_values("foresight_error", kind="stable").rename_axis("method").reset_index()

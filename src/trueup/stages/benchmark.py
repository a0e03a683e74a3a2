"""The `benchmarked` stage: bring each series into line with its benchmarks."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from trueup.core.arrays import Vector
from trueup.core.benchmarking.accuracy import BindingCosts
from trueup.core.benchmarking.benchmarks import Benchmarks
from trueup.core.benchmarking.classical import Adjustment
from trueup.core.benchmarking.single_step import SingleStep
from trueup.core.movements import Errors
from trueup.settings import Settings
from trueup.stages.benchmark_plans import Plan, make_plans
from trueup.stages.benchmark_series import Solution, solve
from trueup.stages.panel import Panel
from trueup.stages.records import tabulate
from trueup.stages.remarks import Remark, remarks_table
from trueup.stages.series import gather, partial_table
from trueup.stages.stage import Stage, Tables
from trueup.stages.workers import Workers

METHOD_COLUMNS = {"series": "str", "method": "str", "form": "str", "fallback": "str"}
PARAMETER_COLUMNS = {"series": "str", "name": "str", "value": "float64", "se": "float64"}
OTHER_UNIT = 10
"""Benchmarks this many times the size of the estimates, or as much smaller, are in another unit."""


@dataclass(frozen=True)
class _Outcome:
    mean: Vector
    errors: Errors | None
    benchmarks: Benchmarks
    surprises: Vector
    costs: BindingCosts | None
    real_time: tuple[Vector, Vector] | None
    method: tuple[str, ...] | None
    parameters: list[tuple[object, ...]]
    remarks: list[Remark]


def run(tables: Tables, settings: Settings, workers: Workers) -> dict[str, pd.DataFrame]:
    """Benchmark every series. One without benchmarks keeps its signal, or under a classical method
    its estimates."""
    panel = Panel.of(tables["standard_errors"])
    plans = make_plans(panel, tables, settings, workers)
    # Without models each series takes microseconds, which threads would only slow.
    pool = workers if "models" in tables else Workers(1, workers.progress)
    outcomes = dict(
        zip(plans, pool.map(_benchmark, [*plans.values()], "benchmarking"), strict=True)
    )
    earned = {name: it.errors for name, it in outcomes.items() if it.errors}
    errors = {
        column: gather(panel, list(earned), [it[at] for it in earned.values()])
        for at, column in enumerate(Errors._fields)
    }
    values = gather(panel, list(outcomes), [it.mean for it in outcomes.values()])
    costs = {name: it.costs for name, it in outcomes.items() if it.costs}
    real_time = {name: it.real_time for name, it in outcomes.items() if it.real_time}
    return {
        "benchmarked": panel.table(value=values, **errors),
        "benchmark_fit": _fit_table(panel, [*plans.values()], [*outcomes.values()]),
        "benchmark_methods": tabulate(
            (it.method for it in outcomes.values() if it.method), METHOD_COLUMNS
        ),
        "benchmark_parameters": tabulate(
            (row for it in outcomes.values() for row in it.parameters), PARAMETER_COLUMNS
        ),
        "binding_costs": partial_table(panel, costs, BindingCosts._fields),
        "benchmarked_filtered": partial_table(panel, real_time, ("value", "se")),
        "benchmarked_remarks": remarks_table(row for it in outcomes.values() for row in it.remarks),
    }


def _benchmark(plan: Plan) -> _Outcome:
    plan = replace(plan)  # A copy, so that the arrays it comes to hold are freed with it.
    solution = solve(plan)
    prepared, errors, real_time = solution.prepared, None, None
    if solution.earned:
        errors = Errors.from_covariance(solution.accuracy.errors(), plan.survey.frequency)
    if prepared and isinstance(prepared.method, SingleStep):
        value, se = prepared.method.real_time(solution.free, prepared.benchmarks)
        real_time = value, se if plan.earned else np.full(len(se), np.nan)
    return _Outcome(
        solution.mean,
        errors,
        solution.benchmarks,
        solution.surprises(),
        solution.costs(),
        real_time,
        (plan.name, plan.settings.method, prepared.form, prepared.fallback) if prepared else None,
        [(plan.name, name, *found) for name, found in prepared.method.parameters.items()]
        if prepared
        else [],
        list(_remarks(solution)),
    )


def _fit_table(panel: Panel, plans: Sequence[Plan], outcomes: Sequence[_Outcome]) -> pd.DataFrame:
    """Set each benchmark beside the series before and after."""
    pieces = [np.zeros((8, 0))]
    for plan, outcome in zip(plans, outcomes, strict=True):
        given, start = outcome.benchmarks, plan.survey.origin - panel.origin
        before, after = given.measure(plan.survey.values), given.measure(outcome.mean)
        placed = given.first + start, given.last + start
        numbers = given.values, given.variances, given.slack, before, after, outcome.surprises
        pieces.append(np.array([*placed, *numbers]))
    first, last, values, variances, slack, before, after, z = np.hstack(pieces)
    counts, periods = [len(it.benchmarks) for it in outcomes], pd.Index(panel.periods, dtype="str")
    return pd.DataFrame(
        {
            "series": pd.Index([plan.name for plan in plans], dtype="str").repeat(counts),
            "period": pd.Index(
                [span for plan in plans for span in plan.rows.spans(plan.name)], dtype="str"
            ),
            "kind": pd.Index([plan.settings.kind for plan in plans], dtype="str").repeat(counts),
            "first_period": periods.take(first.astype(int)),
            "last_period": periods.take(last.astype(int)),
            "benchmark": values,
            "benchmark_se": np.sqrt(variances),
            "binding": slack == 0,
            "before": before,
            "after": after,
            "z": z,
        }
    )


def _remarks(solution: Solution) -> Iterator[Remark]:
    plan, prepared, mean = solution.plan, solution.prepared, solution.mean
    name, settings, survey, benchmarks = plan.name, plan.settings, plan.survey, plan.benchmarks

    def remark(flag: str, message: str, *, at: int | None = None, warns: bool = True) -> Remark:
        return Remark(name, None if at is None else plan.period(at), flag, message, warns)

    if mean.min() < 0 <= np.nanmin(survey.values):
        for at in np.flatnonzero((mean < 0) & survey.observed).tolist():
            message = (
                f"{name} is never negative in the survey, but is {mean[at]:.4g} in {plan.period(at)}"
                " once benchmarked. benchmark.lower = 0 would prevent that and still meet the totals."
            )
            yield remark("made_negative", message, at=at)
    if mean is not solution.held:
        count = int(np.isin(mean, [settings.lower or 0, settings.upper or 0]).sum())
        yield remark("at_bound", f"{name} rests on a bound in {count} period(s).", warns=False)
    if prepared is None:
        return
    if prepared.fallback:
        yield remark("benchmark_fallback", f"In benchmarking {name}, {prepared.fallback}.")
    if survey.count < len(mean) and not plan.model_based:
        message = f"{name} has blank periods, which were estimated before it was benchmarked."
        yield remark("blanks_estimated", message, warns=False)
    if not settings.binding and benchmarks.binding.all():
        message = f"{name}'s benchmarks have no standard errors, so they bind all the same."
        yield remark("still_binding", message)
    graded = isinstance(prepared.method, Adjustment) and "rho" in prepared.method.parameters
    if not graded and ((plan.alterability != 0) & (plan.alterability != 1)).any():
        message = (
            f"{settings.label.capitalize()} uses only those of {name}'s alterabilities that are 0."
        )
        yield remark("alterability_unused", message)
    if prepared.form == "additive":
        if not plan.additive:
            message = f"{name} is not of one sign, so it was benchmarked additively."
            yield remark("additive", message, warns=False)
        ours, theirs = (
            benchmarks.measure(np.abs(plan.indicator)).sum(),
            np.abs(benchmarks.values).sum(),
        )
        if (
            theirs > OTHER_UNIT * ours
            or np.abs(benchmarks.measure(plan.indicator)).sum() > OTHER_UNIT * theirs
        ):
            message = (
                f"{name}'s benchmarks seem to be in another unit than its estimates, which an "
                "additive adjustment does not rescale. Convert one of them, or use chow-lin."
            )
            yield remark("other_unit", message)
    if (
        settings.method == "denton"
        and settings.differences == 1
        and (benchmarks.first == benchmarks.last).all()
    ):
        message = (
            f"{name} is a stock, so first differences leave a kink in its adjustment at each "
            "benchmark. differences = 2, or the spline method, avoids that."
        )
        yield remark("stock_kinks", message, warns=False)


STAGE = Stage(
    "benchmarked",
    ("estimates", "standard_errors", "models", "benchmarks"),
    ("benchmark", "model"),
    run,
)

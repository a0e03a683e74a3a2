"""The `benchmarked` stage: bring each series into line with its benchmarks."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from trueup.core.arrays import Matrix, Vector
from trueup.core.benchmarking.accuracy import BindingCosts
from trueup.core.benchmarking.classical import Adjustment
from trueup.core.benchmarking.single_step import SingleStep
from trueup.core.movements import Errors
from trueup.settings import Settings
from trueup.stages.benchmark_batch import plain_denton
from trueup.stages.benchmark_plans import Plan, make_plans
from trueup.stages.benchmark_series import Solution, solve
from trueup.stages.benchmark_tables import BenchmarkResults, fit_columns
from trueup.stages.panel import Panel
from trueup.stages.remarks import Remark, square_root_remark
from trueup.stages.series import BenchmarkRows, gather
from trueup.stages.stage import Stage, Tables
from trueup.stages.workers import Workers

OTHER_UNIT = 10
"""Benchmarks this many times the size of the estimates, or as much smaller, are in another unit."""


@dataclass(frozen=True)
class _Outcome:
    mean: Vector
    errors: Errors | None
    fit: Matrix
    costs: BindingCosts | None
    real_time: tuple[Vector, Vector] | None
    method: tuple[str, ...] | None
    parameters: list[tuple[object, ...]]
    remarks: list[Remark]


def run(tables: Tables, settings: Settings, workers: Workers) -> dict[str, pd.DataFrame]:
    """Benchmark every series. One without benchmarks keeps its signal, or under a classical method
    its estimates."""
    panel = Panel.of(tables["standard_errors"])
    rows = BenchmarkRows(tables["benchmarks"], panel.frequency, settings.benchmark)
    results = plain_denton(panel, tables, rows)
    if results is None:
        plans = make_plans(panel, tables, settings, workers)
        # Without models each series takes microseconds, which threads would only slow.
        pool = workers if "models" in tables else Workers(1, workers.progress)
        outcomes = pool.map(lambda plan: _benchmark(plan, panel), [*plans.values()], "benchmarking")
        results = _gathered(panel, rows, dict(zip(plans, outcomes, strict=True)))
    return results.tables(panel, rows)


def _gathered(panel: Panel, rows: BenchmarkRows, found: Mapping[str, _Outcome]) -> BenchmarkResults:
    outcomes = found.values()
    return BenchmarkResults(
        gather(panel, list(found), [it.mean for it in outcomes]),
        np.concatenate([np.zeros(0, dtype=np.int64), *map(rows.rows, found)]),
        np.hstack([np.zeros((8, 0)), *(it.fit for it in outcomes)]),
        [it.method for it in outcomes if it.method],
        [row for it in outcomes for row in it.parameters],
        {name: it.errors for name, it in found.items() if it.errors},
        {name: it.costs for name, it in found.items() if it.costs},
        {name: it.real_time for name, it in found.items() if it.real_time},
        [remark for it in outcomes for remark in it.remarks],
    )


def _benchmark(plan: Plan, panel: Panel) -> _Outcome:
    if plan.stored:
        plan = replace(plan)  # A copy, so that the model it comes to hold is freed with it.
    solution = solve(plan)
    prepared, errors, real_time = solution.prepared, None, None
    fell_back = prepared is not None and prepared.filter_fell_back
    if solution.earned:
        errors = Errors.from_covariance(solution.accuracy.errors(), plan.survey.frequency)
    if prepared and isinstance(prepared.method, SingleStep):
        value, se, fell_back = prepared.method.real_time(solution.free, prepared.benchmarks)
        real_time = value, se if plan.earned else np.full(len(se), np.nan)
    return _Outcome(
        solution.mean,
        errors,
        fit_columns(
            solution.benchmarks,
            plan.survey.origin - panel.origin,
            plan.survey.values,
            solution.mean,
            solution.surprises(),
        ),
        solution.costs(),
        real_time,
        (plan.name, plan.settings.method, prepared.form, prepared.fallback) if prepared else None,
        [(plan.name, name, *found) for name, found in prepared.method.parameters.items()]
        if prepared
        else [],
        list(_remarks(solution, filter_fell_back=fell_back)),
    )


def _remarks(solution: Solution, *, filter_fell_back: bool) -> Iterator[Remark]:
    plan, prepared, mean = solution.plan, solution.prepared, solution.mean
    name, settings, survey, benchmarks = plan.name, plan.settings, plan.survey, plan.benchmarks

    def remark(flag: str, message: str, *, at: int | None = None, warns: bool = True) -> Remark:
        return Remark(name, None if at is None else plan.period(at), flag, message, warns)

    if mean.min() < 0 <= np.nanmin(survey.values):
        for at in np.flatnonzero((mean < 0) & survey.observed).tolist():
            message = (
                f"{name} is never negative in the survey, but is so in {plan.period(at)} once "
                "benchmarked. benchmark.lower = 0 would prevent that and still meet the totals."
            )
            yield remark("made_negative", message, at=at)
    if mean is not solution.held:
        count = int(((mean == settings.lower) | (mean == settings.upper)).sum())
        yield remark("at_limit", f"{name} rests on a bound in {count} period(s).", warns=False)
    if prepared is None:
        return
    if prepared.fallback:
        yield remark("benchmark_fallback", f"In benchmarking {name}, {prepared.fallback}.")
    if filter_fell_back:
        yield square_root_remark(name, settings.method)
    if survey.count < len(mean) and not plan.model_based:
        message = f"{name} has blank periods, which were estimated before it was benchmarked."
        yield remark("blanks_estimated", message, warns=False)
    if not settings.binding and benchmarks.binding.all():
        message = f"{name}'s benchmarks have no standard errors, so they bind all the same."
        yield remark("still_binding", message)
    graded = isinstance(prepared.method, Adjustment) and "rho" in prepared.method.parameters
    if not graded and (plan.alterability**2 != plan.alterability).any():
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
    ("estimates", "standard_errors", "models", "joint_models", "benchmarks"),
    ("benchmark", "model"),
    run,
)

"""Run the stage."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import cast

import numpy as np
import pandas as pd

from trueup.core.arrays import Matrix, Vector
from trueup.core.benchmarking.accuracy import BindingCosts
from trueup.core.movements import Errors
from trueup.errors import InputError
from trueup.stages.benchmark.batch import plain_denton
from trueup.stages.benchmark.evidence import evidence_totals, unsmoothed_plans
from trueup.stages.benchmark.implied import as_benchmarked, implied_benchmarks
from trueup.stages.benchmark.plans import Plan, are_light, make_plans, with_shared_bias
from trueup.stages.benchmark.posteriors import STEPS
from trueup.stages.benchmark.remarks import remarks_on, unused_covariates
from trueup.stages.benchmark.results import fit_columns, fit_table
from trueup.stages.benchmark.sharing import remarks_on_sharing, shared_biases
from trueup.stages.benchmark.solution import solve
from trueup.stages.data.remarks import Remark
from trueup.stages.data.requests import with_summed_totals
from trueup.stages.data.surveys import gather, partial_table
from trueup.stages.data.tables import Made
from trueup.stages.data.view import ReleaseData
from trueup.stages.execution.workers import Workers


@dataclass(frozen=True)
class _BenchmarkedSeries:
    mean: Vector
    errors: Errors | None
    steps: tuple[Vector, Vector] | None
    fit: Matrix
    costs: BindingCosts | None
    real_time: tuple[Vector, Vector] | None
    method: tuple[str, ...] | None
    parameters: list[tuple[object, ...]]
    remarks: list[Remark]


def compute(given: ReleaseData) -> Made:
    """Benchmark every series. One without benchmarks keeps its signal, or else its estimates.

    Each series m, once the bias that it shares is taken out, becomes m + K (b - L m). L sums its
    periods over the spans of its benchmarks b, and K is the gain of its method.
    """

    def trial(names: Collection[str]) -> pd.DataFrame:
        plans = {name: plan for name, plan in make_plans(given).items() if name in names}
        return _benchmarked(given, _each(given, plans))

    data = with_summed_totals(given)[0]
    implied = implied_benchmarks(data, trial)
    data = as_benchmarked(data, implied)
    made = plain_denton(data) or _one_by_one(data)
    remarks = [*cast(list[Remark], made["remarks"]), *unused_covariates(data)]
    return made | {"implied_benchmarks": implied, "remarks": remarks}


def _one_by_one(data: ReleaseData) -> Made:
    plans, panel, rows = make_plans(data), data.panel, data.benchmarks
    shared = shared_biases(data, plans)
    plans = with_shared_bias(plans, panel, shared)
    results = _each(data, plans)
    totals = [*unsmoothed_plans(data, [plans[name] for name in evidence_totals(data)]).values()]
    solved = data.workers.map(_unsmoothed, totals, "benchmarking totals")
    others = zip(totals, solved, strict=True)
    order = np.concatenate([np.zeros(0, dtype=np.int64), *map(rows.rows, results)])
    fit = np.hstack([np.zeros((8, 0)), *(result.fit for result in results.values())])

    def some(field: str, columns: tuple[str, ...]) -> pd.DataFrame:
        arrays = {
            name: columns_of_series
            for name, result in results.items()
            if (columns_of_series := getattr(result, field))
        }
        return partial_table(panel, arrays, columns)

    return {
        "benchmarked": _benchmarked(data, results),
        "benchmark_fit": fit_table(panel, rows, order, fit),
        "benchmark_methods": [result.method for result in results.values() if result.method],
        "benchmark_parameters": [row for result in results.values() for row in result.parameters],
        "binding_costs": some("costs", BindingCosts._fields),
        "benchmarked_filtered": some("real_time", ("value", "se")),
        "bias_drifts": [(name, plan.drift) for name, plan in plans.items() if plan.drift],
        **shared,
        "benchmark_holds": some("steps", STEPS),
        "unsmoothed_totals": partial_table(
            panel, {plan.name: figures for plan, figures in others if figures}, ("value", *STEPS)
        ),
        "remarks": [
            *remarks_on_sharing(shared, data.hierarchy),
            *(remark for result in results.values() for remark in result.remarks),
        ],
    }


def _each(data: ReleaseData, plans: Mapping[str, Plan]) -> dict[str, _BenchmarkedSeries]:
    # Without models each series takes microseconds, too few to send it anywhere.
    pool = data.workers if len(data["models"]) else Workers(1, data.workers.progress)
    work, light = partial(_benchmark, origin=data.panel.origin), are_light(plans.values())
    results = pool.map(work, [*plans.values()], "benchmarking", light=light)
    return dict(zip(plans, results, strict=True))


def _benchmarked(data: ReleaseData, results: Mapping[str, _BenchmarkedSeries]) -> pd.DataFrame:
    panel, errors = (
        data.panel,
        {name: result.errors for name, result in results.items() if result.errors},
    )
    columns = {
        column: gather(
            panel, list(errors), [series_errors[at] for series_errors in errors.values()]
        )
        for at, column in enumerate(Errors._fields)
    }
    return panel.table(
        value=gather(panel, list(results), [result.mean for result in results.values()]), **columns
    )


def _unsmoothed(plan: Plan) -> tuple[Vector, Vector, Vector] | None:
    """A refusal must not stop a release in which the total is no evidence."""
    try:
        solution = solve(replace(plan))
    except InputError:
        return None
    return solution.mean, solution.free, solution.pinned


def _benchmark(plan: Plan, origin: int) -> _BenchmarkedSeries:
    if plan.stored:
        plan = replace(plan)  # A copy, so that the model it comes to hold is freed with it.
    solution, survey = solve(plan), plan.survey
    prepared, mean, errors, real_time = solution.prepared, solution.mean, None, None
    fell_back = prepared is not None and prepared.filter_fell_back
    if solution.has_standard_errors:
        errors = Errors.from_covariance(solution.accuracy.errors(), survey.frequency)
    if prepared and prepared.single_step:
        value, se, fell_back = prepared.single_step.real_time(solution.free, prepared.benchmarks)
        real_time = value, se if plan.has_standard_errors else np.full(len(se), np.nan)
    shift, parameters = survey.origin - origin, prepared.method.parameters if prepared else {}
    return _BenchmarkedSeries(
        mean=mean,
        errors=errors,
        steps=None if mean is solution.free else (solution.free, solution.pinned),
        fit=fit_columns(solution.benchmarks, shift, survey.values, mean, solution.surprises()),
        costs=solution.costs(),
        real_time=real_time,
        method=(plan.name, plan.settings.method, prepared.form, prepared.fallback)
        if prepared
        else None,
        parameters=[(plan.name, name, *parameter) for name, parameter in parameters.items()],
        remarks=list(remarks_on(solution, filter_fell_back=fell_back)),
    )

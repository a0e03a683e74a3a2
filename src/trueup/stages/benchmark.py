"""The `benchmarked` stage: bring each series into line with its benchmarks."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from trueup.core.arrays import Vector
from trueup.core.conditioning import Infeasible
from trueup.core.models.survey import Survey
from trueup.core.movements import Errors
from trueup.errors import InputError
from trueup.periods import format_period
from trueup.settings import Settings
from trueup.stages.benchmark_plans import Plan, form_of, make_plans, two_step
from trueup.stages.model_records import StoredModels
from trueup.stages.panel import Panel
from trueup.stages.records import tabulate
from trueup.stages.remarks import Remark, remarks_table
from trueup.stages.series import BenchmarkRows, surveys_of
from trueup.stages.stage import Stage, Tables
from trueup.stages.workers import Workers

FIT_COLUMNS = {
    **dict.fromkeys(("series", "period", "kind", "first_period", "last_period"), "str"),
    **dict.fromkeys(("benchmark", "benchmark_se"), "float64"),
    "binding": "bool",
    **dict.fromkeys(("before", "after", "z"), "float64"),
}
METHOD_COLUMNS = {
    **dict.fromkeys(("series", "method", "form"), "str"),
    "known_bias": "float64",
    "constant_bias": "bool",
    "drift_variance": "float64",
}


@dataclass(frozen=True)
class _Outcome:
    mean: Vector
    errors: Errors
    form: str


def run(tables: Tables, settings: Settings, workers: Workers) -> dict[str, pd.DataFrame]:
    """Benchmark each series that has benchmarks. The others keep their signal."""
    panel, stored = Panel.of(tables["standard_errors"]), StoredModels(tables)
    settings.benchmark.require_known_series(panel.names, "benchmark")
    surveys = surveys_of(panel, tables["standard_errors"])
    rows = BenchmarkRows(tables["benchmarks"], panel.frequency, settings.benchmark)
    plans = make_plans(surveys, rows, stored, settings, workers)
    names = sorted(plans)
    outcomes = workers.map(
        lambda name: _benchmark(name, surveys[name], plans[name], stored, rows),
        names,
        "benchmarking",
    )
    columns = ("value", *Errors._fields)
    arrays = panel.arrays(tables["signal"], *columns)
    fits, methods, remarks = [], [], []
    for name, outcome in zip(names, outcomes, strict=True):
        row, survey, plan = panel.rows[name], surveys[name], plans[name]
        for array, values in zip(arrays, (outcome.mean, *outcome.errors), strict=True):
            array[row, panel.span(row)] = values
        fits += _fit_rows(name, survey, plan, outcome.mean, rows)
        bias = plan.bias
        methods.append((name, "two-step", outcome.form, bias.known, bias.constant, bias.drift))
        remarks += _remarks(name, survey, outcome)
    return {
        "benchmarked": panel.table(**dict(zip(columns, arrays, strict=True))),
        "benchmark_fit": tabulate(fits, FIT_COLUMNS),
        "benchmark_methods": tabulate(methods, METHOD_COLUMNS),
        "benchmarked_remarks": remarks_table(remarks),
    }


def _benchmark(
    name: str, survey: Survey, plan: Plan, stored: StoredModels, rows: BenchmarkRows
) -> _Outcome:
    signal = stored.signal(name, survey)
    form = form_of(signal, survey, plan, log=stored.row(name)["transform"] == "log")
    try:
        result = two_step(signal, plan.benchmarks, plan.bias, form)
    except Infeasible as infeasible:
        missed = rows.rows(name)[infeasible.rows]
        raise InputError(
            f"{rows.place(missed[0])}: {name} cannot meet its benchmarks for "
            f"{', '.join(map(rows.span, missed[:6]))}. They contradict one another, or the series "
            "has no error to absorb them. Correct them, or set benchmark.bias = 'drift'."
        ) from None
    errors = Errors.unknown(len(result.mean))
    if survey.earned:
        errors = Errors.from_covariance(
            result.covariance(plan.benchmarks.variances), survey.frequency
        )
    return _Outcome(result.mean, errors, form)


def _fit_rows(
    name: str, survey: Survey, plan: Plan, mean: Vector, rows: BenchmarkRows
) -> list[tuple[object, ...]]:
    benchmarks, kind = plan.benchmarks, rows.settings.for_series(name).kind
    before, after = benchmarks.measure(survey.values), benchmarks.measure(mean)
    return [
        (
            name,
            rows.span(row),
            kind,
            format_period(survey.origin + int(benchmarks.first[at]), survey.frequency),
            format_period(survey.origin + int(benchmarks.last[at]), survey.frequency),
            benchmarks.values[at],
            np.sqrt(benchmarks.variances[at]),
            benchmarks.binding[at],
            before[at],
            after[at],
            plan.surprises[at],
        )
        for at, row in enumerate(rows.rows(name))
    ]


def _remarks(name: str, survey: Survey, outcome: _Outcome) -> list[Remark]:
    if np.nanmin(survey.values) >= 0 > outcome.mean[survey.observed].min():
        message = f"{name} is never negative, but is so once benchmarked."
        return [Remark(name, None, "negative_result", message)]
    return []


STAGE = Stage(
    "benchmarked", ("standard_errors", "models", "benchmarks"), ("benchmark", "model"), run
)

"""What there is to say of one benchmarked series."""

from collections.abc import Iterator

import numpy as np

from trueup.stages.benchmark.solution import Solution
from trueup.stages.data.pooled import SMOOTHING_METHODS
from trueup.stages.data.remarks import Remark, square_root_remark
from trueup.stages.data.view import ReleaseData

OTHER_UNIT = 10
"""Benchmarks this many times the size of the estimates, or as much smaller, are in another unit."""


def remarks_on(solution: Solution, *, filter_fell_back: bool) -> Iterator[Remark]:
    """Flag fallbacks, oddities and settings that had no effect."""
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
    if mean is not solution.pinned:
        resting = (mean == settings.lower) | (mean == settings.upper)
        if count := int((resting & survey.observed).sum()):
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
    graded = prepared.adjustment and "rho" in prepared.method.parameters
    if not graded and not np.isin(plan.alterability, (0, 1)).all():
        message = (
            f"{settings.label.capitalize()} uses only those of {name}'s alterabilities that are 0."
        )
        yield remark("alterability_unused", message)
    if prepared.form == "additive":
        if not plan.additive:
            message = f"{name} is not of one sign, so it was benchmarked additively."
            yield remark("additive", message, warns=False)
        survey_size = benchmarks.measure(np.abs(plan.indicator)).sum()
        benchmark_size = np.abs(benchmarks.values).sum()
        if (
            benchmark_size > OTHER_UNIT * survey_size
            or np.abs(benchmarks.measure(plan.indicator)).sum() > OTHER_UNIT * benchmark_size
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


def unused_covariates(data: ReleaseData) -> Iterator[Remark]:
    """Flag the series whose method takes neither their informed signal nor their covariates."""
    own = set(data["covariates"]["series"].unique())
    for name in data["informed"]["series"].unique():
        settings = data.settings.benchmark.for_series(name)
        regressed = settings.traits.takes_covariates and name in own
        if settings.method not in SMOOTHING_METHODS and not regressed:
            message = (
                f"Covariates do not reach {name}, because its benchmarking method, "
                f"{settings.method}, does not use its signal. Use two-step for it."
            )
            yield Remark(name, None, "covariate_unused", message)

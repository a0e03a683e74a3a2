"""Fit a series' regression to its estimates and its covariates, and say what could not be used."""

from dataclasses import replace

import numpy as np

from trueup.core.benchmarking.method import Parameter
from trueup.core.benchmarking.regression import Regression, coefficient_of
from trueup.core.constraints.benchmarks import Benchmarks
from trueup.stages.benchmark.plans import Plan

LEAST_COVERED = 0.5
"""A covariate must have figures for this share of the benchmarked periods."""


def regression_of(plan: Plan, benchmarks: Benchmarks, rho: float | None) -> tuple[Regression, str]:
    """Return the regression, and what was done with any covariate that is not used as it is."""
    method = plan.settings.method
    if plan.covariates is None:
        return Regression.of(method, plan.indicator, benchmarks, rho), ""
    given = plan.covariates.placed(plan.survey, plan.settings.kind)
    benchmarked = benchmarks.spans.any(axis=0)
    filled = {
        name: covariate.filled(plan.indicator)
        for name, covariate in given.items()
        if covariate.seen[benchmarked].mean() >= LEAST_COVERED
    }
    fitted = Regression.of(method, plan.indicator, benchmarks, rho, filled)
    kept, collinear, surplus = fitted.selection
    fallbacks = {
        "estimated for the periods without a figure of their own": [
            name for name in kept if not given[name].is_complete
        ],
        "left out for covering under half the benchmarked periods": given.keys() - filled.keys(),
        "left out as constant or collinear with the other indicators": collinear,
        "left out for want of more benchmarks": surplus,
    }
    # With the figures, a coefficient would give a confidential covariate's values back.
    secret = plan.covariates.confidential.intersection(kept)
    blanks = dict.fromkeys(map(coefficient_of, secret), Parameter(np.nan))
    return replace(fitted, parameters=fitted.parameters | blanks), "; ".join(
        f"covariates were {done} ({', '.join(sorted(names))})"
        for done, names in fallbacks.items()
        if names
    )

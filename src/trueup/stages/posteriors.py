"""Regenerate each benchmarked series' covariance from the models and settings that define it."""

from dataclasses import replace

from trueup.core.posterior import Posterior
from trueup.settings import Settings
from trueup.stages.benchmark_plans import Plan, make_plans
from trueup.stages.benchmark_series import solve
from trueup.stages.evidence import with_evidence_unsmoothed
from trueup.stages.panel import Panel
from trueup.stages.stage import Tables
from trueup.stages.workers import Workers


def posteriors(tables: Tables, settings: Settings, workers: Workers) -> dict[str, Posterior]:
    """Return a posterior for each series that has any value."""
    plans = make_plans(Panel.of(tables["standard_errors"]), tables, settings, workers)
    plans = with_evidence_unsmoothed(plans, tables, settings)
    return dict(zip(plans, workers.map(_posterior, [*plans.values()], "covariances"), strict=True))


def _posterior(plan: Plan) -> Posterior:
    solution = solve(replace(plan))  # A copy, so that the arrays it comes to hold are freed.
    return solution.accuracy.posterior(solution.mean, earned=solution.earned)

"""Each benchmarked series as it is stored, with its covariance.

Covariances are too large to store. They follow from the stored models, drifts and parameters, about
the stored figures, with nothing estimated or solved again.
"""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from trueup.core.arrays import Matrix
from trueup.core.posterior import Posterior
from trueup.stages.benchmark.evidence import unsmoothed_plans
from trueup.stages.benchmark.methods import prepare
from trueup.stages.benchmark.plans import Plan, are_light, make_plans, with_shared_bias
from trueup.stages.benchmark.solution import Solution
from trueup.stages.data.view import ReleaseData
from trueup.stages.execution.workers import Workers

STEPS = ("before_holds", "before_bounds")


class StoredSeries(NamedTuple):
    """A plan, and its figures before any period was held, before any bound, and in the end."""

    plan: Plan
    figures: Matrix

    def solution(self) -> Solution:
        """Set the method up again about those figures."""
        plan = replace(self.plan)  # A copy, so that the arrays it comes to hold are freed.
        prepared = prepare(plan, plan.benchmarks) if len(plan.benchmarks) else None
        return Solution(plan, prepared, *self.figures.copy())


def stored_series(data: ReleaseData, evidence: Collection[str] = ()) -> dict[str, StoredSeries]:
    """Return each series that has any value, the `evidence` ones unsmoothed."""
    panel, drifts = data.panel, data["bias_drifts"].set_index("series")["drift"].to_dict()
    (values,) = panel.arrays(data["benchmarked"], "value")
    steps = [
        np.where(np.isnan(step), values, step)
        for step in panel.arrays(data["benchmark_holds"], *STEPS)
    ]
    figures = np.array([*steps, values])
    others = np.array(panel.arrays(data["unsmoothed_totals"], *STEPS, "value"))
    estimated: dict[str, dict[str, float]] = {}
    for series, name, value in data["benchmark_parameters"][["series", "name", "value"]].to_numpy():
        estimated.setdefault(series, {})[name] = value
    stored, plans = {}, with_shared_bias(make_plans(data, drifts), panel, data)
    totals = unsmoothed_plans(data, [plan for name, plan in plans.items() if name in evidence])
    for name, plan in plans.items():
        other = totals.get(name)
        series_figures = (others if other else figures)[
            :, panel.rows[name], panel.span(panel.rows[name])
        ]
        stored[name] = StoredSeries(
            replace(other or plan, estimated=estimated.get(name, {})), series_figures
        )
    return stored


def stored_posteriors(stored: Mapping[str, StoredSeries], workers: Workers) -> dict[str, Posterior]:
    """Return each series' posterior, whose covariance is its weight in reconciliation."""
    light = are_light([series.plan for series in stored.values()])
    posteriors = workers.map(_posterior, [*stored.values()], "covariances", light=light)
    return dict(zip(stored, posteriors, strict=True))


def _posterior(series: StoredSeries) -> Posterior:
    solution = series.solution()
    return solution.accuracy.posterior(
        solution.mean, has_standard_errors=solution.has_standard_errors
    )

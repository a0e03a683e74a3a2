"""Each benchmarked series as it is stored, with its covariance.

Covariances are too large to store. They follow from the stored models, drifts and parameters, about
the stored figures, with nothing estimated or solved again.
"""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from trueup.core.arrays import Matrix
from trueup.core.posterior import Posterior
from trueup.stages.benchmark.evidence import unsmoothed
from trueup.stages.benchmark.methods import prepare
from trueup.stages.benchmark.plans import Plan, are_light, make_plans
from trueup.stages.benchmark.solution import Solution
from trueup.stages.data.view import ReleaseData

STEPS = ("before_holds", "before_bounds")


def stored_posteriors(data: ReleaseData, evidence: Collection[str]) -> dict[str, Posterior]:
    """Return a posterior for each series that has any value, the `evidence` ones unsmoothed."""
    panel, drifts = data.panel, data["bias_drifts"].set_index("series")["drift"].to_dict()
    (values,) = panel.arrays(data["benchmarked"], "value")
    steps = [
        np.where(np.isnan(it), values, it) for it in panel.arrays(data["benchmark_holds"], *STEPS)
    ]
    figures = np.array([*steps, values])
    others = np.array(panel.arrays(data["unsmoothed_totals"], *STEPS, "value"))
    estimated: dict[str, dict[str, float]] = {}
    for series, name, value in data["benchmark_parameters"][["series", "name", "value"]].to_numpy():
        estimated.setdefault(series, {})[name] = value
    plans, work = make_plans(data, drifts), []
    for name, plan in plans.items():
        other = unsmoothed(plan) if name in evidence else None
        own = (others if other else figures)[:, panel.rows[name], panel.span(panel.rows[name])]
        work.append((replace(other or plan, estimated=estimated.get(name, {})), own))
    found = data.workers.map(_posterior, work, "covariances", light=are_light(plans.values()))
    return dict(zip(plans, found, strict=True))


def _posterior(work: tuple[Plan, Matrix]) -> Posterior:
    plan = replace(work[0])  # A copy, so that the arrays it comes to hold are freed.
    prepared = prepare(plan, plan.benchmarks) if len(plan.benchmarks) else None
    solution = Solution(plan, prepared, *work[1].copy())
    return solution.accuracy.posterior(
        solution.mean, has_standard_errors=solution.has_standard_errors
    )

"""Let an independently surveyed total enter reconciliation as its survey has it, unsmoothed.

Its parts' models already say how it moves. Smoothing it by a model of its own would count that
twice, and its intervals would be too narrow.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from trueup.core.reconciliation.sources import Figures
from trueup.settings import Settings
from trueup.stages.benchmark_plans import Plan
from trueup.stages.classification import Layout
from trueup.stages.stage import Tables


def with_evidence_unsmoothed(
    plans: Mapping[str, Plan], tables: Tables, settings: Settings
) -> dict[str, Plan]:
    """Replan each total that has another source throughout, and parts in all of its periods."""
    if tables["aggregates"].empty:
        return dict(plans)
    layout = Layout.of(tables["standard_errors"], tables["aggregates"])
    panel, classification = layout.panel, layout.classification
    survey = Figures.of(*panel.arrays(tables["standard_errors"], "value", "se"))
    sourced = survey.other_source(classification.matrix, classification.totals)
    planned = np.array([name in plans for name in panel.names])
    estimated = classification.upwards(panel.covered & planned[:, None], every_part=True)
    replanned = dict(plans)
    for total, parts, other in zip(
        classification.totals, classification.parts, sourced, strict=True
    ):
        name = panel.names[total]
        role = settings.reconcile.for_series(name).role
        evidence = role == "evidence" or (role == "auto" and other.all())
        if evidence and name in plans and estimated[parts][:, panel.covered[total]].all():
            replanned[name] = _unsmoothed(plans[name])
    return replanned


def _unsmoothed(plan: Plan) -> Plan:
    """Ask for the two-step method without its first step. Frozen periods must stay as they are."""
    own = plan.settings
    if not (plan.model_based and plan.survey.sampled and plan.earned) or own.freeze is not None:
        return plan
    changes = {
        "method": "cholette-dagum",
        "errors": "survey",
        "bias": "drift" if own.bias == "auto" else own.bias,
        "power": 0 if plan.additive else own.power,
    }
    return replace(plan, settings=own.model_copy(update=changes))

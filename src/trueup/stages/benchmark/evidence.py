"""Let an independently surveyed total enter reconciliation as its survey has it, unsmoothed.

Its parts' models already say how it moves. Smoothing it by a model of its own would count that
twice, and its intervals would be too narrow. Which totals are evidence is for reconciliation to
say, so every one that could be is benchmarked in this way too.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from trueup.core.classification.sources import Figures
from trueup.stages.benchmark.plans import Plan
from trueup.stages.data.view import ReleaseData


def evidence_totals(data: ReleaseData, role: Callable[[str], str]) -> list[str]:
    """Name the totals that have another source throughout, and parts in all of their periods."""
    if data.surveys.keys().isdisjoint(data.hierarchy.totals):
        return []
    panel, classification = data.layout.panel, data.layout.classification
    survey = Figures.of(*panel.arrays(data["standard_errors"], "value", "se"))
    sourced = survey.other_source(
        classification.matrix, classification.totals, classification.active
    )
    surveyed = np.array([name in data.surveys for name in panel.names])
    estimated = classification.upwards(panel.covered & surveyed[:, None], every_part=True)
    lacking = np.asarray((panel.covered & ~classification.complete(estimated)).any(axis=1))
    return sorted(
        {
            name
            for total, other in zip(classification.totals, sourced, strict=True)
            if surveyed[total] and not lacking[total]
            if role(name := panel.names[total]) == "evidence"
            or (role(name) == "auto" and other.all())
        }
    )


def unsmoothed(plan: Plan) -> Plan | None:
    """Ask for the two-step method without its first step. Frozen periods must stay as they are."""
    own = plan.settings
    if not (plan.model_based and plan.survey.sampled and plan.has_standard_errors) or own.freeze:
        return None
    changes = {
        "method": "cholette-dagum",
        "errors": "survey",
        "bias": "drift" if own.bias == "auto" else own.bias,
        "power": 0 if plan.additive else own.power,
    }
    return replace(plan, settings=own.model_copy(update=changes))

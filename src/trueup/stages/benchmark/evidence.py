"""Let an independently surveyed total enter reconciliation as its survey has it, unsmoothed.

Its parts' models already say how it moves. Smoothing it by a model of its own would count that
twice, and its intervals would be too narrow. Which totals are evidence is for reconciliation to
say, so every one that could be is benchmarked in this way too.
"""

from dataclasses import replace

import numpy as np

from trueup.stages.benchmark.plans import Plan
from trueup.stages.data.totals import EVIDENCE
from trueup.stages.data.view import ReleaseData


def evidence_totals(data: ReleaseData) -> list[str]:
    """Name the totals that are evidence throughout, and have parts in all of their periods."""
    if not (evidence := data.totals.always(EVIDENCE)):
        return []
    panel, classification = data.layout.panel, data.layout.classification
    surveyed = np.array([name in data.surveys for name in panel.names])
    estimated = classification.upwards(panel.covered & surveyed[:, None], every_part=True)
    lacking = np.asarray((panel.covered & ~classification.complete(estimated)).any(axis=1))
    return sorted(total for total in evidence if not lacking[panel.rows[total]])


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

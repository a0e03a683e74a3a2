"""Let an independently surveyed total enter reconciliation as its survey has it, unsmoothed.

Its parts' models already say how it moves. Smoothing it by a model of its own would count that
twice, and its intervals would be too narrow. Which totals are evidence is for reconciliation to
say, so every one that could be is benchmarked in this way too.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from trueup.core.arrays import Matrix
from trueup.core.models.survey import Survey
from trueup.settings.benchmark import BenchmarkSettings
from trueup.stages.benchmark.plans import Plan
from trueup.stages.data.pooled import borrowed_signals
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


def unsmoothed_plans(data: ReleaseData, totals: Sequence[Plan]) -> dict[str, Plan]:
    """Ask for the two-step method without its first step. Frozen periods must stay as they are."""
    totals = [
        plan
        for plan in totals
        if plan.model_based
        and plan.survey.sampled
        and plan.has_standard_errors
        and not plan.settings.freeze
    ]
    if not totals:
        return {}
    joint, (single,) = (
        borrowed_signals(data, data.panel),
        data.panel.arrays(data["signal"], "value"),
    )
    signals = np.where(np.isnan(joint), single, joint)
    return {
        plan.name: replace(
            plan, survey=_sized_as_parts(data, plan, signals), settings=_without_model(plan)
        )
        for plan in totals
    }


def _without_model(plan: Plan) -> BenchmarkSettings:
    settings = plan.settings
    changes = {
        "method": "cholette-dagum",
        "errors": "survey",
        "bias": "drift" if settings.bias == "auto" else settings.bias,
        "power": 0 if plan.additive else settings.power,
    }
    return settings.model_copy(update=changes)


def _sized_as_parts(data: ReleaseData, plan: Plan, signals: Matrix) -> Survey:
    """Smooth a total's standard errors, and let them rise and fall with its parts' signal.

    Where each source's errors are in proportion to its own figures, shrinking both shrinks the gap
    between them. Slow errors allow that cheaply, so the whole table would sink below both.
    """
    survey, panel = plan.survey, data.panel
    if not (plan.smooth and plan.stored and plan.stored.records[plan.name].smooth_se):
        return survey
    span, parts = panel.span(panel.rows[plan.name]), np.zeros(len(survey.values))
    if plan.name in data.hierarchy.leaves:
        for leaf, weights in data.hierarchy.weights(plan.name, survey.ordinals).items():
            if leaf in panel.rows:
                parts += weights * np.nan_to_num(signals[panel.rows[leaf], span])
    opened = survey.opened
    errors, seen = opened.smoothed_errors, opened.observed
    if opened.never_negative and (parts[seen] > 0).all():
        errors = opened.errors_at(parts.clip(0) * opened.values[seen].sum() / parts[seen].sum())
    return replace(survey, se=np.where(seen, errors, survey.se))

"""Run the stage."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from trueup.core.arrays import Matrix
from trueup.errors import InputError
from trueup.settings import Settings
from trueup.settings.section import require_known
from trueup.stages.adjust.advice import (
    Advice,
    advise,
    model_members,
)
from trueup.stages.adjust.borrowing import borrowed
from trueup.stages.adjust.by_x13 import refuse_unhonoured, unhonoured
from trueup.stages.adjust.calendar_adjusted import calendar_adjusted
from trueup.stages.adjust.factors import factor_table, keeps_factors
from trueup.stages.adjust.methods import adjust_series
from trueup.stages.adjust.quality import judged
from trueup.stages.adjust.sums import Sums, columns_of, sum_parts
from trueup.stages.adjust.task import AdjustedSeries, Task, tasks_of
from trueup.stages.data.hierarchy import Hierarchy
from trueup.stages.data.holidays import extended_calendars
from trueup.stages.data.panel import Panel
from trueup.stages.data.remarks import Remark
from trueup.stages.data.replicates import ADJUSTED_PARTS
from trueup.stages.data.showing import suppressed
from trueup.stages.data.surveys import forced_years
from trueup.stages.data.tables import Made
from trueup.stages.data.view import ReleaseData
from trueup.stages.models import (
    kept_table,
)


def compute(data: ReleaseData) -> Made:
    """Adjust each reconciled series directly, and then replace the totals that are to be summed."""
    panel, section = Panel.of(data["reconciled"]), data.settings.adjust
    section.require_known_series(panel.names, "adjust")
    require_known(section.model.get("series", {}), panel.names, "adjust.model")
    hidden = suppressed(data, panel)
    blank = hidden | (panel.arrays(data["reconciled"], "blank")[0] == 1)
    supplied = panel.arrays(data["estimates"], "seasonally_adjusted")[0]
    indirect = _indirect_totals(data.hierarchy, panel, supplied, data.settings)
    tasks = tasks_of(data, panel)
    advice = _advice(data, tasks, indirect, panel)
    chosen = {(verdict.total, verdict.by) for verdict in advice if verdict.advice == "indirect"}
    indirect |= {
        breakdown.total: [breakdown]
        for breakdown in data.hierarchy.breakdowns
        if breakdown[:2] in chosen
    }
    # A summed total's direct figures only stand in where a part is missing.
    tasks = [
        replace(task, settings=task.settings.model_copy(update={"method": "model"}))
        if task.name in indirect
        else task
        for task in tasks
    ]
    refusals = _unhonoured(tasks, data.settings)
    direct = data.workers.map(adjust_series, tasks, "adjusting")
    outcomes = dict(zip((task.name for task in tasks), direct, strict=True))
    outcomes |= borrowed(tasks, outcomes, data.hierarchy, indirect)
    upwards = {total: indirect[total] for total in data.hierarchy.upwards if total in indirect}
    forcing = np.array([[section.for_series(name).force] for name in panel.names])
    years = forced_years(panel, forcing & panel.covered, section.year_start)
    columns, summed, remarks = sum_parts(upwards, panel, data["reconciled"], outcomes, years)
    if hidden.any():
        columns = {
            column: np.where(hidden, figures, columns[column])
            for column, figures in _withheld(data, panel).items()
        }
    pairs = [(task, outcomes[task.name]) for task in tasks]
    verdicts = data.workers.map(
        lambda pair: judged(*pair), pairs, "testing the adjustment", light=True
    )
    remarks += refusals + [remark for _, warnings in verdicts for remark in warnings]
    remarks += [remark for outcome in outcomes.values() for remark in outcome.remarks]
    remarks += extended_calendars(data["holidays"]) if "holidays" in data else ()
    remarks += _concurrent(outcomes) if keeps_factors(data) else []
    choices = {
        verdict.total: (verdict.advice, verdict.by if verdict.advice == "indirect" else None)
        for verdict in advice
        if verdict.advice != "other"
    }
    # The choice travels to the next release with the total's model.
    models = [
        (*outcome.model, *choices.get(outcome.model.series, (None, None)))
        for outcome in direct
        if outcome.model
    ]
    remarks += [
        Remark(
            verdict.total,
            None,
            "advised",
            f"{verdict.total} is summed from its parts. {verdict.reason}",
            False,
        )
        for verdict in advice
        if verdict.advice == "indirect"
    ]
    remarks += [
        Remark(
            total,
            None,
            "total_unidentified",
            f"A model of {total} with all its parts' components is not identifiable, so its own "
            "model can only approximate them.",
        )
        for total in dict.fromkeys(verdict.total for verdict in advice if not verdict.identifiable)
        if total not in indirect
    ]
    factors = factor_table(
        panel,
        {name: outcome.adjusted.factors for name, outcome in outcomes.items()},
        {name: outcome.kept for name, outcome in outcomes.items()},
    )
    unmeasured = panel.blank()
    return {
        "adjusted": panel.table(
            value=columns["value"],
            se=unmeasured,
            change_se=unmeasured,
            trend=columns["trend"],
            blank=blank,
            indirect=summed,
            forced=forcing & ~summed & ~hidden,
            **dict.fromkeys(ADJUSTED_PARTS.split(), unmeasured),
        ),
        "adjustment_models": models,
        "aggregation_advice": advice,
        "adjustment_regression_effects": [row for outcome in direct for row in outcome.effects],
        "adjustment_periodic_tests": [row for outcome in direct for row in outcome.season_tests],
        "calendar_adjusted": calendar_adjusted(data, panel, tasks, outcomes, factors, blank),
        "factors": factors,
        "adjustment_quality": [quality for quality, _ in verdicts],
        "x13_models": [outcome.x13 for outcome in direct if outcome.x13],
        "adjustment_settings": [[json.dumps(section.given())]],
        "remarks": sorted(remarks, key=lambda remark: remark.series or ""),
    }


def _withheld(data: ReleaseData, panel: Panel) -> dict[str, Matrix]:
    """Adjust the series that have withheld figures again, whole, for the office's own use."""
    tasks = tasks_of(data, panel, withheld=True)
    outcomes = data.workers.map(adjust_series, tasks, "adjusting what is withheld")
    return columns_of(
        panel, {task.name: outcome for task, outcome in zip(tasks, outcomes, strict=True)}
    )


def _concurrent(outcomes: Mapping[str, AdjustedSeries]) -> list[Remark]:
    cause = "it is new, its settings have changed, or the previous release has none for a period"
    return [
        Remark(name, None, "factors_renewed", f"{name} has new seasonal factors, because {cause}.")
        for name, outcome in outcomes.items()
        if outcome.method in ("model", "x13") and not np.any(outcome.kept)
    ]


def _unhonoured(tasks: Sequence[Task], settings: Settings) -> list[Remark]:
    """Refuse what X-13 cannot honour, unless it is there for the signal's model."""
    remarks = []
    for task in (candidate for candidate in tasks if candidate.settings.method == "x13"):
        names, overrides = unhonoured(task.model), settings.adjust.own_model(task.name)
        refuse_unhonoured(task.name, (setting for setting in names if setting in overrides))
        for name in names:
            message = (
                f"model.{name} shapes the signal of {task.name}, but has no meaning to X-13. To "
                "say that this is intended, give its default in adjust.model."
            )
            remarks.append(Remark(task.name, None, "not_for_x13", message))
    return remarks


def _advice(data: ReleaseData, tasks: Sequence[Task], summed: Sums, panel: Panel) -> list[Advice]:
    """Judge the totals that ask for it. One whose model is kept keeps its earlier choice too."""
    asking = {task.name for task in tasks if task.settings.totals == "advised"}
    asking &= data.hierarchy.totals.keys() - data.hierarchy.changing
    if not asking - summed.keys():
        return []
    earlier, kept = {}, {task.name for task in tasks if task.inherited}
    if kept:
        earlier = {
            row["series"]: row["advised_by"] if row["advised"] == "indirect" else None
            for row in kept_table(data, "adjustment_models").to_dict("records")
            if row["series"] in kept and row.get("advised") in ("direct", "indirect")
        }
    judged = Hierarchy(
        [
            breakdown
            for breakdown in data.hierarchy.breakdowns
            if breakdown.total in asking | summed.keys()
        ]
    )
    members = model_members(judged, tasks, panel, data.workers)
    return advise(judged, members, panel.frequency, summed, earlier)


def _indirect_totals(
    hierarchy: Hierarchy, panel: Panel, supplied: Matrix, settings: Settings
) -> Sums:
    """Return the totals that are to be summed, each with its breakdowns, the finest first."""
    for name, overrides in settings.adjust.series.items():
        if "totals" in overrides and name not in hierarchy.totals:
            raise InputError(
                f"adjust.series: {name} is not a total, so `totals` has no use. Remove it."
            )

    def is_summed(name: str) -> bool:
        chosen = settings.adjust.for_series(name)
        unsupplied = chosen.method == "supplied" and np.isnan(supplied[panel.rows[name]]).all()
        return chosen.totals == "indirect" or bool(unsupplied)

    sums: Sums = {}
    for breakdown in sorted(hierarchy.breakdowns, key=lambda candidate: -len(candidate.parts)):
        if breakdown.total in panel.rows and is_summed(breakdown.total):
            sums.setdefault(breakdown.total, []).append(breakdown)
    return sums

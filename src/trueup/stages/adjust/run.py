"""Run the stage."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from trueup.core.arrays import Mask, Matrix
from trueup.core.models.adjustment import error_of_sum
from trueup.errors import InputError
from trueup.settings import Settings
from trueup.stages.adjust.advice import (
    Advice,
    advise,
    model_members,
)
from trueup.stages.adjust.methods import Task, adjust_series
from trueup.stages.data.hierarchy import Hierarchy, Weights
from trueup.stages.data.panel import Panel
from trueup.stages.data.remarks import Remark
from trueup.stages.data.surveys import gather, surveys_of
from trueup.stages.data.tables import Made
from trueup.stages.data.view import ReleaseData
from trueup.stages.models import (
    inherited_models,
    kept_table,
    prepare_engine,
)

Sums = dict[str, list[Weights]]
_ERRORS = ("se", "change_se")


def compute(data: ReleaseData) -> Made:
    """Adjust each reconciled series directly, and then replace the totals that are to be summed."""
    panel, section = Panel.of(data["reconciled"]), data.settings.adjust
    section.require_known_series(panel.names, "adjust")
    blank = panel.arrays(data["reconciled"], "blank")[0] == 1
    totals = data.hierarchy.totals
    supplied = panel.arrays(data["estimates"], "seasonally_adjusted")[0]
    indirect = _indirect_totals(data.hierarchy, panel, supplied, data.settings)
    tasks = tasks_of(data, panel)
    advice = _advice(data, tasks, indirect, panel)
    indirect |= {it.total: [totals[it.total][it.by]] for it in advice if it.advice == "indirect"}
    # A summed total's direct figures only stand in where a part is missing.
    tasks = [
        replace(task, settings=task.settings.model_copy(update={"method": "model"}))
        if task.name in indirect
        else task
        for task in tasks
    ]
    names = [task.name for task in tasks]
    outcomes = data.workers.map(adjust_series, tasks, "adjusting")
    results = [outcome.adjusted for outcome in outcomes]
    columns = {
        "value": gather(panel, names, [result.values for result in results]),
        "se": gather(panel, names, [result.errors.se for result in results]),
        "change_se": gather(panel, names, [result.errors.change_se for result in results]),
        "trend": gather(panel, names, [result.trend for result in results]),
    }
    errors = dict(zip(_ERRORS, panel.arrays(data["reconciled"], *_ERRORS), strict=True))
    summed, remarks = _sum_parts(
        {it: indirect[it] for it in data.hierarchy.upwards if it in indirect},
        panel,
        columns,
        errors,
    )
    remarks += [
        remark
        for name, outcome in zip(names, outcomes, strict=True)
        for remark in outcome.remarks
        if not summed[panel.rows[name]].any()
    ]
    forced = np.array([[section.for_series(name).force] for name in panel.names]) & ~summed
    choices = {
        it.total: (it.advice, it.by if it.advice == "indirect" else None)
        for it in advice
        if it.advice != "other"
    }
    # The choice travels to the next release with the total's model.
    models = [
        (*it.model, *choices.get(it.model.series, (None, None))) for it in outcomes if it.model
    ]
    remarks += [
        Remark(
            it.total, None, "advised", f"{it.total} is summed from its parts. {it.reason}", False
        )
        for it in advice
        if it.advice == "indirect"
    ]
    remarks += [
        Remark(
            total,
            None,
            "total_unidentified",
            f"A model of {total} with all its parts' components is not identifiable, so its own "
            "model can only approximate them.",
        )
        for total in dict.fromkeys(it.total for it in advice if not it.identifiable)
        if total not in indirect
    ]
    return {
        "adjusted": panel.table(**columns, blank=blank, indirect=summed, forced=forced),
        "adjustment_models": models,
        "aggregation_advice": advice,
        "adjustment_regression_effects": [row for it in outcomes for row in it.effects],
        "adjustment_periodic_tests": [row for it in outcomes for row in it.season_tests],
        "remarks": sorted(remarks, key=lambda it: it.series or ""),
    }


def tasks_of(data: ReleaseData, panel: Panel) -> list[Task]:
    """Return each reconciled series with its settings, and make the engine ready for them."""
    blank = panel.arrays(data["reconciled"], "blank")[0] == 1
    raw, supplied = panel.arrays(data["estimates"], "value", "seasonally_adjusted")
    correlations = {
        name: rows.sort_values("lag")["correlation"].fillna(0.0).to_numpy()
        for name, rows in data["error_correlations"].groupby("series")
    }
    kept = inherited_models(data, panel.names, "adjustment_models", "adjustment_regression_effects")
    tasks, settings = [], data.settings
    for name, series in surveys_of(panel, data["reconciled"]).items():
        cells = panel.rows[name], panel.span(panel.rows[name])
        given = correlations.get(name, np.array([1.0, 0.0]))
        own = settings.adjust.for_series(name), settings.model.for_series(name), kept.get(name)
        tasks.append(Task(name, series, blank[cells], given, raw[cells], supplied[cells], *own))
    prepare_engine(data.workers)
    return tasks


def _advice(data: ReleaseData, tasks: Sequence[Task], summed: Sums, panel: Panel) -> list[Advice]:
    """Judge the totals that ask for it. One whose model is kept keeps its earlier choice too."""
    asking = {it.name for it in tasks if it.settings.totals == "advised"}
    asking &= data.hierarchy.totals.keys()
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
        [it for it in data.hierarchy.breakdowns if it.total in asking | summed.keys()]
    )
    members = model_members(judged, tasks, panel, data.workers)
    return advise(judged, members, panel.frequency, summed, earlier)


def _indirect_totals(
    hierarchy: Hierarchy, panel: Panel, supplied: Matrix, settings: Settings
) -> Sums:
    """Return the totals that are to be summed, each with its breakdowns, the finest first."""
    for name, own in settings.adjust.series.items():
        if "totals" in own and name not in hierarchy.totals:
            raise InputError(
                f"adjust.series: {name} is not a total, so `totals` has no use. Remove it."
            )

    def is_summed(name: str) -> bool:
        own = settings.adjust.for_series(name)
        unsupplied = own.method == "supplied" and np.isnan(supplied[panel.rows[name]]).all()
        return own.totals == "indirect" or bool(unsupplied)

    return {
        total: sorted(breakdowns.values(), key=len, reverse=True)
        for total, breakdowns in hierarchy.totals.items()
        if total in panel.rows and is_summed(total)
    }


def _sum_parts(
    totals: Sums, panel: Panel, columns: Mapping[str, Matrix], unadjusted: Mapping[str, Matrix]
) -> tuple[Mask, list[Remark]]:
    """Overwrite totals with their parts' sums, in their order."""
    summed, remarks = np.zeros(panel.covered.shape, dtype=bool), []
    for total in totals:
        row = panel.rows[total]
        wanted = ~np.isnan(columns["value"][row])
        for terms in totals[total]:
            if not terms.keys() <= panel.rows.keys():
                continue
            parts, weights = [panel.rows[name] for name in terms], np.array([*terms.values()])
            here = wanted & ~summed[row] & ~np.isnan(weights @ columns["value"][parts])
            for name, array in columns.items():
                found = weights @ array[parts]
                if name in unadjusted:
                    before = unadjusted[name]
                    found = error_of_sum(weights, array[parts], before[parts], before[row])
                array[row, here] = found[here]
            summed[row] |= here
        if count := int((wanted & ~summed[row]).sum()):
            message = (
                f"{total} is adjusted directly in {count} period(s), in which a part is unknown."
            )
            remarks.append(Remark(total, None, "adjusted_directly", message))
    return summed, remarks

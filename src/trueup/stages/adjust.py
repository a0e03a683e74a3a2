"""The `adjusted` stage: take seasonal and calendar effects out of every series."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from graphlib import TopologicalSorter

import numpy as np
import pandas as pd

from trueup.core.arrays import Mask, Matrix
from trueup.errors import InputError
from trueup.settings import Settings
from trueup.stages.adjust_advice import (
    Advice,
    Breakdowns,
    advice_table,
    advise,
    breakdowns_of,
    model_members,
)
from trueup.stages.adjust_series import Task, adjust_series
from trueup.stages.model_choice import prepare_engine
from trueup.stages.model_policy import inherited_models, kept_table
from trueup.stages.model_records import EFFECT_COLUMNS, MODEL_COLUMNS, SEASON_TEST_COLUMNS
from trueup.stages.panel import Panel
from trueup.stages.records import tabulate
from trueup.stages.remarks import Remark, remarks_table
from trueup.stages.series import gather, surveys_of
from trueup.stages.stage import Stage, Tables
from trueup.stages.workers import Workers

Sums = dict[str, list[dict[str, float]]]
ADVISED_COLUMNS = {"advised": "str", "advised_by": "str"}
"""The choice travels to the next release with the total's model."""


def run(tables: Tables, settings: Settings, workers: Workers) -> dict[str, pd.DataFrame]:
    """Adjust each reconciled series directly, and then replace the totals that are to be summed."""
    panel, section = Panel.of(tables["reconciled"]), settings.adjust
    section.require_known_series(panel.names, "adjust")
    blank = panel.arrays(tables["reconciled"], "blank")[0] == 1
    totals = breakdowns_of(tables["aggregates"])
    supplied = panel.arrays(tables["estimates"], "seasonally_adjusted")[0]
    indirect = _indirect_totals(totals, panel, supplied, settings)
    tasks = tasks_of(tables, settings, panel, workers)
    advice = _advice(tables, totals, tasks, indirect, panel, workers)
    indirect |= {it.total: [totals[it.total][it.by]] for it in advice if it.advice == "indirect"}
    # A summed total's direct figures only stand in where a part is missing.
    tasks = [
        replace(task, settings=task.settings.model_copy(update={"method": "model"}))
        if task.name in indirect
        else task
        for task in tasks
    ]
    outcomes, names = workers.map(adjust_series, tasks, "adjusting"), [task.name for task in tasks]
    results = [outcome.adjusted for outcome in outcomes]
    columns = {
        "value": gather(panel, names, [result.values for result in results]),
        "se": gather(panel, names, [result.errors.se for result in results]),
        "change_se": gather(panel, names, [result.errors.change_se for result in results]),
        "trend": gather(panel, names, [result.trend for result in results]),
    }
    summed, remarks = _sum_parts(indirect, panel, columns)
    remarks += [
        remark
        for name, outcome in zip(names, outcomes, strict=True)
        for remark in outcome.remarks
        if not summed[panel.rows[name]].any()
    ]
    forced = np.array([[section.for_series(name).force] for name in panel.names]) & ~summed
    choices = {
        it.total: {"advised": it.advice, "advised_by": it.by if it.advice == "indirect" else None}
        for it in advice
        if it.advice != "other"
    }
    models = (it.model | choices.get(it.model["series"], {}) for it in outcomes if it.model)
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
        "adjustment_models": tabulate(models, MODEL_COLUMNS | ADVISED_COLUMNS),
        "aggregation_advice": advice_table(advice),
        "adjustment_regression_effects": tabulate(
            (row for it in outcomes for row in it.effects), EFFECT_COLUMNS
        ),
        "adjustment_periodic_tests": tabulate(
            (row for it in outcomes for row in it.season_tests), SEASON_TEST_COLUMNS
        ),
        "adjusted_remarks": remarks_table(sorted(remarks, key=lambda it: it.series or "")),
    }


def tasks_of(tables: Tables, settings: Settings, panel: Panel, workers: Workers) -> list[Task]:
    """Return each reconciled series with its settings, and make the engine ready for them."""
    blank = panel.arrays(tables["reconciled"], "blank")[0] == 1
    raw, supplied = panel.arrays(tables["estimates"], "value", "seasonally_adjusted")
    correlations = {
        name: rows.sort_values("lag")["correlation"].fillna(0.0).to_numpy()
        for name, rows in tables["error_correlations"].groupby("series")
    }
    kept = inherited_models(
        tables, settings, panel.names, "adjustment_models", "adjustment_regression_effects"
    )
    tasks = []
    for name, series in surveys_of(panel, tables["reconciled"]).items():
        cells = panel.rows[name], panel.span(panel.rows[name])
        given = correlations.get(name, np.array([1.0, 0.0]))
        own = settings.adjust.for_series(name), settings.model.for_series(name), kept.get(name)
        tasks.append(Task(name, series, blank[cells], given, raw[cells], supplied[cells], *own))
    prepare_engine(workers)
    return tasks


def _advice(
    tables: Tables,
    totals: Breakdowns,
    tasks: Sequence[Task],
    summed: Sums,
    panel: Panel,
    workers: Workers,
) -> list[Advice]:
    """Judge the totals that ask for it. One whose model is kept keeps its earlier choice too."""
    asking = {it.name for it in tasks if it.settings.totals == "advised"} & totals.keys()
    if not asking - summed.keys():
        return []
    earlier, kept = {}, {task.name for task in tasks if task.inherited}
    if kept:
        earlier = {
            row["series"]: row["advised_by"] if row["advised"] == "indirect" else None
            for row in kept_table(tables, "adjustment_models").to_dict("records")
            if row["series"] in kept and row.get("advised") in ("direct", "indirect")
        }
    judged = {name: it for name, it in totals.items() if name in asking or name in summed}
    members = model_members(judged, tasks, panel, workers)
    return advise(judged, members, panel.frequency, summed, earlier)


def _indirect_totals(found: Breakdowns, panel: Panel, supplied: Matrix, settings: Settings) -> Sums:
    """Return the totals that are to be summed, each with its breakdowns, the finest first."""
    for name, own in settings.adjust.series.items():
        if "totals" in own and name not in found:
            raise InputError(
                f"adjust.series: {name} is not a total, so `totals` has no use. Remove it."
            )

    def is_summed(name: str) -> bool:
        own = settings.adjust.for_series(name)
        unsupplied = own.method == "supplied" and np.isnan(supplied[panel.rows[name]]).all()
        return own.totals == "indirect" or bool(unsupplied)

    return {
        total: sorted(breakdowns.values(), key=len, reverse=True)
        for total, breakdowns in found.items()
        if total in panel.rows and is_summed(total)
    }


def _sum_parts(
    totals: Sums, panel: Panel, columns: Mapping[str, Matrix]
) -> tuple[Mask, list[Remark]]:
    """Overwrite totals with their parts' sums, lowest first. Errors are taken as independent."""
    summed, remarks = np.zeros(panel.covered.shape, dtype=bool), []
    below = {total: {part for terms in found for part in terms} for total, found in totals.items()}
    for total in TopologicalSorter(below).static_order():
        if total not in totals:
            continue
        row = panel.rows[total]
        wanted = ~np.isnan(columns["value"][row])
        for terms in totals[total]:
            if not terms.keys() <= panel.rows.keys():
                continue
            parts, weights = [panel.rows[name] for name in terms], np.array([*terms.values()])
            here = wanted & ~summed[row] & ~np.isnan(weights @ columns["value"][parts])
            for name, array in columns.items():
                errors = name.endswith("se")
                found = (
                    np.sqrt(weights**2 @ array[parts] ** 2) if errors else weights @ array[parts]
                )
                array[row, here] = found[here]
            summed[row] |= here
        if count := int((wanted & ~summed[row]).sum()):
            message = (
                f"{total} is adjusted directly in {count} period(s), in which a part is unknown."
            )
            remarks.append(Remark(total, None, "adjusted_directly", message))
    return summed, remarks


STAGE = Stage(
    "adjusted", ("estimates", "aggregates", "reconciled"), ("adjust", "model", "revision"), run
)

"""The `adjusted` stage: take seasonal and calendar effects out of every series."""

from collections.abc import Mapping
from graphlib import TopologicalSorter

import numpy as np
import pandas as pd

from trueup.core.arrays import Mask, Matrix
from trueup.errors import InputError
from trueup.settings import Settings
from trueup.stages.adjust_series import Task, adjust_series
from trueup.stages.model_choice import prepare_engine
from trueup.stages.model_policy import inherited_models
from trueup.stages.model_records import EFFECT_COLUMNS, MODEL_COLUMNS, SEASON_TEST_COLUMNS
from trueup.stages.panel import Panel
from trueup.stages.records import tabulate
from trueup.stages.remarks import Remark, remarks_table
from trueup.stages.series import gather, surveys_of
from trueup.stages.stage import Stage, Tables
from trueup.stages.workers import Workers

Breakdowns = dict[str, list[dict[str, float]]]


def run(tables: Tables, settings: Settings, workers: Workers) -> dict[str, pd.DataFrame]:
    """Adjust each reconciled series directly, and then replace the totals that are to be summed."""
    panel, section = Panel.of(tables["reconciled"]), settings.adjust
    section.require_known_series(panel.names, "adjust")
    blank = panel.arrays(tables["reconciled"], "blank")[0] == 1
    raw, supplied = panel.arrays(tables["estimates"], "value", "seasonally_adjusted")
    indirect = _indirect_totals(tables["aggregates"], panel, supplied, settings)
    correlations = {
        name: rows.sort_values("lag")["correlation"].fillna(0.0).to_numpy()
        for name, rows in tables["error_correlations"].groupby("series")
    }
    kept = inherited_models(
        tables, settings, panel.names, "adjustment_models", "adjustment_effects"
    )
    tasks = []
    for name, series in surveys_of(panel, tables["reconciled"]).items():
        cells, own = (panel.rows[name], panel.span(panel.rows[name])), section.for_series(name)
        if name in indirect:  # The direct figures only stand in where a part is missing.
            own = own.model_copy(update={"method": "model"})
        given = correlations.get(name, np.array([1.0, 0.0]))
        model = settings.model.for_series(name)
        tasks.append(
            Task(
                name,
                series,
                blank[cells],
                given,
                raw[cells],
                supplied[cells],
                own,
                model,
                kept.get(name),
            )
        )
    prepare_engine(workers)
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
    return {
        "adjusted": panel.table(**columns, blank=blank, indirect=summed, forced=forced),
        "adjustment_models": tabulate((it.model for it in outcomes if it.model), MODEL_COLUMNS),
        "adjustment_effects": tabulate(
            (row for it in outcomes for row in it.effects), EFFECT_COLUMNS
        ),
        "adjustment_periodic_tests": tabulate(
            (row for it in outcomes for row in it.season_tests), SEASON_TEST_COLUMNS
        ),
        "adjusted_remarks": remarks_table(sorted(remarks, key=lambda it: it.series or "")),
    }


def _indirect_totals(
    aggregates: pd.DataFrame, panel: Panel, supplied: Matrix, settings: Settings
) -> Breakdowns:
    """Return the totals that are to be summed, each with its breakdowns, the finest first."""
    found: dict[str, dict[str, dict[str, float]]] = {}
    columns = (aggregates[name].tolist() for name in ("total", "by", "part", "weight"))
    for total, by, part, weight in sorted(zip(*columns, strict=True)):
        found.setdefault(total, {}).setdefault(by, {})[part] = weight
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
    totals: Breakdowns, panel: Panel, columns: Mapping[str, Matrix]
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

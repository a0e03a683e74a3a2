"""Run the stage."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from trueup.core.arma import Arma
from trueup.core.arrays import Mask, Matrix
from trueup.core.models.survey import Survey
from trueup.errors import InputError
from trueup.periods import format_period, parse_period, parse_span
from trueup.settings.effects import ParallelRun
from trueup.stages.data.hierarchy import Breakdown, within
from trueup.stages.data.surveys import gather
from trueup.stages.data.tables import KEYS, Made
from trueup.stages.data.totals import OTHER_SOURCES
from trueup.stages.data.view import ReleaseData
from trueup.stages.link.series import Declared, Linked, Task, link
from trueup.stages.models import own_errors

_COLUMNS = [*KEYS, "input", "value", "se", "factor", "shift"]


def compute(data: ReleaseData) -> Made:
    """Link each series that has a break, and move with them the totals that are their sums."""
    if not (tasks := _tasks(data)):
        return {"linked": [], "survey_breaks": [], "link_errors": [], "remarks": []}
    surveys, shifted = (
        {task.name: getattr(task, part) for task in tasks} for part in ("survey", "shifted")
    )
    errors = own_errors(surveys, shifted, data.workers)
    tasks = [replace(task, error=errors[task.name]) for task in tasks]
    links = dict(zip(surveys, data.workers.map(link, tasks, "linking"), strict=True))
    surveyed = {task.name: links[task.name] for task in tasks if task.breaks}
    benchmarked = {task.name: links[task.name] for task in tasks if task.benchmark_breaks}
    tables = [*_estimates(data, surveyed), *_benchmarks(data, benchmarked)]
    return {
        "linked": pd.concat([table[_COLUMNS] for table in tables], ignore_index=True),
        "survey_breaks": [row for linked in links.values() for row in linked.rows],
        "link_errors": [
            row for table in _errors(data, tasks, links) for row in table.to_numpy().tolist()
        ],
        "remarks": [remark for linked in links.values() for remark in linked.remarks],
    }


def _tasks(data: ReleaseData) -> list[Task]:
    model, benchmark = data.settings.model, data.settings.benchmark
    if not (model.given() or benchmark.given()):
        return []
    model.require_known_series(data.panel.names, "model")
    declared = {name: _survey_breaks(data, name) for name in data.surveys}
    # A total from the same sample cannot have a break that its parts lack.
    for breakdown, same in reversed(_upwards(data)):
        for part in (name for name in breakdown.parts if same.any() and name in declared):
            declared[part] = {**declared.get(breakdown.total, {}), **declared[part]}
    tasks = []
    for name, survey in data.surveys.items():
        settings, benchmarks = model.for_series(name), data.benchmarks.of(name, survey)
        breaks = {
            ordinal: declared[name][ordinal]
            for ordinal in sorted(declared[name])
            if _parts(survey, ordinal)
        }
        starts = {
            parse_span(change.period, survey.frequency)[0]: change
            for change in benchmark.for_series(name).breaks
        }
        ends = benchmarks.last + survey.origin
        others = {
            ordinal: starts[ordinal]
            for ordinal in sorted(starts)
            if (ends < ordinal).any() and (ends >= ordinal).any()
        }
        if breaks or others:
            smoothed = settings.smooth and benchmark.for_series(name).traits.model_based
            old = frozenset(ordinal for ordinal in breaks if _keeps_old_level(data, name, ordinal))
            dated = data.dated(survey, settings)
            tasks.append(
                Task(name, dated, settings, breaks, benchmarks, others, smoothed, old, Arma())
            )
    return tasks


def _survey_breaks(data: ReleaseData, name: str) -> Declared:
    breaks: dict[int, ParallelRun] = {}
    for intervention in data.settings.model.for_series(name).survey_breaks:
        period = parse_period(intervention.period)
        if period.frequency != data.panel.frequency:
            raise InputError(
                f"model.interventions: {intervention.period} is not a period of the estimates. "
                f"Write it like {data.panel.periods[0]}."
            )
        breaks[period.ordinal] = intervention
    return breaks


def _parts(survey: Survey, ordinal: int) -> bool:
    """Say whether a series has figures on both sides of a break."""
    seen = survey.origin + np.flatnonzero(survey.opened.observed)
    return bool((seen < ordinal).any() and (seen >= ordinal).any())


def _keeps_old_level(data: ReleaseData, name: str, ordinal: int) -> bool:
    """Say whether closed periods were published on the old design's level, and so must stay."""
    previous = data.previous
    if not previous or previous.first_open is None or previous.first_open <= data.panel.origin:
        return False
    if ordinal > previous.last or "previous_survey_breaks" not in data:
        return ordinal > previous.last
    then, period = previous.table("survey_breaks"), format_period(ordinal, previous.frequency)
    return bool(
        ((then["series"] == name) & (then["period"] == period) & (then["level"] == "old")).any()
    )


def _upwards(data: ReleaseData) -> list[tuple[Breakdown, Mask]]:
    """List the breakdowns, lowest first, with the periods in which the total is only their sum."""
    layout, order = data.layout, {total: at for at, total in enumerate(data.hierarchy.upwards)}
    same = ~data.totals.by_breakdown(OTHER_SOURCES, layout.panel)
    same &= layout.classification.holding(layout.panel.length)
    return sorted(
        zip(data.hierarchy.breakdowns, same, strict=True), key=lambda pair: order[pair[0].total]
    )


def _estimates(data: ReleaseData, links: Mapping[str, Linked]) -> Iterator[pd.DataFrame]:
    if not links:
        return
    panel = data.layout.panel
    raw, se = panel.arrays(data["standard_errors"], "value", "se")
    factors = gather(panel, list(links), [linked.periods[0] for linked in links.values()])
    shifts = gather(panel, list(links), [linked.periods[1] for linked in links.values()])
    factors, shifts = np.nan_to_num(factors, nan=1.0), np.nan_to_num(shifts, nan=0.0)
    moves = raw * factors + shifts - raw
    for breakdown, same in _upwards(data):
        row = panel.rows[breakdown.total]
        summed = (
            np.array([*breakdown.parts.values()])
            @ moves[[panel.rows[name] for name in breakdown.parts]]
        )
        here = same & np.isfinite(summed)
        moves[row, here] = summed[here]
        scaled = here & (raw[row] > 0) & (raw[row] + summed > 0)
        factors[row, here], shifts[row, here] = 1.0, summed[here]
        factors[row, scaled], shifts[row, scaled] = 1 + summed[scaled] / raw[row, scaled], 0.0
    table = panel.table(value=raw * factors + shifts, se=se * factors, factor=factors, shift=shifts)
    moved = np.array(panel.names)[np.nan_to_num(moves).any(axis=1) & data.layout.supplied]
    yield table[table["series"].isin([*moved, *links])].assign(input="estimates")


def _benchmarks(data: ReleaseData, links: Mapping[str, Linked]) -> Iterator[pd.DataFrame]:
    if not links:
        return
    given = data["benchmarks"][[*KEYS, "value", "se"]].reset_index(drop=True)
    factors, shifts, link_errors = np.ones(len(given)), np.zeros(len(given)), np.zeros(len(given))
    for name, series_link in links.items():
        rows = data.benchmarks.rows(name)
        (factors[rows], shifts[rows]), link_errors[rows] = (
            series_link.benchmarks,
            series_link.benchmark_errors,
        )
    table = given.assign(move=given["value"] * (factors - 1) + shifts).set_index(KEYS)
    raw, moves = (table[column].unstack(0) for column in ("value", "move"))
    starts = np.array([parse_span(span, data.panel.frequency)[0] for span in raw.index])
    for breakdown, _ in _upwards(data):
        if {breakdown.total, *breakdown.parts} <= set(raw.columns):
            weights = pd.Series(breakdown.parts)
            same = np.isclose(
                raw[breakdown.total], raw[list(breakdown.parts)] @ weights, rtol=1e-3, atol=0
            )
            moves.loc[same & within(starts, breakdown.periods), breakdown.total] = (
                moves[list(breakdown.parts)] @ weights
            )
    moved = np.array([moves.at[period, name] for name, period in given[KEYS].to_numpy()])
    shifts = np.where(given["value"] > 0, 0.0, moved)
    factors = 1 + (moved - shifts) / given["value"].where(given["value"] > 0, 1.0).to_numpy()
    se = np.hypot(given["se"].fillna(0.0) * factors, link_errors)
    linked = given.assign(value=given["value"] + moved, se=given["se"].mask(se > 0, se))
    yield linked.assign(input="benchmarks", factor=factors, shift=shifts)[moved != 0]


def _errors(
    data: ReleaseData, tasks: list[Task], links: Mapping[str, Linked]
) -> Iterator[pd.DataFrame]:
    """Series that move together err together, as do those that were given the same ratio."""
    panel = data.layout.panel
    for ordinal in sorted({start for task in tasks for start in task.breaks}):
        break_numbers = {
            task.name: list(task.breaks).index(ordinal) for task in tasks if ordinal in task.breaks
        }
        runs = {task.name: task.breaks[ordinal] for task in tasks if task.name in break_numbers}
        repeats = Counter((run.ratio, run.se) for run in runs.values())
        errors = gather(
            panel,
            list(break_numbers),
            [links[series].errors[:, at] for series, at in break_numbers.items()],
        )
        parts = [series for series in break_numbers if series not in data.hierarchy.totals]
        together = _mean_correlation(
            gather(panel, parts, [links[part].innovations for part in parts])
        )
        shared = errors.copy()
        for name, at in break_numbers.items():
            common = links[name].of_run[at] * (repeats[runs[name].ratio, runs[name].se] > 1)
            shared[panel.rows[name]] *= np.sqrt(
                min(together * links[name].of_series[at] + common, 1)
            )
        # A total that is benchmarked itself needs its parts' errors as its own.
        for total in data.hierarchy.leaves.keys() - break_numbers.keys():
            terms = {
                part: w for part, w in data.hierarchy.leaves[total].items() if part in break_numbers
            }
            if terms and len(data.benchmarks.rows(total)):
                rows, weights = [panel.rows[part] for part in terms], np.array([*terms.values()])
                whole, common = (np.nan_to_num(array[rows]) for array in (errors, shared))
                variance = weights**2 @ (whole**2 - common**2) + (weights @ common) ** 2
                errors[panel.rows[total]] = np.sign(weights @ whole) * np.sqrt(variance.clip(0))
        table = panel.table(error=errors, shared=shared).dropna(subset="error")
        table.insert(2, "survey_break", format_period(ordinal, panel.frequency))
        yield table


def _mean_correlation(innovations: Matrix) -> float:
    counts, known = np.isfinite(innovations).sum(axis=0), np.nan_to_num(innovations).clip(-3, 3)
    pairs = (counts * (counts - 1)).sum()
    products = (known.sum(axis=0) ** 2 - (known**2).sum(axis=0)).sum()
    return float(np.clip(products / pairs, 0, 1)) if pairs else 0.0

"""Run the stage."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from trueup.core.arma import Arma
from trueup.core.arrays import Mask, Matrix, Vector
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
    surveys = {task.name: task.survey for task in tasks}
    shifted = {task.name: task.shifted for task in tasks}
    errors = own_errors(surveys, shifted, data.workers)
    tasks = [replace(task, error=errors[task.name]) for task in tasks]
    links = dict(zip(surveys, data.workers.map(link, tasks, "linking"), strict=True))
    surveyed = {task.name: links[task.name] for task in tasks if task.breaks}
    benchmarked = {task.name: links[task.name] for task in tasks if task.benchmark_breaks}
    tables = []
    if surveyed:
        tables.append(_estimates(data, surveyed))
    if benchmarked:
        tables.append(_benchmarks(data, benchmarked))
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
    for breakdown, is_sum in reversed(_upwards(data)):
        if is_sum.any():
            for part in breakdown.parts.keys() & declared.keys():
                declared[part] = {**declared.get(breakdown.total, {}), **declared[part]}
    tasks = []
    for name, survey in data.surveys.items():
        settings, benchmarks = model.for_series(name), data.benchmarks.of(name, survey)
        breaks = {
            ordinal: declared[name][ordinal]
            for ordinal in sorted(declared[name])
            if _straddles(survey, ordinal)
        }
        starts = {
            parse_span(change.period, survey.frequency)[0]: change
            for change in benchmark.for_series(name).breaks
        }
        ends = benchmarks.last + survey.origin
        benchmark_breaks = {
            ordinal: starts[ordinal]
            for ordinal in sorted(starts)
            if (ends < ordinal).any() and (ends >= ordinal).any()
        }
        if breaks or benchmark_breaks:
            smoothed = settings.smooth and benchmark.for_series(name).traits.model_based
            old_levels = frozenset(
                ordinal for ordinal in breaks if _keeps_old_level(data, name, ordinal)
            )
            dated = data.dated(survey, settings)
            tasks.append(
                Task(
                    name,
                    dated,
                    settings,
                    breaks,
                    benchmarks,
                    benchmark_breaks,
                    smoothed,
                    old_levels,
                    Arma(),
                )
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


def _straddles(survey: Survey, ordinal: int) -> bool:
    """Say whether a series has figures on both sides of a break."""
    seen = survey.origin + np.flatnonzero(survey.opened.observed)
    return bool((seen < ordinal).any() and (seen >= ordinal).any())


def _keeps_old_level(data: ReleaseData, name: str, ordinal: int) -> bool:
    """Say whether closed periods were published on the old design's level, and so must stay."""
    previous = data.previous
    if not previous or previous.first_open is None or previous.first_open <= data.panel.origin:
        return False
    if ordinal > previous.last:
        return True
    breaks = previous.table("survey_breaks")
    period = format_period(ordinal, previous.frequency)
    levels = breaks.loc[breaks["series"].eq(name) & breaks["period"].eq(period), "level"]
    return bool(levels.eq("old").any())


def _upwards(data: ReleaseData) -> list[tuple[Breakdown, Mask]]:
    """List the breakdowns, lowest first, with the periods in which the total is only their sum."""
    layout = data.layout
    order = {total: place for place, total in enumerate(data.hierarchy.upwards)}
    is_sum = ~data.totals.by_breakdown(OTHER_SOURCES, layout.panel)
    is_sum &= layout.classification.holding(layout.panel.length)
    return sorted(
        zip(data.hierarchy.breakdowns, is_sum, strict=True), key=lambda pair: order[pair[0].total]
    )


def _estimates(data: ReleaseData, links: Mapping[str, Linked]) -> pd.DataFrame:
    """Link the estimates. A total that is its parts' sum moves by as much as they do."""
    panel = data.layout.panel
    survey, se = panel.arrays(data["standard_errors"], "value", "se")
    own_factors, own_shifts = zip(*(linked.periods for linked in links.values()), strict=True)
    factors = np.nan_to_num(gather(panel, list(links), own_factors), nan=1.0)
    shifts = np.nan_to_num(gather(panel, list(links), own_shifts), nan=0.0)
    moves = survey * factors + shifts - survey
    for breakdown, is_sum in _upwards(data):
        total = panel.rows[breakdown.total]
        parts = [panel.rows[name] for name in breakdown.parts]
        move = np.array([*breakdown.parts.values()]) @ moves[parts]
        follows = is_sum & np.isfinite(move)
        moves[total, follows] = move[follows]
        # The move is a factor where the total is positive before and after, and else a shift.
        scaled = follows & (survey[total] > 0) & (survey[total] + move > 0)
        factors[total, follows] = 1.0
        factors[total, scaled] += move[scaled] / survey[total, scaled]
        shifts[total, follows] = np.where(scaled, 0.0, move)[follows]
    table = panel.table(
        value=survey * factors + shifts, se=se * factors, factor=factors, shift=shifts
    )
    moved = np.array(panel.names)[np.nan_to_num(moves).any(axis=1) & data.layout.supplied]
    return table[table["series"].isin([*moved, *links])].assign(input="estimates")


def _benchmarks(data: ReleaseData, links: Mapping[str, Linked]) -> pd.DataFrame:
    """Link the benchmarks, and add the links' errors to theirs."""
    given = data["benchmarks"][[*KEYS, "value", "se"]].reset_index(drop=True)
    factors, shifts, link_errors = np.ones(len(given)), np.zeros(len(given)), np.zeros(len(given))
    for name, linked in links.items():
        rows = data.benchmarks.rows(name)
        factors[rows], shifts[rows] = linked.benchmarks
        link_errors[rows] = linked.benchmark_errors
    moves = _moves_with_totals(data, given.assign(move=given["value"] * (factors - 1) + shifts))
    positive = given["value"] > 0
    shifts = np.where(positive, 0.0, moves)
    factors = 1 + (moves - shifts) / given["value"].where(positive, 1.0).to_numpy()
    se = np.hypot(given["se"].fillna(0.0) * factors, link_errors)
    table = given.assign(value=given["value"] + moves, se=given["se"].mask(se > 0, se))
    moved: Mask = moves != 0
    return table.assign(input="benchmarks", factor=factors, shift=shifts).loc[moved]


def _moves_with_totals(data: ReleaseData, benchmarks: pd.DataFrame) -> Vector:
    """Return each benchmark's `move`. One that is the sum of its parts' moves as they do."""
    indexed = benchmarks.set_index(KEYS)
    values, moves = indexed["value"].unstack("series"), indexed["move"].unstack("series")
    starts = np.array([parse_span(span, data.panel.frequency)[0] for span in values.index])
    for breakdown, _ in _upwards(data):
        total, parts = breakdown.total, list(breakdown.parts)
        if {total, *parts} <= set(values.columns):
            weights = pd.Series(breakdown.parts)
            is_sum = np.isclose(values[total], values[parts] @ weights, rtol=1e-3, atol=0)
            moves.loc[is_sum & within(starts, breakdown.periods), total] = moves[parts] @ weights
    return np.array([moves.at[period, name] for name, period in benchmarks[KEYS].to_numpy()])


def _errors(
    data: ReleaseData, tasks: list[Task], links: Mapping[str, Linked]
) -> Iterator[pd.DataFrame]:
    """Yield the errors that each break in the survey leaves in the series."""
    panel = data.layout.panel
    for ordinal in sorted({start for task in tasks for start in task.breaks}):
        broken = [task for task in tasks if ordinal in task.breaks]
        errors, shared = _errors_of_break(data, ordinal, broken, links)
        _sum_errors_into_totals(data, {task.name for task in broken}, errors, shared)
        table = panel.table(error=errors, shared=shared).dropna(subset="error")
        table.insert(2, "survey_break", format_period(ordinal, panel.frequency))
        yield table


def _errors_of_break(
    data: ReleaseData, ordinal: int, tasks: list[Task], links: Mapping[str, Linked]
) -> tuple[Matrix, Matrix]:
    """Return the errors of the series that have one break, and the part that they share.

    Series that move together err together, as do those that were given the same ratio.
    """
    panel = data.layout.panel
    parts = [task.name for task in tasks if task.name not in data.hierarchy.totals]
    innovations = gather(panel, parts, [links[part].innovations for part in parts])
    correlation = _mean_correlation(innovations)
    repeats = Counter((task.breaks[ordinal].ratio, task.breaks[ordinal].se) for task in tasks)
    errors, shared = panel.blank(), panel.blank()
    for task in tasks:
        linked, parallel_run = links[task.name], task.breaks[ordinal]
        number = list(task.breaks).index(ordinal)
        variance_share = correlation * linked.of_series[number]
        if repeats[parallel_run.ratio, parallel_run.se] > 1:
            variance_share += linked.of_run[number]
        row = panel.rows[task.name]
        errors[row, panel.span(row)] = linked.errors[:, number]
        shared[row] = errors[row] * np.sqrt(min(variance_share, 1))
    return errors, shared


def _sum_errors_into_totals(
    data: ReleaseData, broken: set[str], errors: Matrix, shared: Matrix
) -> None:
    """A total that is benchmarked itself needs its parts' `errors` as its own. Fill those in."""
    panel = data.layout.panel
    for total, leaves in data.hierarchy.leaves.items():
        parts = [part for part in leaves if part in broken]
        if total in broken or not parts or not len(data.benchmarks.rows(total)):
            continue
        rows = [panel.rows[part] for part in parts]
        weights = np.array([leaves[part] for part in parts])
        whole, common = np.nan_to_num(errors[rows]), np.nan_to_num(shared[rows])
        variance = weights**2 @ (whole**2 - common**2) + (weights @ common) ** 2
        errors[panel.rows[total]] = np.sign(weights @ whole) * np.sqrt(variance.clip(0))


def _mean_correlation(innovations: Matrix) -> float:
    """Average the products of all pairs of series' innovations, with outliers clipped."""
    counts = np.isfinite(innovations).sum(axis=0)
    clipped = np.nan_to_num(innovations).clip(-3, 3)
    pairs = (counts * (counts - 1)).sum()
    products = (clipped.sum(axis=0) ** 2 - (clipped**2).sum(axis=0)).sum()
    return float(np.clip(products / pairs, 0, 1)) if pairs else 0.0

"""Advise, for each total, whether to adjust it directly or to sum its adjusted parts."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from trueup.core.aggregation.comparison import FEWEST, MARGIN, Comparison, compare
from trueup.core.aggregation.forecasts import Forecasts
from trueup.core.aggregation.identifiability import surplus_variances
from trueup.core.arma import Arma
from trueup.core.arrays import Vector
from trueup.core.models.fitted import Fit, Problem
from trueup.core.models.specification import Specification
from trueup.core.models.survey import Survey
from trueup.stages.adjust.task import Task
from trueup.stages.data.hierarchy import Hierarchy
from trueup.stages.data.panel import Panel
from trueup.stages.execution.workers import Workers
from trueup.stages.models import choose_model


class Advice(NamedTuple):
    """The verdict on one breakdown of a total. At most one of a total's is `indirect`."""

    total: str
    by: str
    advice: str
    parts: int
    periods: int
    ratio: float
    p_value: float
    identifiable: bool
    kept: bool
    reason: str


@dataclass(frozen=True)
class ModelledSeries:
    """A total or a part: its model, and over the whole panel its values and their forecasts."""

    survey: Survey
    specification: Specification
    variances: dict[str, float]
    values: Vector
    forecasts: Forecasts

    def fit(self) -> Fit:
        """Return the model. It is not kept, since a filter's results are large."""
        return Problem(self.survey, self.specification).at(self.variances)


def model_members(
    totals: Hierarchy, tasks: Sequence[Task], panel: Panel, workers: Workers
) -> dict[str, ModelledSeries]:
    """Model the totals and their parts from their published cells, where that can be done."""
    work = [
        (task, task.series.origin - panel.origin, panel.length)
        for task in tasks
        if task.name in totals.names
    ]
    members = workers.map(_member, work, "forecasting totals and parts")
    return {task.name: member for (task, _, _), member in zip(work, members, strict=True) if member}


def advise(
    hierarchy: Hierarchy,
    members: Mapping[str, ModelledSeries],
    frequency: int,
    summed: Collection[str] = (),
    earlier: Mapping[str, str | None] | None = None,
) -> list[Advice]:
    """Judge the totals from the lowest up, a subtotal that is summed standing for its own parts.

    Those in `summed` are so whatever the advice, and get none. `earlier` holds choices to keep: a
    breakdown's name, or None for direct.
    """
    forecasts, advice = {name: member.forecasts for name, member in members.items()}, []
    totals = hierarchy.totals
    for total in hierarchy.upwards:
        rivals = {
            by: Forecasts.summed([forecasts[part] for part in terms], np.array([*terms.values()]))
            for by, terms in totals[total].items()
            if {total, *terms} <= members.keys()
        }
        if total in summed:
            chosen = max(rivals, key=lambda by: len(totals[total][by]), default=None)
        else:
            rows = _judge(total, totals[total], members, rivals, frequency, earlier or {})
            chosen = next((row.by for row in rows if row.advice == "indirect"), None)
            advice += rows
        if chosen in rivals:
            forecasts[total] = rivals[chosen]
    return sorted(advice)


def _member(work: tuple[Task, int, int]) -> ModelledSeries | None:
    task, start, length = work
    series, values = task.series, np.where(task.blank, np.nan, task.series.values)
    survey = replace(series, values=values, se=np.zeros(len(values)))
    if survey.count < FEWEST:
        return None
    fit = choose_model(task.name, survey, task.model, Arma(), task.structural).fit
    if fit is None:
        return None
    return ModelledSeries(
        survey,
        fit.specification,
        fit.variances,
        np.pad(values, (start, length - start - len(values)), constant_values=np.nan),
        Forecasts.of(fit).placed(start, length),
    )


def _judge(
    total: str,
    breakdowns: Mapping[str, Mapping[str, float]],
    members: Mapping[str, ModelledSeries],
    rivals: Mapping[str, Forecasts],
    frequency: int,
    earlier: Mapping[str, str | None],
) -> list[Advice]:
    tried = {
        by: compare(members[total].values, members[total].forecasts, rival, frequency)
        for by, rival in rivals.items()
    }
    clear = [by for by, candidate in tried.items() if candidate.is_clear(len(tried))]
    best = min(clear, key=lambda by: tried[by].ratio, default=None)
    kept = total in earlier and earlier[total] in (None, *breakdowns)
    chosen, rows = earlier[total] if kept else best, []
    for by, terms in breakdowns.items():
        comparison = tried.get(by, Comparison(0))
        if lacking := [name for name in (total, *terms) if name not in members]:
            reason = f"{lacking[0]} has too few published figures, or too steady ones, to model."
        else:
            reason = _reason(comparison, by in clear, by == best)
        if kept:
            reason = f"The previous release's choice stands until the review. {reason}"
        shapes = dict.fromkeys(members[name].specification for name in terms if name in members)
        identifiable = not surplus_variances(shapes, frequency)
        verdict = "indirect" if by == chosen else "direct" if chosen is None else "other"
        figures = len(terms), comparison.periods, comparison.ratio, comparison.p_value
        rows.append(Advice(total, by, verdict, *figures, identifiable, kept, reason))
    return rows


def _reason(comparison: Comparison, clear: bool, best: bool) -> str:
    if comparison.periods < FEWEST:
        return f"Only {comparison.periods} periods can be compared, and {FEWEST} are needed."
    gap = f"{abs(1 - comparison.ratio):.1%} {'less' if comparison.ratio < 1 else 'more'}"
    fact = f"Forecasts from the parts have {gap} error variance than the total's own"
    if clear:
        outdone = "" if best else ", but another breakdown wins"
        return f"{fact} (p = {comparison.p_value:.2g}){outdone}."
    if comparison.ratio >= 1:
        return f"{fact}."
    if comparison.ratio >= 1 - MARGIN:
        return f"{fact}, which is within the margin of {MARGIN:.0%}."
    return f"{fact}, which could be chance (p = {comparison.p_value:.2g})."

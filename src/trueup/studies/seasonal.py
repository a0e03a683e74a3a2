"""The annual review: how stable each adjustment is, and what choosing it afresh would change."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from trueup.confidentiality import Disclosure
from trueup.core.arrays import Matrix, Vector
from trueup.project import Project
from trueup.settings import Settings
from trueup.stages import adjust
from trueup.stages.adjust import GRADES, AdjustedSeries, Task, tasks_of
from trueup.stages.data.panel import Panel
from trueup.stages.data.previous import MODELS
from trueup.stages.data.tables import Tables
from trueup.stages.execution.workers import Workers
from trueup.stages.models import held_models
from trueup.stages.release import GRAPH, run_stages
from trueup.store.database import open_database
from trueup.store.revisions import standing_revisions
from trueup.studies.findings import Decision, Finding
from trueup.studies.pages import Panelled, decided, page
from trueup.studies.seasonal_findings import finding_of
from trueup.studies.seasonal_grades import adjusted_during, assess, holding
from trueup.studies.study import Study

DRAWN = 12
LEGEND = """Worst first. grade is that of adjustment_quality under the model now in use, but the
outliers of one episode, such as a pandemic, count as one, and an unstable series is at best bad.
unstable_factors and unstable_changes are the percent of periods outside that episode whose factor,
or adjusted change, ranges by over 3% between sliding spans; over 15 and 35 are too many. revision
and change_revision are the mean absolute revisions of first prints, in percent. fresh_gap is the
most, in percent, that a fresh identification would move a figure of the last three years; fresh
says what changes."""


class Review(NamedTuple):
    """One series' row of the summary."""

    series: str
    grade: str
    unstable_factors: float
    unstable_changes: float
    revision: float
    change_revision: float
    fresh_gap: float
    fresh_grade: str
    fresh: str
    reason: str
    episode: str


class Reviewed(NamedTuple):
    """A series' row, its figures by period, and any finding. The greatest `rank` is the worst."""

    review: Review
    paths: pd.DataFrame
    finding: Finding | None
    rank: tuple[float, ...]


def tables_of(project: Project) -> dict[str, pd.DataFrame]:
    """Return the project's inputs, with the models of its latest release."""
    delivery = project.following_on(project.deliver())
    tables = {name: it for own in delivery.inputs.values() for name, it in own.items()}
    if published := standing_revisions(project.folder):
        with open_database(published[-1].database) as database:
            models = {it: database.table(it) for it in MODELS if it in database.names()}
        tables |= held_models(published[-1].release, models)
    return tables


def run(tables: Tables, settings: Settings, workers: Workers) -> Study:
    """Review each series' own adjustment. The models in use are `held`, if any was published."""
    made = run_stages(tables, settings, workers, until="protected", review=False)
    data = GRAPH.view(adjust.STAGE, made, settings, workers)
    tasks = tasks_of(data, Panel.of(data["reconciled"]))
    shown = [task for task in tasks if (task.series.observed & ~task.blank).any()]
    found = workers.map(partial(_review, settings=settings), shown, "reviewing")
    found.sort(key=lambda reviewed: reviewed.rank, reverse=True)
    summary = pd.DataFrame([reviewed.review for reviewed in found])
    paths = pd.concat([reviewed.paths for reviewed in found], ignore_index=True)
    paths = Disclosure.of(made).table(paths, "own cell")
    year = tasks[0].series.frequency
    lines = {"in_use": "In use", "fresh": "Identified afresh", "first_print": "First print"}
    panels = [
        Panelled(
            review.series,
            f"{review.grade.capitalize()}{review.reason and ': '}{review.reason}. "
            f"A fresh identification changes {review.fresh or 'nothing of the form'}.",
            own.set_index("period").tail(6 * year)[list(lines)].rename(columns=lines),
        )
        for review, *_ in found[:DRAWN]
        for own in [paths[paths["series"] == review.series]]
    ]
    findings = [reviewed.finding for reviewed in found if reviewed.finding]
    counts = summary["grade"].value_counts()
    grades = [
        f"{counts[grade]} {grade}" for grade in (*GRADES[::-1], "untested") if grade in counts
    ]
    verdict = (
        f"Adjustments that need a decision: {len(findings) or 'none'} of {len(summary)}. "
        f"The grades are {', '.join(grades)}."
    )
    decision = Decision(verdict, findings, tables.get("labels"))
    title, evidence = "Annual review of seasonal adjustment", {"Every series": summary}
    index = page(title, LEGEND, evidence, panels, decision, among=len(summary))
    return decided(decision, summary, LEGEND, {"adjusted": paths}, {"index.html": index})


def _review(task: Task, settings: Settings) -> Reviewed:
    year = task.series.frequency
    task = replace(task, forward=None, settings=task.settings.model_copy(update={"force": False}))
    fresh = assess(replace(task, inherited=None, x13=None))
    in_use = assess(task) if task.inherited else fresh
    now, size = in_use.adjusted, in_use.size
    prints = _first_prints(holding(task, in_use.outcome)) * np.where(np.isnan(now), np.nan, 1.0)
    review = Review(
        task.name,
        in_use.grade,
        in_use.unstable_factors,
        in_use.unstable_changes,
        _mean(np.abs(prints[0] - now) / size),
        _mean(np.abs(prints[1] - np.diff(now, prepend=np.nan)) / size),
        float(np.fmax.reduce((np.abs(fresh.adjusted - now) / size)[-3 * year :])),
        fresh.grade,
        _differences(in_use.outcome, fresh.outcome),
        in_use.reason,
        in_use.episode,
    )
    columns = {"in_use": now, "fresh": fresh.adjusted, "first_print": prints[0]}
    paths = pd.DataFrame({"series": task.name, "period": in_use.periods, **columns})
    finding = finding_of(in_use, fresh, review.fresh_gap, settings)
    rank = finding is not None, *in_use.rank, float(np.nan_to_num(review.fresh_gap))
    return Reviewed(review, paths, finding, rank)


def _first_prints(task: Task) -> Matrix:
    """Return each figure and its change as first adjusted, for the two years before the last."""
    length, year = len(task.series.values), task.series.frequency
    prints = np.full((2, length), np.nan)
    for t in range(max(length - 3 * year, 5 * year), length - year):
        own = adjusted_during(task, 0, t + 1)
        prints[:, t] = own[t], own[t] - own[t - 1]
    return prints


def _mean(values: Vector) -> float:
    return float(np.nanmean(values)) if np.isfinite(values).any() else np.nan


def _differences(old: AdjustedSeries, new: AdjustedSeries) -> str:
    """Say what differs between two models."""

    def form(outcome: AdjustedSeries) -> dict[str, object]:
        names = ("transform", "seasonal", "calendar", "volatile_seasons")
        own = {it.replace("_", " "): getattr(outcome.model, it, "") for it in names}
        return own | {"model": outcome.x13.arima if outcome.x13 else ""}

    before, after = form(old), form(new)
    said = [
        f"{name} from {before[name] or 'none'} to {after[name] or 'none'}"
        for name in before
        if before[name] != after[name]
    ]
    then, now = ({f"{row[1]} {row[3]}" for row in it.effects if row[3]} for it in (old, new))
    for word, outliers in (("adding", now - then), ("dropping", then - now)):
        said += [f"outliers, {word} {', '.join(sorted(outliers))}"] if outliers else []
    return "; ".join(said)

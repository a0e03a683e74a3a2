"""The annual review: how stable each adjustment is, and what choosing it afresh would change."""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from trueup.confidentiality import Disclosure
from trueup.core.arma import Arma
from trueup.core.arrays import Matrix, Vector
from trueup.errors import InputError
from trueup.periods import format_period
from trueup.project import Project
from trueup.settings import Settings
from trueup.stages import adjust
from trueup.stages.adjust import GRADES, AdjustedSeries, Task, adjust_series, judged, tasks_of
from trueup.stages.data.panel import Panel
from trueup.stages.data.previous import MODELS
from trueup.stages.data.tables import Tables
from trueup.stages.execution.workers import Workers
from trueup.stages.models import PROVISIONAL, Inherited, StoredModels, held_models
from trueup.stages.release import GRAPH, run_stages
from trueup.store.database import open_database
from trueup.store.revisions import standing_revisions
from trueup.studies.pages import Panelled, page
from trueup.studies.study import Study

SPANS, LONGEST, SHORTEST = 4, 8, 6
"""Up to four spans a year apart, each of six to eight years (Findley and others 1990)."""
UNSTABLE, MOST_FACTORS, MOST_CHANGES = 3.0, 15.0, 35.0
"""In percent: the range that makes a period unstable, and the shares of them that are too many."""
DRAWN = 40
LEGEND = """Worst first. grade is that of adjustment_quality, under the model now in use.
unstable_factors and unstable_changes are the percent of periods whose factor, or adjusted change,
ranges by over 3% between sliding spans; over 15 and 35 are too many. revision and change_revision
are the mean absolute revisions of first prints, in percent. fresh_gap is the most, in percent,
that a fresh identification would move a figure of the last three years; fresh says what changes."""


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

    @property
    def rank(self) -> tuple[float, float]:
        """The faults that it has, and then how far a fresh model would move it."""
        faults = GRADES.index(self.grade) if self.grade in GRADES else 0
        faults += 2 * (self.unstable_factors > MOST_FACTORS or self.unstable_changes > MOST_CHANGES)
        return -faults, -np.nan_to_num(self.fresh_gap)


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
    found = workers.map(_review, [it for it in tasks if not it.blank.all()], "reviewing")
    found.sort(key=lambda it: it[0].rank)
    summary = pd.DataFrame([review for review, _ in found])
    paths = pd.concat([path for _, path in found], ignore_index=True)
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
        for review, _ in found[:DRAWN]
        for own in [paths[paths["series"] == review.series]]
    ]
    index = page("Annual review of seasonal adjustment", LEGEND, {"Every series": summary}, panels)
    return Study(summary, LEGEND, {"adjusted": paths}, {"index.html": index})


def _review(task: Task) -> tuple[Review, pd.DataFrame]:
    series, year = task.series, task.series.frequency
    task = replace(task, forward=None, settings=task.settings.model_copy(update={"force": False}))
    fresh = adjust_series(replace(task, inherited=None, x13=None))
    in_use = adjust_series(task) if task.inherited else fresh
    shown = np.where(task.blank, np.nan, 1.0)
    now, renewed = (it.adjusted.values * shown for it in (in_use, fresh))
    size = (
        np.abs(now) if in_use.adjusted.factors.multiplicative else np.nanmean(np.abs(now)) * shown
    )
    size = np.where(size > 0, size / 100, np.nan)
    held = _holding(task, in_use)
    spans, prints = _sliding(held) * shown, _first_prints(held) * shown
    quality = judged(task, in_use)[0]
    review = Review(
        task.name,
        quality.grade,
        _unstable(spans / size),
        _unstable(np.diff(spans) / size[:-1]),
        _mean(np.abs(prints[0] - now) / size),
        _mean(np.abs(prints[1] - np.diff(now, prepend=np.nan)) / size),
        float(np.fmax.reduce((np.abs(renewed - now) / size)[-3 * year :])),
        judged(task, fresh)[0].grade,
        _differences(in_use, fresh),
        quality.reason,
    )
    periods = [format_period(series.origin + t, year) for t in range(len(now))]
    columns = {"in_use": now, "fresh": renewed, "first_print": prints[0]}
    return review, pd.DataFrame({"series": task.name, "period": periods, **columns})


def _holding(task: Task, outcome: AdjustedSeries) -> Task:
    """Keep the form of the model in use, to be estimated again on each part of the series."""
    if outcome.model is None or outcome.model.fallback:
        return replace(task, inherited=None, x13=None)
    effects = GRAPH.tables["adjustment_regression_effects"].of(outcome.effects)
    stored = StoredModels(pd.DataFrame([outcome.model]), effects[effects["automatic"]])
    inherited = Inherited(stored.specification(task.name), None, Arma(), "none", 0)
    return replace(task, inherited=inherited, x13=outcome.x13 and outcome.x13._asdict())


def _adjusted(task: Task, first: int, stop: int) -> Vector:
    """Adjust some of the periods, and leave the others NaN."""
    origin, values = task.series.origin, np.full(len(task.series.values), np.nan)
    part = task.during(range(origin + first, origin + stop))
    if part.inherited:
        part = replace(part, inherited=replace(part.inherited, since=origin + stop - PROVISIONAL))
    if part.series.count and task.settings.method != "supplied":
        with suppress(InputError):  # A declared effect may not be estimable from so little.
            values[first:stop] = adjust_series(part).adjusted.values
    return values


def _sliding(task: Task) -> Matrix:
    length, year = len(task.series.values), task.series.frequency
    count = min(SPANS, length // year - SHORTEST + 1)
    width = year * min(LONGEST, length // year - count + 1)
    stops = [length - year * back for back in range(count if count > 1 else 0)]
    return np.reshape([_adjusted(task, stop - width, stop) for stop in stops], (-1, length))


def _first_prints(task: Task) -> Matrix:
    """Return each figure and its change as first adjusted, for the two years before the last."""
    length, year = len(task.series.values), task.series.frequency
    prints = np.full((2, length), np.nan)
    for t in range(max(length - 3 * year, 5 * year), length - year):
        own = _adjusted(task, 0, t + 1)
        prints[:, t] = own[t], own[t] - own[t - 1]
    return prints


def _unstable(spans: Matrix) -> float:
    shared = spans[:, np.isfinite(spans).sum(axis=0) > 1]
    if not shared.size:
        return np.nan
    return 100 * _mean(1.0 * (np.nanmax(shared, axis=0) - np.nanmin(shared, axis=0) > UNSTABLE))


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

"""What is wrong with an adjustment, the chart that shows it, and the setting that did best."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from trueup.core.arrays import Vector
from trueup.core.seasonality import tamed
from trueup.errors import InputError
from trueup.plotting import Chart, Layer, variants
from trueup.settings import Settings
from trueup.stages.models import calendar_menu
from trueup.studies.findings import Finding, Remedy
from trueup.studies.pages import by_season, over_time
from trueup.studies.seasonal_grades import (
    BAD,
    LONGEST,
    MOST_CHANGES,
    MOST_FACTORS,
    UNSTABLE,
    Assessment,
    assess,
)
from trueup.studies.seasonal_remedies import remedies

_AFRESH = Remedy.setting("Try choosing the models afresh.", ["revision"], models="identify")
_NO_REMEDY = (
    "No setting that the study tried mends it. Consider publishing it only within a total, or "
    "with a warning."
)
_YEARS = 3

Versions = Mapping[str, Assessment]


def finding_of(
    in_use: Assessment, fresh: Assessment, fresh_gap: float, settings: Settings
) -> Finding | None:
    """Report an adjustment that is bad or severe, or that a fresh model would move far."""
    name, versions = in_use.task.name, {"In use": in_use}
    if in_use.rank[0] < BAD:
        if not fresh_gap > UNSTABLE:
            return None
        reason = f"A fresh model would move a recent adjusted figure by {fresh_gap:.1f}%."
        chart = partial(_figures, versions | {"Identified afresh": fresh})
        return Finding(name, reason, _AFRESH, chart)
    tried = [] if fresh is in_use else [(_AFRESH, fresh)]
    for remedy in remedies(in_use, settings):
        if changed := remedy.applied(settings):
            task = replace(
                fresh.task,
                settings=changed.adjust.for_series(name).model_copy(update={"force": False}),
                model=changed.adjust.model_for(name, changed.model),
            )
            with suppress(InputError):  # The series may be too short for the effect.
                tried.append((remedy, assess(task)))
    better = [(remedy, own) for remedy, own in tried if own.rank[0] < in_use.rank[0]]
    remedy = Remedy(_NO_REMEDY)
    if better:
        remedy, best = min(better, key=lambda pair: pair[1].rank[0])
        remedy = remedy._replace(advice=f"{remedy.advice} That makes its grade {best.grade}.")
        versions["With the setting"] = best
    faults = in_use.quality.reason if in_use.tested >= BAD else ""
    draw = next((chart for words, chart in _CHARTS.items() if words in faults), _instability)
    return Finding(name, _reason(in_use), remedy, partial(draw, versions))


def _reason(assessed: Assessment) -> str:
    reason = f"Graded {assessed.grade}: {assessed.reason}."
    if assessed.instability <= 1:
        return reason
    what, _, limit = _least_stable(assessed)
    return (
        f"{reason} {assessed.instability * limit:.0f}% of its {what} move by over {UNSTABLE:.0f}% "
        f"when other years are used, and the limit is {limit:.0f}%."
    )


def _least_stable(assessed: Assessment) -> tuple[str, str, float]:
    """Return the words, the field and the limit of the measure that is furthest over its limit."""
    if assessed.unstable_changes / MOST_CHANGES > assessed.unstable_factors / MOST_FACTORS:
        return "adjusted changes", "change_ranges", MOST_CHANGES
    return "seasonal factors", "factor_ranges", MOST_FACTORS


def _instability(versions: Versions) -> Chart:
    in_use = versions["In use"]
    what, field, _ = _least_stable(in_use)
    known = np.flatnonzero(np.isfinite(getattr(in_use, field)))
    drawn = slice(known[0], known[-1] + 1)
    lines = {label: getattr(own, field)[drawn] for label, own in versions.items()}
    along = np.arange(len(lines["In use"]), dtype=float)
    limit = Layer.over_time("comparison", np.full(len(along), UNSTABLE), label="Unstable above")
    title = f"Range of its {what} between sliding spans, in percent"
    return Chart(title, [*variants(along, lines), limit], in_use.periods[drawn])


def _growth(assessed: Assessment) -> Vector:
    """Return adjusted growth about its median, with the extremes cut back as the tests do."""
    growth = np.diff(assessed.adjusted, prepend=np.nan) / np.append(np.nan, assessed.size[:-1])
    return np.where(np.isnan(growth), np.nan, tamed(growth))


def _seasonality(versions: Versions) -> Chart:
    series = versions["In use"].task.series
    growth = pd.DataFrame({label: _growth(own) for label, own in versions.items()}, series.seasons)
    means = growth.tail(LONGEST * series.frequency).groupby(level=0).mean()
    return by_season(
        "Mean adjusted growth in recent years, in points; it should be flat",
        means.reindex(range(1, series.frequency + 1)),
    )


def _trading_days(versions: Versions) -> Chart:
    in_use = versions["In use"]
    series, year = in_use.task.series, in_use.task.series.frequency
    menu = calendar_menu(series, in_use.task.model)[:6]
    columns = [effect.column(series.origin, len(series.values), year) for effect in menu]
    days, lines = np.diff(columns, prepend=np.nan).T[-LONGEST * year :], {}
    for label, own in versions.items():
        growth = _growth(own)[-LONGEST * year :]
        known = np.isfinite(growth)
        lines[label] = days @ np.linalg.lstsq(days[known], growth[known])[0]
    return over_time(
        "Adjusted growth that the days of the week explain, in points",
        pd.DataFrame(lines, in_use.periods[-LONGEST * year :]).tail(_YEARS * year),
    )


def _outliers(versions: Versions) -> Chart:
    in_use = versions["In use"]
    marked = np.isin(np.arange(len(in_use.adjusted)), in_use.outliers)
    layers = [
        Layer.over_time("adjusted", in_use.adjusted, label="Adjusted"),
        Layer.over_time("outlier", np.where(marked, in_use.adjusted, np.nan), label="Outlier"),
    ]
    return Chart("The adjusted series and its outliers", layers, in_use.periods)


def _effects(versions: Versions) -> Chart:
    in_use = versions["In use"]
    series, growth = in_use.task.series, _growth(in_use)
    removed = np.diff((series.values - in_use.adjusted) / in_use.size, prepend=np.nan)
    lines = pd.DataFrame({"Seasonal and calendar": removed, "The rest": growth}, in_use.periods)
    title = "Growth that is removed, and growth that is left, in points"
    return over_time(title, lines.tail(_YEARS * series.frequency))


def _figures(versions: Versions) -> Chart:
    in_use = versions["In use"]
    lines = pd.DataFrame({label: own.adjusted for label, own in versions.items()}, in_use.periods)
    return over_time("Seasonally adjusted", lines.tail(_YEARS * in_use.task.series.frequency))


_CHARTS = {
    "seasonality": _seasonality,
    "trading days": _trading_days,
    "outliers": _outliers,
    "hard to identify": _effects,
}
"""By the words that name each fault in a grade's reason."""

"""Measure one series' breaks, and link it across them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from trueup.core.arma import Arma
from trueup.core.arrays import Matrix, Vector
from trueup.core.constraints.benchmarks import Benchmarks
from trueup.core.models.fitted import Fit
from trueup.core.models.linking import UNKNOWN, Break, Evidence, measured, steps_at
from trueup.core.models.specification import SHOCKED
from trueup.core.models.survey import Survey
from trueup.core.models.uncertainty import Uncertainty
from trueup.messages import quoted
from trueup.periods import format_period
from trueup.settings.effects import Intervention, ParallelRun
from trueup.settings.model import ModelSettings
from trueup.stages.data.remarks import Remark
from trueup.stages.models import choose_model

Declared = Mapping[int, ParallelRun]
"""Breaks by their ordinals, in order."""
FEW = 3
"""With fewer periods than this after a break, the series alone cannot measure it."""


class Measured(NamedTuple):
    """A break in the `survey` or the `benchmarks`. `level` is the side that keeps its figures."""

    series: str
    period: str
    kind: str
    ratio: float
    shift: float
    se: float
    evidence: str
    level: str


@dataclass(frozen=True)
class Task:
    """A series with its breaks. Those in `old_level` leave the earlier figures as they are."""

    name: str
    survey: Survey
    model: ModelSettings
    breaks: Declared
    benchmarks: Benchmarks
    benchmark_breaks: Declared
    smoothed: bool
    old_level: frozenset[int]
    error: Arma

    @property
    def shifted(self) -> ModelSettings:
        """The settings with a level shift for each break that no real shock coincides with."""
        real = [
            intervention
            for intervention in self.model.interventions
            if intervention.kind != "survey-break"
        ]
        taken = {intervention.period for intervention in real if intervention.kind in SHOCKED}
        periods = (format_period(ordinal, self.survey.frequency) for ordinal in self.breaks)
        shifts = [
            Intervention(kind="level-shift", period=period)
            for period in periods
            if period not in taken
        ]
        logs = self.model.scale == "auto" and self.survey.positive
        changes = {
            "interventions": (*real, *shifts),
            "transform": "log" if logs else self.model.scale,
        }
        return self.model.model_copy(update=changes)


@dataclass(frozen=True)
class Linked:
    """The `factors` and `shifts` of the periods and of the benchmarks, and their errors.

    `errors` has a column for each survey break, of which the shares `of_series` and `of_run` of the
    variance come from the series' own movement and from a parallel run.
    """

    periods: tuple[Vector, Vector]
    benchmarks: tuple[Vector, Vector]
    benchmark_errors: Vector
    errors: Matrix
    of_series: Vector
    of_run: Vector
    innovations: Vector
    rows: list[Measured]
    remarks: list[Remark]


def link(task: Task) -> Linked:
    """Put a series on its latest design's level, and its benchmarks on their latest basis.

    Each figure before a break of the size d is multiplied by exp(d), or in levels has d added.
    Where the old level must stay, the figures from the break on are moved the other way instead.
    """
    survey, count = task.survey, len(task.breaks)
    fit = choose_model(task.name, survey, task.shifted, task.error).fit
    fit = fit and Uncertainty(fit).cautious
    log = fit.specification.log if fit else survey.positive
    unit = 1.0 if log else float(np.nanmean(np.abs(survey.values))) or 1.0
    places = [ordinal - survey.origin for ordinal in task.breaks]
    evidence = _evidence(task, fit, places, log, unit)
    usable = task.benchmarks.where(task.benchmarks.values > 0) if log else task.benchmarks
    scaled = replace(usable, values=usable.values / unit, variances=usable.variances / unit**2)
    runs = [
        _run(survey, *declared, log, unit)
        for declared in (*task.breaks.items(), *task.benchmark_breaks.items())
    ]
    sizes, covariance = measured(
        evidence, runs[:count], runs[count:], scaled, survey.frequency, log=log
    )
    steps = steps_at(places, len(survey.values))
    moved = np.array([ordinal not in task.old_level for ordinal in task.breaks], dtype=float)
    before = (
        1 - steps_at([run.place for run in runs[count:]], len(survey.values))[task.benchmarks.last]
    )
    survey_effects = (moved - steps) @ sizes[:count]
    benchmark_effects = before @ sizes[count:]
    root = np.linalg.cholesky(covariance[:count, :count] + 1e-14 * np.eye(count))
    responses = (evidence.responses if task.smoothed else -steps) + moved
    levels = (
        np.exp(evidence.signal + moved @ sizes[:count]) * ~survey.opened.closed if log else unit
    )
    rescaling_errors = np.sqrt(
        np.einsum("bi,ij,bj->b", before, covariance[count:, count:], before).clip(0)
    )
    counts = task.benchmarks.spans.sum(axis=1)
    variances, given = covariance.diagonal().clip(0), np.array([run.se**2 for run in runs[:count]])
    rows = list(_described(task, runs, sizes, np.sqrt(variances), log, unit))
    return Linked(
        periods=_as_change(survey_effects, log, unit),
        benchmarks=_as_change(benchmark_effects, log, unit * counts),
        benchmark_errors=rescaling_errors
        * (task.benchmarks.values * np.exp(benchmark_effects) if log else unit * counts),
        errors=np.reshape(levels, (-1, 1)) * (responses @ root),
        of_series=variances[:count] / evidence.covariance.diagonal(),
        of_run=np.divide(variances[:count], given, np.zeros(count), where=given > 0),
        innovations=_innovations(fit, len(survey.values)),
        rows=rows,
        remarks=[
            _remark(row, np.sqrt(variance)) for row, variance in zip(rows, variances, strict=True)
        ],
    )


def _evidence(
    task: Task, fit: Fit | None, places: Sequence[int], log: bool, unit: float
) -> Evidence:
    survey = task.survey
    if fit is None:
        scale = survey.values if log else unit
        values = np.log(survey.values) if log else survey.values / unit
        return Evidence.of_changes(replace(survey, values=values, se=survey.se / scale), places)
    real = {
        intervention.period
        for intervention in task.model.interventions
        if intervention.kind in SHOCKED
    }
    shifts = {
        effect.period: at
        for at, effect in enumerate(fit.specification.effects)
        if effect.kind == "level-shift" and not effect.automatic
        if format_period(effect.period or 0, survey.frequency) not in real
    }
    return Evidence.of_model(fit, places, [shifts.get(ordinal) for ordinal in task.breaks], unit)


def _run(survey: Survey, ordinal: int, run: ParallelRun, log: bool, unit: float) -> Break:
    place = ordinal - survey.origin
    if run.ratio is None:
        return Break(place)
    if log:
        return Break(place, float(np.log(run.ratio)), (run.se or 0.0) / run.ratio)
    level = (
        float(np.nanmean(survey.interpolated()[max(place - survey.frequency, 0) : place])) / unit
    )
    return Break(place, (run.ratio - 1) * level, (run.se or 0.0) * abs(level))


def _as_change(effects: Vector, log: bool, unit: Vector | float) -> tuple[Vector, Vector]:
    return (np.exp(effects), 0 * effects) if log else (1 + 0 * effects, effects * unit)


def _innovations(fit: Fit | None, length: int) -> Vector:
    standardised = np.full(length, np.nan)
    if fit:
        errors, variances = fit.filtered.innovations()
        standardised[fit.problem.survey.observed] = errors / np.sqrt(variances)
    return standardised


def _described(
    task: Task, runs: Sequence[Break], sizes: Vector, errors: Vector, log: bool, unit: float
) -> Iterator[Measured]:
    survey, benchmarks = task.survey, task.benchmarks
    for at, (run, size, se) in enumerate(zip(runs, sizes, errors, strict=True)):
        in_survey, ordinal = at < len(task.breaks), survey.origin + run.place
        sources = {
            "a parallel run": np.isfinite(run.size),
            "the benchmarks": (benchmarks.first < run.place).any()
            and (benchmarks.last >= run.place).any(),
            "the series' own course": survey.observed[run.place :].sum() >= FEW,
        }
        evidence = " and ".join(source for source, present in sources.items() if present)
        yield Measured(
            task.name,
            format_period(ordinal, survey.frequency),
            "survey" if in_survey else "benchmarks",
            np.exp(size) if log else np.nan,
            np.nan if log else size * unit,
            se * (np.exp(size) if log else unit),
            evidence if evidence and se < UNKNOWN / 2 else "nothing",
            "old" if in_survey and ordinal in task.old_level else "new",
        )


def _remark(row: Measured, se: float) -> Remark:
    what = f"The {row.kind} of {row.series} changed in {row.period}"
    if row.evidence != "nothing":
        size = f"{row.ratio - 1:+.1%}" if np.isfinite(row.ratio) else f"{row.shift:+.4g}"
        statement = f"{what}. The break of " + quoted(size, row.series, row.period)
        statement += f", measured by {row.evidence}, was taken out."
        return Remark(row.series, row.period, "survey_break", statement, warns=False)
    taken = (
        "is the model's forecast, not a measurement" if se < UNKNOWN / 2 else "includes the break"
    )
    message = (
        f"{what}, and nothing measures that break yet. The movement across it {taken}. Give a "
        "parallel run's ratio, if there was one."
    )
    return Remark(row.series, row.period, "break_unmeasured", message)

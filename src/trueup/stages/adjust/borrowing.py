"""A series too short for a seasonal of its own takes that of the series it came from."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from trueup.core.arrays import Vector
from trueup.core.models.adjustment import Factors, SeasonallyAdjusted
from trueup.core.models.selection import SEASONAL_YEARS
from trueup.stages.adjust.by_model import trend_of
from trueup.stages.adjust.task import AdjustedSeries, Task
from trueup.stages.data.hierarchy import Hierarchy
from trueup.stages.data.remarks import Remark


def borrowed(
    tasks: Sequence[Task],
    outcomes: Mapping[str, AdjustedSeries],
    hierarchy: Hierarchy,
    summed: Collection[str],
) -> dict[str, AdjustedSeries]:
    """Adjust again each short series that has a predecessor, or a total, with factors to lend."""
    named, readjusted = {task.name: task for task in tasks}, {}

    def lends(name: str) -> bool:
        if name not in named or _is_short(named[name]):
            return False
        factors = outcomes[name].adjusted.factors
        return factors.multiplicative and bool((factors.seasonal != 0).all())

    for task in tasks:
        outcome = outcomes[task.name]
        wanted = (
            _is_short(task) and outcome.model and outcome.model.fallback and task.name not in summed
        )
        if wanted and task.series.never_negative and not task.settings.force:
            for donor in filter(lends, _relatives(task.name, hierarchy)):
                lent = _with_factors(task, named[donor], outcomes[donor].adjusted.factors)
                readjusted[task.name] = replace(lent, model=outcome.model)
                break
    return readjusted


def _is_short(task: Task) -> bool:
    return task.series.count < SEASONAL_YEARS * task.series.frequency


def _relatives(name: str, hierarchy: Hierarchy) -> Iterator[str]:
    """Yield the series that left a total when this one joined it, and then the totals above it."""
    above = [breakdown for breakdown in hierarchy.breakdowns if name in breakdown.parts]
    for now in above:
        for then in hierarchy.breakdowns:
            if then[:2] == now[:2] and then.periods.stop == now.periods.start:
                yield from (
                    part for part in then.parts if part not in now.parts and name not in then.parts
                )
    totals = [breakdown.total for breakdown in sorted(above, key=lambda parent: len(parent.parts))]
    yield from totals
    for total in dict.fromkeys(totals):
        yield from _relatives(total, hierarchy)


def _with_factors(task: Task, donor: Task, factors: Factors) -> AdjustedSeries:
    series, year, length = task.series, task.series.frequency, len(task.series.values)
    places = series.origin - donor.series.origin + np.arange(length + year)

    def aligned(values: Vector) -> Vector:
        return np.where(
            (places >= 0) & (places < len(values)), values.take(places, mode="clip"), np.nan
        )

    seasonal = aligned(factors.seasonal)
    known = np.flatnonzero(np.isfinite(factors.seasonal))
    for t in np.flatnonzero(np.isnan(seasonal)):
        same = known[(known - places[t]) % year == 0]
        seasonal[t] = factors.seasonal[same[np.abs(same - places[t]).argmin()]] if len(same) else 1
    factors = Factors(seasonal, np.nan_to_num(aligned(factors.calendar), nan=1.0), True)
    values = factors.removed(series.values)
    message = f"{task.name} is too short for a seasonal of its own, and has that of {donor.name}."
    return AdjustedSeries(
        SeasonallyAdjusted(values, trend_of(task, values), factors),
        "borrowed",
        remarks=[Remark(task.name, None, "seasonal_borrowed", message)],
    )

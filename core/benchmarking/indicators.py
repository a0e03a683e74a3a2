"""A related series as an indicator: brought to a series' periods, and chosen for a regression."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve, solve_triangular

from trueup.core.arrays import Matrix, Vector
from trueup.core.constraints.benchmarks import Benchmarks

_SPARE = 3
"""A term is fitted to fill a covariate only if that leaves this many degrees of freedom."""
_ROUNDING, _LEAST_SEEN = 1e-6, 1e-3


class Filled(NamedTuple):
    """A figure for every period, and a root of the covariance of those that were estimated."""

    values: Vector
    errors: Matrix


@dataclass(frozen=True)
class Covariate:
    """What is known of a related series: the means of some of a series' periods, in order.

    `frequency` is the series' own.
    """

    readings: Benchmarks
    frequency: int

    @property
    def seen(self) -> Vector:
        """1 in each period that a reading takes in, and 0 in the others."""
        return np.asarray(self.readings.spans.any(axis=0), dtype=float)

    @property
    def is_complete(self) -> bool:
        """Whether it has a reading of each single period."""
        return len(self.readings) == self.readings.length

    def filled(self, guide: Vector) -> Filled:
        """Estimate the other periods, as Fernandez (1981) would, in logs if all is positive.

        The covariate is a line in the `guide`, plus a fixed seasonal and a random walk.
        """
        readings, length = self.readings, len(guide)
        if self.is_complete:
            return Filled(readings.values, np.zeros((length, 0)))
        log = bool(readings.values.min() > 0 and guide.min() > 0)
        values, spans = np.log(readings.values) if log else readings.values, readings.spans
        design = self._design(np.log(guide) if log else guide)
        steps = np.tri(length)
        summed = spans @ steps
        factor = cho_factor(summed @ summed.T, lower=True)
        white = solve_triangular(factor[0], np.column_stack([spans @ design, values]), lower=True)
        inverse = np.linalg.pinv(white[:, :-1], rcond=_ROUNDING)
        coefficients = inverse @ white[:, -1]
        residuals = white[:, -1] - white[:, :-1] @ coefficients
        deviation = np.sqrt(residuals @ residuals / max(len(values) - design.shape[1], 1))
        gain = steps @ cho_solve(factor, summed).T
        unexplained = design - gain @ (spans @ design)
        mean = gain @ values + unexplained @ coefficients
        errors = deviation * np.hstack([steps - gain @ summed, unexplained @ inverse])
        if log:
            # Logs keep each reading as a geometric mean, but it is an arithmetic one.
            levels = np.exp(mean + (values - np.log(spans @ np.exp(mean))) @ (spans > 0))
            return Filled(levels, levels[:, None] * errors)
        return Filled(mean, errors)

    def _design(self, guide: Vector) -> Matrix:
        readings, year = self.readings, self.frequency
        columns = [np.ones((len(guide), 1))]
        if np.ptp(guide) > _ROUNDING * np.abs(guide).max() and len(readings) >= 2 + _SPARE:
            columns.append(((guide - guide.mean()) / guide.std())[:, None])
        seasons = np.unique(readings.first % year)
        single = (readings.first == readings.last).all()
        if single and len(seasons) == year and len(readings) >= year + 1 + _SPARE:
            columns.append(np.arange(len(guide))[:, None] % year == seasons[1:])
        return np.hstack(columns)


class Selection(NamedTuple):
    """The candidates that a regression can use, and those that it cannot, by the reason."""

    kept: list[str]
    collinear: list[str]
    surplus: list[str]


def select(
    design: Matrix, candidates: Mapping[str, Vector], benchmarks: Benchmarks, most: int
) -> Selection:
    """Add the candidate that explains most of the benchmarks, until there are `most` columns.

    One is collinear if the benchmarks cannot see what it adds to the others: its coefficient would
    then be fitted to rounding error, and applied to its whole movement within the spans.
    """
    means = benchmarks.spans / benchmarks.counts[:, None]
    target = benchmarks.values / benchmarks.counts
    selection, waiting = Selection([], [], []), dict(candidates)
    while waiting:
        inverse, explained = np.linalg.pinv(means @ design), {}
        for name, column in list(waiting.items()):
            added = column - design @ (inverse @ (means @ column))
            seen = means @ added
            if seen.std() > max(_ROUNDING * column.std(), _LEAST_SEEN * added.std()):
                explained[name] = abs(seen @ target) / np.linalg.norm(seen)
            else:
                selection.collinear.append(name)
                del waiting[name]
        if not explained or design.shape[1] >= most:
            selection.surplus.extend(waiting)
            break
        best = max(explained, key=lambda name: explained[name])
        selection.kept.append(best)
        design = np.column_stack([design, waiting.pop(best)])
    return selection

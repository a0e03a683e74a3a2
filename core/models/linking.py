"""The size of breaks in a survey or in its benchmarks, from all that can measure them.

Everything is in logs, or else in a unit of the series' size. The series' own evidence is a level
shift in its model. A parallel run observes the size directly. The gaps to the benchmarks are a bias
that drifts, plus what the breaks put there, and the drift is averaged over by its likelihood.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.special import softmax

from trueup.core.arrays import Matrix, Vector
from trueup.core.constraints.benchmarks import Benchmarks
from trueup.core.models.fitted import Fit
from trueup.core.models.survey import Survey

UNKNOWN = 0.5
"""The standard error of a break that nothing measures."""
MONTHLY_DRIFTS = np.array([0, 0.0005, 0.001, 0.002, 0.004, 0.008, 0.016]) ** 2
CONFLICT = 3.5
"""A series that is this far from its parallel run has really moved at the break."""


class Break(NamedTuple):
    """A break at a place in the series, with a parallel run's `size` and `se` if there was one."""

    place: int
    size: float = np.nan
    se: float = 0.0


@dataclass(frozen=True)
class Evidence:
    """What a series alone says: the breaks' `sizes` and `covariance`, and its continuous `signal`.

    That is on the first design's level. It has the error covariance `errors` if the sizes are
    right, and moves by `responses` with each.
    """

    sizes: Vector
    covariance: Matrix
    signal: Vector
    errors: Matrix
    responses: Matrix

    @classmethod
    def of_model(
        cls, fit: Fit, places: Sequence[int], shifts: Sequence[int | None], unit: float
    ) -> "Evidence":
        """Read the level shifts at `shifts` among the effects. None is a break that has none."""
        target, steps = fit.problem.signal, steps_at(places, fit.problem.model.length)
        measurable = [at for at, shift in enumerate(shifts) if shift is not None]
        effects = [shift for shift in shifts if shift is not None]
        sizes, covariance, responses = (
            np.zeros(len(places)),
            UNKNOWN**2 * np.eye(len(places)),
            -steps,
        )
        sizes[measurable] = fit.effects[0][effects] / unit
        covariance[np.ix_(measurable, measurable)] = (
            fit.effects[1][np.ix_(effects, effects)] / unit**2
        )
        given = dict(zip(effects, (sizes[measurable] * unit).tolist(), strict=True))
        at_estimates = fit.given(given).smoothed
        for at, effect in zip(measurable, effects, strict=True):
            moved = fit.given(given | {effect: given[effect] + unit}).smoothed
            responses[:, at] += (moved.mean(target) - at_estimates.mean(target)) / unit
        signal = at_estimates.mean(target) / unit - steps @ sizes
        return cls(sizes, covariance, signal, at_estimates.covariance(target) / unit**2, responses)

    @classmethod
    def of_changes(cls, survey: Survey, places: Sequence[int]) -> "Evidence":
        """Take a series without a model to be a random walk."""
        values, steps = survey.interpolated(), steps_at(places, len(survey.values))
        changes = np.diff(values, prepend=values[0])
        usual = np.delete(changes, [0, *places])
        variance = float(np.mean(usual**2)) if len(usual) > 3 else UNKNOWN**2
        sizes = changes[list(places)]
        covariance = max(variance, 1e-12) * np.eye(len(places))
        return cls(sizes, covariance, values - steps @ sizes, np.diag(survey.errors**2), -steps)


def steps_at(places: Sequence[int], length: int) -> Matrix:
    """Return a column for each place, which is 1 from there on."""
    return (np.arange(length)[:, None] >= np.array(places, dtype=int)).astype(float)


def measured(
    evidence: Evidence,
    surveys: Sequence[Break],
    benchmarked: Sequence[Break],
    benchmarks: Benchmarks,
    frequency: int,
    *,
    log: bool,
) -> tuple[Vector, Matrix]:
    """Return the sizes of the survey's breaks and then the benchmarks', and their covariance."""
    start = np.append(evidence.sizes, np.zeros(len(benchmarked)))
    prior = np.asarray(block_diag(evidence.covariance, UNKNOWN**2 * np.eye(len(benchmarked))))
    mean, covariance = start, prior
    for at, a_break in enumerate((*surveys, *benchmarked)):
        if np.isfinite(a_break.size):
            gap, row = a_break.size - mean[at], np.eye(len(mean))[[at]]
            covariance = covariance.copy()
            if gap**2 > CONFLICT**2 * (covariance[at, at] + a_break.se**2):
                covariance[at, at] += gap**2
            mean, covariance, _ = _updated(
                mean, covariance, row, np.array([gap]), a_break.se**2 + np.full((1, 1), 1e-16)
            )
    if len(benchmarks) < 2:
        return mean, covariance
    weights = benchmarks.spans * (np.exp(evidence.signal) if log else 1.0)
    sums = weights.sum(axis=1)
    shares = weights / sums[:, None]
    gaps = (
        np.log(benchmarks.values / sums)
        if log
        else benchmarks.values / sums - shares @ evidence.signal
    )
    earlier = [-1.0 * (benchmarks.last < a_break.place) for a_break in benchmarked]
    design = np.column_stack([shares @ evidence.responses, *earlier])
    noise = shares @ evidence.errors @ shares.T
    noise += np.diag(benchmarks.variances / (benchmarks.values if log else sums) ** 2 + 1e-10)
    t = np.arange(benchmarks.length)
    walk = 12 / frequency * shares @ np.minimum.outer(t, t) @ shares.T
    contrasts = np.diff(np.eye(len(gaps)), axis=0)
    rows, residuals = contrasts @ design, contrasts @ (gaps - design @ (mean - start))
    tried = [
        _updated(
            mean, covariance, rows, residuals, contrasts @ (noise + drift * walk) @ contrasts.T
        )
        for drift in MONTHLY_DRIFTS
    ]
    means, covariances, loglikelihoods = map(np.array, zip(*tried, strict=True))
    chances = softmax(loglikelihoods)
    deviations = means - chances @ means
    return chances @ means, np.tensordot(chances, covariances, 1) + (
        deviations.T * chances
    ) @ deviations


def _updated(
    mean: Vector, covariance: Matrix, rows: Matrix, gaps: Vector, noise: Matrix
) -> tuple[Vector, Matrix, float]:
    """Condition on `gaps`, which are `rows` @ (sizes - mean) plus errors of covariance `noise`."""
    gap_covariance = rows @ covariance @ rows.T + noise
    gain = np.linalg.solve(gap_covariance, rows @ covariance).T
    loglikelihood = (
        -(np.linalg.slogdet(gap_covariance)[1] + gaps @ np.linalg.solve(gap_covariance, gaps)) / 2
    )
    return mean + gain @ gaps, covariance - gain @ rows @ covariance, float(loglikelihood)

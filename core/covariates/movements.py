"""How much a series usually moves, whatever typing slips, changes of unit or pandemics it holds."""

from typing import NamedTuple

import numpy as np

from trueup.core.arrays import Indices, Vector

USUAL_MOVEMENT = 0.035
"""The standard deviation of a change on the year, at the usual variances."""
LARGEST_CHANGE = 5.0
"""A change counts for at most this many times the upper quartile of their sizes."""


class Movements(NamedTuple):
    """`yearly` is the standard deviation of the changes on the year, and `pattern` roughly the
    variance of each harmonic of the seasonal. A series that `stands_still` mostly repeats itself.
    """

    yearly: float
    pattern: float
    stands_still: bool

    @classmethod
    def of(cls, values: Vector, ordinals: Indices, frequency: int) -> "Movements":
        """Measure the changes about their seasons' medians, with the largest cut back."""
        known = np.isfinite(values)
        values, ordinals = values[known], ordinals[known]
        if len(values) < 3:
            return cls(USUAL_MOVEMENT, 0.0, True)
        changes, seasons = np.diff(values), ordinals[1:] % frequency
        steps = _medians(changes, seasons)
        usual = steps[np.unique(seasons, return_inverse=True)[1]]
        sizes = np.abs(changes - usual)
        limit = LARGEST_CHANGE * np.quantile(sizes, 0.75)
        path = np.append(0, np.cumsum(usual + (changes - usual).clip(-limit, limit)))
        _, later, earlier = np.intersect1d(ordinals, ordinals + frequency, return_indices=True)
        yearly = path[later] - path[earlier]
        return cls(
            yearly=float(yearly.std(ddof=1)) if len(yearly) > 2 else USUAL_MOVEMENT,
            pattern=float(np.cumsum(steps - steps.mean()).var()) / (frequency / 2),
            stands_still=bool(np.median(sizes) <= 1e-9 * np.abs(values).max()),
        )


def _medians(changes: Vector, seasons: Indices) -> Vector:
    """Return each season's median change, or that of all if the season has under three."""
    ordered, counts = (
        changes[np.lexsort((changes, seasons))],
        np.unique(seasons, return_counts=True)[1],
    )
    firsts = counts.cumsum() - counts
    medians = (ordered[firsts + (counts - 1) // 2] + ordered[firsts + counts // 2]) / 2
    return np.where(counts > 2, medians, np.median(changes))

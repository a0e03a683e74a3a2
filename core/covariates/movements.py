"""How much a series usually moves, whatever typing slips, changes of unit or pandemics it holds."""

from typing import NamedTuple

import numpy as np
import pandas as pd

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
        changes, seasons = pd.Series(np.diff(values)), ordinals[1:] % frequency
        by_season = changes.groupby(seasons)
        usual = by_season.transform("median").where(
            by_season.transform("size") > 2, changes.median()
        )
        sizes = (changes - usual).abs()
        limit = LARGEST_CHANGE * sizes.quantile(0.75)
        path = pd.Series(
            np.append(0, (usual + (changes - usual).clip(-limit, limit)).cumsum()), ordinals
        )
        yearly = (path - path.set_axis(ordinals + frequency)).dropna()
        steps = usual.groupby(seasons).first()
        return cls(
            yearly=float(yearly.std()) if len(yearly) > 2 else USUAL_MOVEMENT,
            pattern=float((steps - steps.mean()).cumsum().var(ddof=0)) / (frequency / 2),
            stands_still=bool(sizes.median() <= 1e-9 * np.abs(values).max()),
        )

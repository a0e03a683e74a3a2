"""Who absorbs a gap: the reciprocals of Stuckey, Zhang and McLaren's (2004) weights π."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from trueup.core.arrays import Indices, Mask, Matrix, Vector
from trueup.core.classification.structure import Classification

LEAST_VOLATILITY = 1e-4
"""A model can find a seasonal that never changes. That must not make its series immovable."""
EXPLAINED = 2.0
"""The standard errors that a gap can have by chance."""
MOST_REPEATS = 10
"""A top total that is a small difference must not be all but held for that."""


@dataclass(frozen=True)
class Traits:
    """Each cell's size, zero if it cannot move, and each series' volatility and connected set.

    `factor_errors` are relative, and NaN where no model gives them. `tops` marks the top totals.
    """

    sizes: Matrix
    volatility: Vector
    groups: Indices
    factor_errors: Matrix
    tops: Mask

    @property
    def movable_volatility(self) -> Matrix:
        """The volatility of the cells that can move."""
        return self.volatility[:, None] * (self.sizes > 0)

    def shares(self, amounts: Matrix) -> Matrix:
        """Divide by the sum, in the same period, over the series' connected set."""
        sums = np.zeros(amounts.shape)
        np.add.at(sums, self.groups, amounts)
        return np.divide(amounts, sums[self.groups], out=np.zeros(amounts.shape), where=amounts > 0)


def _precision(traits: Traits, _: float) -> Matrix:
    """Return the variance of each cell's seasonal: (relative error x size)².

    A relative error that is unknown takes the period's median. Every level of subtotals repeats
    the same data, and would outvote the top total. So the top's variance is divided by the number
    of times that the other series add up to it.
    """
    errors = np.maximum(traits.factor_errors, LEAST_VOLATILITY)
    none_known = np.isnan(errors).all(axis=0)
    typical = np.nanmedian(np.where(none_known, 1.0, errors), axis=0)
    variances = (np.where(np.isnan(errors), typical, errors) * traits.sizes) ** 2
    # If the others add up to a series n times, it is 1 / (1 + n) of its whole connected set.
    share_of_set = traits.shares(traits.sizes).clip(1 / (1 + MOST_REPEATS), 1 / 2)
    repeats = 1 / share_of_set - 1
    return np.asarray(variances / np.where(traits.tops[:, None], repeats, 1.0))


def _mixed(traits: Traits, alpha: float) -> Matrix:
    return alpha * traits.shares(traits.movable_volatility) + (1 - alpha) * traits.shares(
        traits.sizes**2
    )


WEIGHTINGS: dict[str, Callable[[Traits, float], Matrix]] = {
    "precision": _precision,
    "proportional": lambda traits, _: traits.sizes**2,  # 3.8
    "proration": lambda traits, _: traits.sizes,  # 3.7
    "equal": lambda traits, _: np.sign(traits.sizes),  # 3.6
    "volatility": lambda traits, _: traits.movable_volatility,  # 3.14
    "volatility-proration": lambda traits, _: traits.movable_volatility * traits.sizes,  # 3.15
    "volatility-proportional": lambda traits, _: (
        traits.movable_volatility * traits.sizes**2
    ),  # 3.16
    "mixed": _mixed,  # 3.17
}
USE_VOLATILITY = frozenset(WEIGHTINGS) - {"precision", "proportional", "proration", "equal"}


def with_misfit(classification: Classification, values: Matrix, errors: Matrix) -> Matrix:
    """Widen a total's relative error by as much of its gap as the errors cannot explain.

    The total's variance gains max(0, gap² - EXPLAINED² Var gap), from its worst breakdown. A change
    in the mix of its parts changes a total's pattern at once, which its model cannot know.
    """
    sizes = cell_sizes(values, np.isnan(values))
    gaps = classification.matrix @ values
    gap_variances = classification.matrix.power(2) @ (errors * sizes) ** 2
    unexplained = gaps**2 - EXPLAINED**2 * gap_variances
    in_force = classification.holding(values.shape[1])
    misfit = np.zeros(values.shape)
    np.fmax.at(misfit, classification.totals, unexplained * in_force)
    return np.asarray(np.hypot(errors, np.sqrt(misfit) / np.where(sizes > 0, sizes, np.inf)))


def changes_sign(shown: Matrix) -> Mask:
    """Mark the balances, as a column."""
    return np.asarray((shown > 0).any(axis=1) & (shown < 0).any(axis=1))[:, None]


def cell_sizes(values: Matrix, blank: Mask) -> Matrix:
    """Return the absolute values, or their root mean square for a series that changes sign.

    A zero stays zero. A balance near zero is no better known than at other times, though. The
    estimate of a blank cell can have the wrong sign, so it does not make its series a balance.
    """
    sizes, shown = np.abs(np.nan_to_num(values)), np.where(blank, np.nan, values)
    return np.where(changes_sign(shown) & (sizes > 0), np.sqrt(_mean(shown**2))[:, None], sizes)


def irregularity(adjusted: Matrix, trend: Matrix, frequency: int) -> Vector:
    """Return the irregular's volatility, rms(adjusted / trend - 1), or NaN if it is not known.

    The paper's estimator (4.3) lacks the root. A series without a trend is given a centred average.
    """
    average = np.full(adjusted.shape, np.nan)
    if adjusted.shape[1] > frequency:
        windows = np.lib.stride_tricks.sliding_window_view(adjusted, frequency + 1, axis=1)
        weights = np.convolve(np.ones(frequency), [0.5, 0.5]) / frequency
        average[:, frequency // 2 : -frequency // 2] = windows @ weights
    trend = np.where(np.isfinite(trend).any(axis=1, keepdims=True), trend, average)
    level = np.where(_one_sign(adjusted, trend), trend, _level(adjusted))
    return np.maximum(np.sqrt(_mean(((adjusted - trend) / level) ** 2)), LEAST_VOLATILITY)


def seasonal_drift(original: Matrix, adjusted: Matrix, frequency: int) -> Vector:
    """Return the seasonal's volatility, mean |S[t] / S[t - year] - 1| (4.3), or NaN if unknown.

    S is original / adjusted. A series that reaches zero has no such factors, so its seasonal is
    measured against its mean size.
    """
    ratios = _one_sign(original, adjusted)
    seasonal = np.where(
        ratios,
        original / np.where(ratios, adjusted, 1.0),
        (original - adjusted) / _level(adjusted),
    )
    now, before = seasonal[:, frequency:], seasonal[:, :-frequency]
    return np.maximum(_mean(np.abs(now - before) / np.where(ratios, before, 1.0)), LEAST_VOLATILITY)


def _one_sign(*arrays: Matrix) -> Mask:
    both = np.hstack(arrays)
    return np.asarray(~(both <= 0).any(axis=1) | ~(both >= 0).any(axis=1))[:, None]


def _level(values: Matrix) -> Matrix:
    level = _mean(np.abs(values))[:, None]
    return np.where(level > 0, level, 1.0)


def _mean(values: Matrix) -> Vector:
    counts = np.isfinite(values).sum(axis=1)
    return np.asarray(np.nansum(values, axis=1) / np.where(counts > 0, counts, np.nan))

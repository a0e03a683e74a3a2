"""A series' estimates from its rotation groups, with what replicates and ties need of them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from trueup.core.arrays import Mask, Matrix, Vector
from trueup.core.covariance import dense
from trueup.core.models.signal import Signal
from trueup.core.uncertainty.roots import root

LEAST_REAL = 0.1
"""Real changes are taken to have at least this share of the variance of the sampling errors'."""


@dataclass(frozen=True)
class Estimate:
    """Figures whose error is `loadings @` the series' sampling draws, plus a part that is `lost`.

    `lost` is the covariance of the real movement that a model smooths away.
    """

    mean: Vector
    loadings: Matrix
    lost: Matrix

    @classmethod
    def unbiased(cls, signal: Signal) -> "Estimate":
        """Take estimates that smooth nothing away. The sampling draws are their innovations."""
        return cls(signal.mean, root(signal.covariance), np.zeros((len(signal.mean),) * 2))

    @classmethod
    def of(cls, signal: Signal) -> "Estimate":
        """Take a signal that knows its own response to the draws."""
        covariance = dense(signal.covariance)
        loadings = signal.sampling() if signal.sampling else np.zeros(covariance.shape)
        return cls(signal.mean, loadings, covariance - loadings @ loadings.T)

    def filled(self, periods: Mask, other: "Estimate") -> "Estimate":
        """Take another estimate in some periods."""
        return Estimate(
            np.where(periods, other.mean, self.mean),
            np.where(periods[:, None], other.loadings, self.loadings),
            self.lost * np.outer(~periods, ~periods) + other.lost * np.outer(periods, periods),
        )

    @property
    def signal(self) -> Signal:
        """The figures with their whole covariance."""
        covariance = self.loadings @ self.loadings.T + self.lost
        return Signal(self.mean, covariance, lambda: self.loadings)


def movement_correlations(
    unbiased: Sequence[Estimate], starts: Sequence[int], frequency: int
) -> Matrix:
    """Return the correlations of some series' real movements. Each begins at its place in `starts`.

    Separate samples add to the variance of each series' changes, by a known amount, but not to the
    covariance of two. Changes are taken about their season's mean.
    """
    ends = [start + len(own.mean) for start, own in zip(starts, unbiased, strict=True)]
    standardised = np.zeros((len(unbiased), max(ends)))
    for row, (start, own) in enumerate(zip(starts, unbiased, strict=True)):
        sizes = own.mean if (own.mean > 0).all() else np.ones(len(own.mean))
        figures = np.log(own.mean) if (own.mean > 0).all() else own.mean
        seasons = np.eye(frequency)[np.arange(len(figures) - 1) % frequency]
        differencing = np.diff(np.eye(len(figures)), axis=0)
        differencing -= seasons @ np.linalg.lstsq(seasons, differencing)[0]
        changes = differencing @ figures
        sampling = float(np.sum((differencing @ (own.loadings / sizes[:, None])) ** 2))
        real = max(float(changes @ changes - sampling), LEAST_REAL * sampling)
        standardised[row, start + 1 : ends[row]] = changes / np.sqrt(real)
    correlations = (standardised @ standardised.T).clip(-1, 1)
    np.fill_diagonal(correlations, 1.0)
    return np.asarray(correlations)

"""A series' estimates from its rotation groups, with what replicates and ties need of them."""

from dataclasses import dataclass

import numpy as np

from trueup.core.arrays import Mask, Matrix, Vector
from trueup.core.covariance import dense
from trueup.core.models.signal import Signal
from trueup.core.uncertainty.roots import root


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

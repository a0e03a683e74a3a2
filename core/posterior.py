"""What is known about one series before it meets the others."""

from dataclasses import dataclass

import numpy as np

from trueup.core.arrays import Mask, Matrix, Vector
from trueup.core.covariance import Covariance, dense, with_columns


@dataclass(frozen=True)
class Posterior:
    """A series' estimate over n periods, after its k binding benchmarks.

    `covariance` treats those benchmarks as exact, so it is singular along them:
    `spans @ covariance == 0`, and `spans @ mean == targets`. The benchmarks' own errors reach the
    estimate through `gain`, the change in `mean` for a unit change in each target
    (`spans @ gain` is the identity).

    Unless it `has_standard_errors`, `covariance` only says how the series would best absorb an
    adjustment, and nothing computed from it may be published as an error.
    """

    mean: Vector
    covariance: Covariance
    spans: Matrix
    targets: Vector
    target_variances: Vector
    gain: Matrix
    has_standard_errors: bool

    def error_covariance(self) -> Covariance:
        """Return the covariance of the real error (Trujillo 2007, 3.6.13)."""
        return with_columns(self.covariance, self.gain * np.sqrt(self.target_variances))

    def during(self, span: slice) -> "Posterior":
        """Keep some periods, and the benchmarks that lie wholly within them."""
        if len(self.mean[span]) == len(self.mean):
            return self
        kept = wholly_within(self.spans, span)
        return Posterior(
            self.mean[span],
            dense(self.covariance, span),
            self.spans[kept, span],
            self.targets[kept],
            self.target_variances[kept],
            self.gain[span, kept],
            self.has_standard_errors,
        )


def wholly_within(spans: Matrix, periods: slice) -> Mask:
    """Mark the rows that have no term outside some periods."""
    return np.asarray(
        ~(spans[:, : periods.start].any(axis=1) | spans[:, periods.stop :].any(axis=1))
    )

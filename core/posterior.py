"""What is known about one series before it meets the others."""

from dataclasses import dataclass

from trueup.core.arrays import Matrix, Vector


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
    covariance: Matrix
    spans: Matrix
    targets: Vector
    target_variances: Vector
    gain: Matrix
    has_standard_errors: bool

    def error_covariance(self) -> Matrix:
        """Return the covariance of the real error (Trujillo 2007, 3.6.13)."""
        return self.covariance + (self.gain * self.target_variances) @ self.gain.T

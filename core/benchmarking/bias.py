"""The survey's bias: what separates its signal from the quantity that the benchmarks measure."""

from dataclasses import dataclass

import numpy as np

from trueup.core.arrays import Matrix, Vector
from trueup.core.constraints.benchmarks import Benchmarks
from trueup.core.covariance import Walk


@dataclass(frozen=True)
class Bias:
    """A `known` correction, an unknown `constant` one, and a random walk.

    `known` is a factor, or an amount under an additive method. `drift` is the variance that the
    walk gains each period, relative to the size of the series.
    """

    known: float | None = None
    constant: bool = False
    drift: float = 0.0

    def covariance(self, length: int) -> Walk:
        """Return the walk's covariance."""
        return Walk(self.drift, length)

    def columns(self, scale: Vector) -> Matrix:
        """Return the series' response to the unknown constant, if there is one."""
        return scale[:, None] if self.constant else np.zeros((len(scale), 0))


def bias_scale(series: Vector, benchmarks: Benchmarks, *, additive: bool) -> tuple[float, Vector]:
    """Return the ratio of the benchmarks' unit to the series', and the size of a unit of bias.

    A series of one sign has a bias in proportion to its values, so its zeros stay zeros. Any other
    has a bias that is the same in every period, and is taken to share its benchmarks' unit.
    """
    sums, values = benchmarks.measure(series), benchmarks.values
    one_sign = any(np.all(sign * series >= 0) and np.all(sign * values >= 0) for sign in (1, -1))
    if one_sign and not additive and values.any() and not values[sums == 0].any():
        return float(values.sum() / sums.sum()), np.abs(series)
    ones = np.ones(len(series))
    typical = np.abs(series).mean() or np.abs(values / benchmarks.measure(ones)).sum()
    return 1.0, np.full(len(series), typical or 1.0)

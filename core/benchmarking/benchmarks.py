"""One series' benchmarks."""

from dataclasses import dataclass

import numpy as np

from trueup.core.arrays import Indices, Mask, Matrix, Vector
from trueup.core.conditioning import Constraints
from trueup.core.lazy import lazy


@dataclass(frozen=True)
class Benchmarks:
    """Each says that `weight` times the sum of the periods `first` to `last` is `value`.

    A flow has weight 1, an average one over its length, and a stock covers a single period.
    `variances` are those of the values' own errors. `length` is the length of the series.
    """

    first: Indices
    last: Indices
    weights: Vector
    values: Vector
    variances: Vector
    binding: Mask
    length: int

    def __len__(self) -> int:
        return len(self.values)

    @lazy
    def spans(self) -> Matrix:
        """The matrix that turns the series into the figures that the benchmarks measure."""
        periods = np.arange(self.length)
        inside = (periods >= self.first[:, None]) & (periods <= self.last[:, None])
        spans: Matrix = inside * self.weights[:, None]
        return spans

    @property
    def slack(self) -> Vector:
        """The variances by which the benchmarks may be missed: none where they bind."""
        return np.where(self.binding, 0.0, self.variances)

    def constraints(self) -> Constraints:
        """Return the benchmarks as the conditioning step takes them."""
        return Constraints(self.spans, self.values, self.slack)

    def measure(self, series: Vector) -> Vector:
        """Return `spans @ series`, in linear time. A NaN reaches only the spans that hold it."""
        if not len(self):
            return np.zeros(0)
        edges = np.column_stack([self.first, self.last + 1]).ravel()
        sums: Vector = np.add.reduceat(np.append(series, 0.0), edges)[::2]
        return sums * self.weights

    def where(self, kept: Mask) -> "Benchmarks":
        """Keep some."""
        return Benchmarks(
            self.first[kept],
            self.last[kept],
            self.weights[kept],
            self.values[kept],
            self.variances[kept],
            self.binding[kept],
            self.length,
        )

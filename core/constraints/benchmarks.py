"""One series' benchmarks."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from propcache import cached_property
from scipy.cluster.hierarchy import DisjointSet

from trueup.core.arrays import Indices, Mask, Matrix, Vector
from trueup.core.constraints.dense import Constraints, require_met


@dataclass(frozen=True, eq=False)
class Coverage:
    """Spans of periods. Most series have the same ones, so what follows from them is shared."""

    first: Indices
    last: Indices

    @cached_property
    def terms(self) -> tuple[Indices, Indices]:
        """Each span and period that it covers."""
        lengths = self.last - self.first + 1
        rows = np.repeat(np.arange(len(lengths)), lengths)
        return rows, np.arange(len(rows)) + (self.last + 1 - lengths.cumsum())[rows]

    @cached_property
    def apart(self) -> bool:
        """Whether the spans follow one another without overlap."""
        return bool((self.first[1:] > self.last[:-1]).all())


@lru_cache(maxsize=32)
def _coverage(first: bytes, last: bytes) -> Coverage:
    return Coverage(np.frombuffer(first, np.int64), np.frombuffer(last, np.int64))


@lru_cache(maxsize=8)
def _spans(coverage: Coverage, weights: bytes, length: int) -> Matrix:
    periods = np.arange(length)
    inside = (periods >= coverage.first[:, None]) & (periods <= coverage.last[:, None])
    spans: Matrix = inside * np.frombuffer(weights)[:, None]
    spans.flags.writeable = False
    return spans


@dataclass(frozen=True)
class Benchmarks:
    """Each says that `weight` times the sum of the periods `first` to `last` is `value`.

    A flow has weight 1, an average one over its length, and a stock covers a single period.
    `variances` are those of the values' real errors. `slack` is the variance that a method allows
    each, and is zero where it binds. `length` is the length of the series.
    """

    first: Indices
    last: Indices
    weights: Vector
    values: Vector
    variances: Vector
    slack: Vector
    length: int

    def __len__(self) -> int:
        return len(self.values)

    @property
    def binding(self) -> Mask:
        """Which must be met exactly."""
        return np.asarray(self.slack == 0)

    @property
    def counts(self) -> Vector:
        """What each would measure in a series of ones."""
        return (self.last - self.first + 1) * self.weights

    @cached_property
    def spans(self) -> Matrix:
        """The matrix that turns the series into the figures that the benchmarks measure."""
        return _spans(self.coverage, self.weights.astype(float).tobytes(), self.length)

    @cached_property
    def coverage(self) -> Coverage:
        """Which periods they cover."""
        return _coverage(
            self.first.astype(np.int64).tobytes(), self.last.astype(np.int64).tobytes()
        )

    @cached_property
    def terms(self) -> tuple[Indices, Indices]:
        """The rows and columns of the entries of `spans`."""
        return self.coverage.terms

    def constraints(self) -> Constraints:
        """Return the benchmarks as the conditioning step takes them."""
        return Constraints(self.spans, self.values, self.slack)

    def measure(self, series: Vector) -> Vector:
        """Return `spans @ series`, in linear time. A NaN reaches only the spans that hold it."""
        rows, periods = self.terms
        return np.bincount(rows, series[periods], len(self)) * self.weights

    def require_met(self, series: Vector) -> None:
        """Raise `InfeasibleError` unless the series meets the binding benchmarks."""
        reached = self.measure(series)
        if not (np.abs(reached - self.values) <= 1e-10 * np.abs(self.values)).all():
            require_met(reached, self.measure(np.abs(series)), self.values, self.binding)

    def where(self, kept: Mask) -> "Benchmarks":
        """Keep some."""
        return Benchmarks(
            self.first[kept],
            self.last[kept],
            self.weights[kept],
            self.values[kept],
            self.variances[kept],
            self.slack[kept],
            self.length,
        )

    def relaxed(self) -> "Benchmarks":
        """Let each that has an error be weighed by it."""
        return replace(self, slack=self.variances)

    def all_binding(self) -> "Benchmarks":
        """Require each to be met exactly, whatever its error."""
        return replace(self, slack=np.zeros(len(self)))

    def pinned(self, values: Vector) -> "Benchmarks":
        """Add a binding benchmark for each single period in which `values` is not NaN."""
        periods = np.flatnonzero(~np.isnan(values))
        zeros = np.zeros(len(periods))
        return Benchmarks(
            first=np.append(self.first, periods),
            last=np.append(self.last, periods),
            weights=np.append(self.weights, np.ones(len(periods))),
            values=np.append(self.values, values[periods]),
            variances=np.append(self.variances, zeros),
            slack=np.append(self.slack, zeros),
            length=self.length,
        )

    def independent(self) -> Mask:
        """Mark all but the binding benchmarks that shorter binding ones already determine.

        Each span links the running totals before and after it, so a redundant one closes a loop.
        """
        kept = np.ones(len(self), dtype=bool)
        if self.coverage.apart:
            return kept
        linked = DisjointSet(range(self.length + 1))
        for at in np.argsort(self.last - self.first, kind="stable"):
            if self.slack[at] == 0:
                kept[at] = linked.merge(int(self.first[at]), int(self.last[at]) + 1)
        return kept

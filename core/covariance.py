"""Covariances over time, kept as the few vectors that they are made of.

Every series' square matrix could not be held at once. What is asked of one is a band, a stretch or
a product with a few columns, and each of those is exact and takes time linear in the length.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, reduce
from math import ceil
from typing import Any

import numpy as np
from propcache import cached_property
from scipy.linalg import matmul_toeplitz, toeplitz
from scipy.linalg.lapack import dtbtrs

from trueup.core.arrays import Indices, Mask, Matrix, Vector
from trueup.core.stretches import LONG, Stretch, stretches

ROOM = 1e9
"""The bytes of square matrices that are held. A larger table's are made again at each use."""
DUST = 1e-12
"""A variance that conditioning has cut to this share is rounding error."""


class Structured(ABC):
    """A covariance that can be added to another, and multiplied into columns, as an array can."""

    __array_priority__ = 1.0

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def block(self, span: slice) -> Matrix:
        """Return the covariance among some consecutive periods. The caller must not change it."""

    @abstractmethod
    def band(self, width: int) -> Matrix:
        """Return what `lower_band` does."""

    @abstractmethod
    def times(self, columns: Matrix) -> Matrix:
        """Multiply into columns."""

    def diagonal(self) -> Vector:
        """Return the variances."""
        return self._variances

    @cached_property
    def _variances(self) -> Vector:
        return self.band(1)[:, 0]

    def __matmul__(self, other: Matrix) -> Matrix:
        return self.times(other) if other.ndim == 2 else self.times(other[:, None])[:, 0]

    def __add__(self, other: "Covariance") -> "Structured":
        return Sum((self, other))

    def __radd__(self, other: Matrix) -> "Structured":
        return Sum((other, self))

    def __array__(self, *_: Any, **__: Any) -> Matrix:
        return dense(self)


Covariance = Matrix | Structured


def dense(covariance: Covariance, span: slice = slice(None)) -> Matrix:
    """Return the matrix, or its part for some consecutive periods."""
    if isinstance(covariance, Structured):
        return covariance.block(slice(*span.indices(len(covariance))[:2]))
    return covariance[span, span]


def lower_band(covariance: Covariance, width: int) -> Matrix:
    """Return in `[t, lag]` the entry for periods `t` and `t - lag`, or zero before the start."""
    if isinstance(covariance, Structured):
        return covariance.band(width)
    rows, columns, inside = _band_places(len(covariance), width)
    return np.where(inside, covariance[rows, columns], 0.0)


def outer_band(left: Matrix, width: int, right: Matrix | None = None) -> Matrix:
    """Return the band of `left @ right.T`, or of `left @ left.T`. A vector is one column."""
    right, length = left if right is None else right, len(left)
    _, columns, inside = _band_places(length, width)
    if left.ndim == 1:
        return np.where(inside, left[:, None] * right[columns], 0.0)
    # Each run of `width` rows meets its own and the run before, in one small product.
    runs = ceil(length / width)
    lefts = np.zeros((runs * width, left.shape[1]))
    rights = np.zeros(((runs + 1) * width, left.shape[1]))
    lefts[:length], rights[width : width + length] = left, right
    rows = lefts.reshape(runs, width, left.shape[1])
    others = rights.reshape(runs + 1, width, left.shape[1]).transpose(0, 2, 1)
    products = np.concatenate([rows @ others[:-1], rows @ others[1:]], axis=2)
    t = np.arange(width)[:, None]
    band = products[:, t, width + t - t.T].reshape(-1, width)[:length]
    return np.where(inside, band, 0.0)


@lru_cache(maxsize=64)
def _band_places(length: int, width: int) -> tuple[Indices, Indices, Mask]:
    t = np.arange(length)[:, None]
    earlier = t - np.arange(width)
    return t, earlier.clip(0), earlier >= 0


def join_band(whole: Matrix, stretch: Stretch, band: Matrix) -> None:
    """Put the periods that a stretch keeps into a band, after those of the stretches before."""
    if stretch.kept.start:
        band = band * outer_band(stretch.seam(whole[:, 0], band[:, 0]), band.shape[1])
    whole[stretch.kept] = band[stretch.inner]


def band_by_stretches(length: int, width: int, work: Callable[[slice], Matrix]) -> Matrix:
    """Join the bands that `work` gives for each stretch."""
    whole = np.zeros((length, width))
    for stretch in stretches(length):
        join_band(whole, stretch, work(stretch.span))
    return whole


def scaled(covariance: Covariance, scale: Vector) -> Structured:
    """Return the covariance of the errors once each period's is multiplied by its scale."""
    if isinstance(covariance, _Scaled):
        return _Scaled(covariance.inner, covariance.scale * scale)
    return _Scaled(covariance, scale)


def with_columns(covariance: Covariance, columns: Matrix) -> Covariance:
    """Add `columns @ columns.T`."""
    used = columns.any(axis=0)
    return covariance + _Product(columns[:, used]) if used.any() else covariance


@dataclass(frozen=True, eq=False)
class Stationary(Structured):
    """The covariance that has these `values` at lags 0, 1 and so on."""

    values: Vector

    def __len__(self) -> int:
        return len(self.values)

    def block(self, span: slice) -> Matrix:
        return np.asarray(toeplitz(self.values[: span.stop - span.start]), dtype=float)

    def band(self, width: int) -> Matrix:
        return np.tri(len(self), width) * np.resize(self.values, width)

    def times(self, columns: Matrix) -> Matrix:
        if not self.values[1:].any():
            return np.asarray(self.values[0] * columns)
        if len(self) <= LONG.whole or not columns.size:
            return dense(self) @ columns
        rate = self.values[1] / self.values[0]
        if np.allclose(self.values[1:], rate * self.values[:-1], 0, 1e-14 * self.values[0]):
            # An AR(1)'s product is a recursion each way, and both of those count the period itself.
            taps = np.outer([1.0, -rate], np.ones(len(self)))
            # Decaying through a run of zeros would reach subnormal numbers, which are very slow.
            columns = columns + 1e-100 * np.abs(columns).max(axis=0)
            both = sum(dtbtrs(taps, columns, "L", trans)[0] for trans in ("N", "T"))
            return np.asarray(self.values[0] * (both - columns))
        return np.asarray(matmul_toeplitz(self.values, columns), dtype=float)


def uncorrelated(se: Vector) -> Structured:
    """Return the covariance of independent errors."""
    return scaled(Stationary(np.eye(1, len(se))[0]), se)


@dataclass(frozen=True, eq=False)
class Walk(Structured):
    """A random walk from zero, which gains the variance `step` each period."""

    step: float
    length: int

    def __len__(self) -> int:
        return self.length

    def block(self, span: slice) -> Matrix:
        variances = self.step * np.arange(span.start, span.stop)
        return np.minimum.outer(variances, variances)

    def band(self, width: int) -> Matrix:
        return np.asarray(self.step * (np.arange(self.length)[:, None] - np.arange(width)).clip(0))

    def times(self, columns: Matrix) -> Matrix:
        # The covariance is step * min(s, t), so the product is a sum onward and then a sum back.
        onward = columns[::-1].cumsum(axis=0)[::-1]
        onward[0] = 0.0
        return np.asarray(self.step * onward.cumsum(axis=0))


@dataclass(frozen=True, eq=False)
class Corrected(Structured):
    """The real error of any unbiased `gain` on the sums over `spans`, which have `variances`.

        (I - K L) Ω (I - K L)' + K Σ K'

    Ω is `inner`, K the gain, L the spans and Σ the diagonal matrix of the variances.
    With a binding gain and the benchmarks' real variances, this is Trujillo's (2007, 3.6.13).
    """

    inner: Covariance
    gain: Matrix
    spans: Matrix
    variances: Vector

    def __len__(self) -> int:
        return len(self.inner)

    def block(self, span: slice) -> Matrix:
        inner, gain = dense(self.inner, span), self.gain[span]
        if len(inner) == len(self):  # From the matrix itself, the sums' errors cancel most fully.
            kept = inner - gain @ (self.spans @ inner)
            corrected = kept - (kept @ self.spans.T - gain * self.variances) @ gain.T
        else:
            cross, remainder = (term[span] for term in self._kept_terms)
            corrected = inner - gain @ cross.T - remainder @ gain.T
        return np.asarray((corrected + corrected.T) / 2)

    def band(self, width: int) -> Matrix:
        inner, (cross, remainder) = lower_band(self.inner, width), self._terms()
        corrected = inner - outer_band(
            np.hstack([self.gain, remainder]), width, np.hstack([cross, self.gain])
        )
        fixed = corrected[:, 0] <= DUST * inner[:, 0]
        if not fixed.any():
            return corrected
        return corrected * outer_band(np.where(fixed, 0.0, 1.0), width)

    def times(self, columns: Matrix) -> Matrix:
        gained = self.gain.T @ columns
        product = self.inner @ (columns - self.spans.T @ gained)
        return np.asarray(
            product - self.gain @ (self.spans @ product - self.variances[:, None] * gained)
        )

    def _terms(self) -> tuple[Matrix, Matrix]:
        """Return C = Ω L' and R = C - K (L C + Σ). The covariance is Ω - K C' - R K'."""
        cross = self.inner @ self.spans.T
        return cross, cross - self.gain @ (self.spans @ cross + np.diag(self.variances))

    @cached_property
    def _kept_terms(self) -> tuple[Matrix, Matrix]:
        """Each stretch of a long series needs the same."""
        return self._terms()


@dataclass(frozen=True, eq=False)
class Placed(Structured):
    """A covariance that begins at `start` among `length` periods, and is zero elsewhere."""

    inner: Covariance
    start: int
    length: int

    def __len__(self) -> int:
        return self.length

    def block(self, span: slice) -> Matrix:
        first, stop = np.clip([span.start - self.start, span.stop - self.start], 0, len(self.inner))
        padded = np.zeros((span.stop - span.start,) * 2)
        if first < stop:
            at = slice(first + self.start - span.start, stop + self.start - span.start)
            padded[at, at] = dense(self.inner, slice(first, stop))
        return padded

    def band(self, width: int) -> Matrix:
        return self._padded(lower_band(self.inner, width))

    def times(self, columns: Matrix) -> Matrix:
        return self._padded(self.inner @ columns[self.start : self.start + len(self.inner)])

    def _padded(self, rows: Matrix) -> Matrix:
        return np.pad(rows, ((self.start, self.length - self.start - len(rows)), (0, 0)))


@dataclass(frozen=True, eq=False)
class Remade(Structured):
    """A matrix that is made again whenever it is needed. A `narrow` band of it is kept."""

    make: Callable[[], Matrix]
    narrow: Matrix

    def __len__(self) -> int:
        return len(self.narrow)

    def block(self, span: slice) -> Matrix:
        return self.make()[span, span]

    def band(self, width: int) -> Matrix:
        kept = width <= self.narrow.shape[1]
        return self.narrow[:, :width].copy() if kept else lower_band(self.make(), width)

    def times(self, columns: Matrix) -> Matrix:
        return self.make() @ columns


@dataclass(frozen=True, eq=False)
class _Scaled(Structured):
    inner: Covariance
    scale: Vector

    def __len__(self) -> int:
        return len(self.scale)

    def block(self, span: slice) -> Matrix:
        result = np.outer(self.scale[span], self.scale[span])
        return np.multiply(result, dense(self.inner, span), out=result)

    def band(self, width: int) -> Matrix:
        return lower_band(self.inner, width) * outer_band(self.scale, width)

    def times(self, columns: Matrix) -> Matrix:
        result = self.inner @ (self.scale[:, None] * columns)
        return np.multiply(result, self.scale[:, None], out=result)


@dataclass(frozen=True, eq=False)
class Sum(Structured):
    """The covariance of a sum of independent errors."""

    terms: tuple[Covariance, ...]

    def __len__(self) -> int:
        return len(self.terms[0])

    def block(self, span: slice) -> Matrix:
        return reduce(np.add, (dense(term, span) for term in self.terms))

    def band(self, width: int) -> Matrix:
        return reduce(np.add, (lower_band(term, width) for term in self.terms))

    def times(self, columns: Matrix) -> Matrix:
        return reduce(np.add, (term @ columns for term in self.terms))


@dataclass(frozen=True, eq=False)
class _Product(Structured):
    columns: Matrix

    def __len__(self) -> int:
        return len(self.columns)

    def block(self, span: slice) -> Matrix:
        return self.columns[span] @ self.columns[span].T

    def band(self, width: int) -> Matrix:
        return outer_band(self.columns, width)

    def times(self, columns: Matrix) -> Matrix:
        return self.columns @ (self.columns.T @ columns)

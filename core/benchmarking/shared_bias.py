"""The part of a survey's bias that series share, as their benchmarks and other sources measure it.

    log true = log signal + the family's bias + that of each total above + the series' own

Each part is a level and a random walk. A source measures the bias of one sum of the sample. With H
its loadings on the shared parts b that the whole sum has, R the covariance of all else in its gaps
y, and B the covariance of b,

    b = (B⁻¹ + Σ H'R⁻¹H)⁻¹ Σ H'R⁻¹y

Given b the series are independent, so the later steps condition each as if it stood alone. Sources
that cover the same series are not independent, and each one's R is multiplied by their number.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np
from propcache import cached_property

from trueup.core.arrays import Mask, Matrix, Vector
from trueup.core.constraints.block_cholesky import BlockCholesky, Blocks

IN_GROUPS = 1 / 3
"""Of the bias that is not the whole family's, the share that belongs to the totals in between."""

FREE = 1.0
"""The variance, in logs, of a level about which nothing is assumed."""

MOST_KNOTS, WORK = 360, 8000
"""The most knots in a path, and the most knots times the root of the number of series."""


@dataclass(frozen=True)
class Wander:
    """A relative bias with the variance `level` at first, which gains `drift` each period."""

    level: float = 0.0
    drift: float = 0.0

    def times(self, share: float) -> "Wander":
        """Return a share of both variances."""
        return Wander(share * self.level, share * self.drift)

    def without_free_level(self) -> "Wander":
        """Drop a `FREE` level, which the estimator removes whatever its size."""
        return Wander(0.0, self.drift) if self.level >= FREE else self

    def errors(self, draws: Matrix) -> Matrix:
        """Return replicates, from a row of draws for each period. The first row is the level's."""
        walk = draws.cumsum(axis=0) - draws[0]
        return np.asarray(np.sqrt(self.level) * draws[0] + np.sqrt(self.drift) * walk)


@dataclass(frozen=True)
class BiasVariances:
    """Those of a `family`'s bias, of the `rest` of a series', and of an `other` survey's.

    The family's level is `FREE` if it has benchmarks, since they may be in any unit.
    """

    family: Wander
    rest: Wander
    other: Wander


@dataclass(frozen=True)
class Knots:
    """Paths over `length` periods that are straight between every `step`th."""

    length: int
    step: int

    @classmethod
    def of(cls, length: int, frequency: int, series: int) -> "Knots":
        """Take as many as a table of that size can afford, and at least one a year."""
        most = min(MOST_KNOTS, WORK / np.sqrt(series))
        steps = (step for step in range(1, frequency + 1) if frequency % step == 0)
        return cls(length, next((step for step in steps if length / step <= most), frequency))

    @cached_property
    def times(self) -> Vector:
        """The period of each."""
        return np.arange(0, self.length - 1 + self.step, self.step, dtype=float)

    @cached_property
    def basis(self) -> Matrix:
        """Each period's weights on them."""
        distances = np.abs(np.subtract.outer(np.arange(self.length), self.times))
        return np.asarray((1 - distances / self.step).clip(0))

    @cached_property
    def walk(self) -> Matrix:
        """The covariance of a random walk with unit steps."""
        return np.minimum.outer(self.times, self.times)


@dataclass(frozen=True)
class Source:
    """The gaps, in logs, between one sum of the sample and what others say that it is.

    The whole sum is in the `groups`, of which 0 is the family. `loadings` average the knots into
    each gap, and `noise` is the gaps' covariance without any bias. `gaps` are from the signal, and
    `raw_gaps` from the survey. The `periodic` ones come from a total's own figures, not benchmarks.
    That total's own bias is `known`, or else it is another survey's. `concentration` is the sum of
    the squared shares of the series in the sum, and `overlap` the sources that cover each of those.
    `drift` is that of the sum's whole bias, where its own benchmarks have measured it.
    """

    groups: tuple[int, ...]
    loadings: Matrix
    noise: Matrix
    gaps: Vector
    raw_gaps: Vector
    periodic: Mask
    known: Wander | None
    concentration: float
    overlap: float
    drift: float
    already_benchmarked: bool

    @property
    def is_census(self) -> bool:
        """Whether the total's own figures are the truth."""
        return self.known == Wander() and bool(self.periodic.any())

    def unexplained(self) -> float:
        """Return the variance of a census's passing gaps that sampling cannot cause."""
        rows = np.flatnonzero(self.periodic)
        if not self.is_census or len(rows) < 3:
            return 0.0
        changes = np.diff(np.eye(len(self.gaps))[rows], axis=0)
        expected = np.einsum("rs,rs->", changes @ self.noise, changes)
        # Twice the expected allows for an autocorrelation that was taken too high.
        excess = float(np.sum((changes @ self.raw_gaps) ** 2) - 2 * expected)
        return max(excess, 0.0) / (2 * len(changes))  # Each change holds two periods' variance.


def own_share(groups: int, depth: int) -> float:
    """Return the share of the rest that is a series' own, if it is in so many totals in between."""
    return 1 - IN_GROUPS * groups / max(depth, 1)


def own_drift(whole: float, variances: BiasVariances, share: float) -> float:
    """Return the part of a benchmarked series' `whole` drift that it does not share.

    One that drifts more than its neighbours has all of the excess to itself.
    """
    usual_own = share * variances.rest.drift
    usual = variances.family.drift + variances.rest.drift
    return max(whole - (usual - usual_own), whole * usual_own / usual)


class SharedBias:
    """The estimator of each group's bias, in a family with `depth` levels of totals in between."""

    def __init__(
        self, sources: Sequence[Source], variances: BiasVariances, knots: Knots, depth: int
    ) -> None:
        self.sources, self.variances, self.knots, self._depth = sources, variances, knots, depth
        self.group = variances.rest.times(IN_GROUPS / max(depth, 1))
        self.irregular = {
            source.groups[-1]: excess for source in sources if (excess := source.unexplained())
        }
        anchors = [source.raw_gaps[~source.periodic] for source in sources]
        levels = [gaps.mean() for gaps in anchors if len(gaps)]
        self._centre = float(np.median(levels)) if levels else 0.0
        blocks: Blocks = {
            group: {group: self._prior_precision(group)}
            for group in sorted({group for source in sources for group in source.groups})
        }
        self._weights = [self._weigh(source) for source in sources]
        for source, weights in zip(sources, self._weights, strict=True):
            information = weights @ source.loadings
            for one, other in combinations_with_replacement(source.groups, 2):
                blocks[one][other] = blocks[other][one] = blocks[one].get(other, 0.0) + information
        self._factor = BlockCholesky(blocks)

    def paths(self) -> dict[int, Vector]:
        """Return the bias of each group that any source measures, by period."""

        def gaps(number: int) -> Matrix:
            source = self.sources[number]
            centred = source.gaps - self._centre
            if self._is_free(source):  # Its own figures may be in yet another unit.
                centred[source.periodic] -= centred[source.periodic].mean()
            return centred[:, None]

        return {
            group: self.knots.basis @ knots[:, 0] + (self._centre if group == 0 else 0.0)
            for group, knots in self.carried(gaps).items()
        }

    def carried(self, gaps: Callable[[int], Matrix]) -> dict[int, Matrix]:
        """Return each group's knots, given columns of gaps for each source's number."""
        scores: dict[int, Matrix] = {}
        for number, source in enumerate(self.sources):
            score = self._weights[number] @ gaps(number)
            for group in source.groups:
                scores[group] = scores.get(group, 0.0) + score
        return self._factor.solve(scores)

    def other_bias(self, source: Source) -> Wander:
        """Return the variances of the bias in a total's own figures."""
        return self.variances.other if source.known is None else source.known

    def _is_free(self, source: Source) -> bool:
        return self.other_bias(source).level >= FREE and bool(source.periodic.any())

    def _prior_precision(self, group: int) -> Matrix:
        wander = self.group if group else self.variances.family
        covariance = wander.level + wander.drift * self.knots.walk
        covariance += self.irregular.get(group, 0.0) * np.eye(len(covariance))
        precision = np.linalg.inv(covariance)
        return np.asarray((precision + precision.T) / 2)

    def _weigh(self, source: Source) -> Matrix:
        """Return H'R⁻¹."""
        share = own_share(len(source.groups) - 1, self._depth)
        own_bias = self.variances.rest.times(share * source.concentration)
        if source.drift and source.concentration == 1:
            own_bias = Wander(own_bias.level, own_drift(source.drift, self.variances, share))
        walk = source.loadings @ self.knots.walk @ source.loadings.T
        other = self.other_bias(source)
        covariance = source.noise + own_bias.level * self._oddness(source) + own_bias.drift * walk
        covariance += np.outer(source.periodic, source.periodic) * (
            other.level + other.drift * walk
        )
        # Benchmarks that overlap, or that a census repeats, say the same thing twice.
        covariance += 1e-14 * np.eye(len(walk)) + 1e-9 * np.diag(source.noise.diagonal())
        return np.asarray(np.linalg.solve(source.overlap * covariance, source.loadings).T)

    def _oddness(self, source: Source) -> float:
        """Widen the level of a source that lies far from the others, as Student's t would."""
        if source.periodic.all():
            return 1.0
        variance = (
            self.variances.rest.level
            + source.noise.mean()
            + self.variances.rest.drift * self.knots.length
        )
        squared = (source.raw_gaps[~source.periodic].mean() - self._centre) ** 2 / variance
        return max(1.0, float(4 + squared) / 5)

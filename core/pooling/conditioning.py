"""The signals of a family given its data, at fixed variances.

The covariances here weigh the signals against benchmarks and totals. In a crossed table, what the
errors of the groups' components f add to them is found from stretches of their precision. That is
exact if the cells' precisions are proportional. Published errors come from `replicates`.
"""

from collections.abc import Mapping
from functools import partial, reduce

import numpy as np

from trueup.core.arrays import Mask, Matrix, Vector
from trueup.core.constraints.block_cholesky import BlockCholesky, Blocks
from trueup.core.constraints.threads import each
from trueup.core.covariance import (
    Covariance,
    Remade,
    Sum,
    join_band,
    lower_band,
    outer_band,
    scaled,
)
from trueup.core.lazy import lazy
from trueup.core.pooling.bands import LAGS
from trueup.core.pooling.family import Family, Variances
from trueup.core.pooling.precisions import Precisions
from trueup.core.stretches import CROSSED, Cut, Stretch, crossing, stretches

SHORT = Cut(144, 24, 48, 24)


class Conditioned:
    """`shared[group]` is the estimate of a group's component. `evidence` needs it `whole`."""

    def __init__(self, family: Family, variances: Variances, *, whole: bool = False):
        self.family, self.precisions = family, Precisions(family, variances)
        self._own_bands: dict[int, Matrix] = {}
        blocks, right = self.precisions.assembled()
        self._stretches = _stretches(family, whole)
        cut = self._stretches if self._stretches[1:] else []
        parts = each(lambda at: BlockCholesky(_during(blocks, cut[at].span)), range(len(cut)))
        self._factor = BlockCholesky(blocks)
        self._factors = [*parts.values()] or [self._factor]
        self.shared = {group: it[:, 0] for group, it in self._factor.solve(right).items()}

    def evidence(self, batch: range) -> tuple[Matrix, Matrix]:
        """Return the log-likelihood's slopes along a path added to each, and their variances."""
        precisions, (doubts,) = self.precisions.of(batch), self._doubts
        if cells := self.precisions.cells(batch):
            paths = np.array([self._rest(it) for it in cells])
            doubt = np.array([self._doubt(it, doubts) for it in cells])
        else:
            paths = np.array([self.shared[it] for it in batch])
            doubt = np.array([doubts[it][it] for it in batch])
        return (precisions @ paths[..., None])[..., 0], precisions - precisions @ doubt @ precisions

    def mean(self, cell: int) -> Vector:
        """Return a cell's signal."""
        known = self.family.cells[cell]
        score = self.precisions.of_cell(cell) @ self._rest(cell)
        found = known.logs - known.sampling_covariance() @ score
        if (blank := np.isnan(found)).any():
            own = self.precisions.own_covariance(cell)
            found[blank] = (known.centre + self._above(cell) + own @ score)[blank]
        return found

    def band(self, cell: int) -> Matrix:
        """Return the covariance of a signal's error with those of the `LAGS` periods before."""
        response = self.precisions.shared_response(cell)
        shared = np.zeros((len(response), LAGS + 1))
        for stretch, doubts in zip(self._stretches, self._doubts, strict=True):
            own = response[stretch.span, stretch.span]
            join_band(shared, stretch, outer_band(own @ self._doubt(cell, doubts), LAGS + 1, own))
        return shared + self._own_band(cell, response)

    def sum_covariance(self, weights: Mapping[int, Vector]) -> Covariance:
        """Return the error covariance of a sum of signals, each with a weight for each period."""
        terms: list[Covariance] = []
        reach: dict[int, Matrix] = {}
        for cell, weight in weights.items():
            response = self.precisions.shared_response(cell)
            alone = Remade(partial(self._own_errors, cell), self._own_band(cell, response))
            terms.append(scaled(alone, weight))
            response *= weight[:, None]
            for group in self.family.cells[cell].groups:
                reach[group] = reach[group] + response if group in reach else response
        lower = np.zeros((self.family.length,) * 2)
        for stretch, factor in zip(self._stretches, self._factors, strict=True):
            span, kept = stretch
            rows = slice(span.start, kept.stop)
            whites = factor.whiten({key: it[rows, span].T for key, it in reach.items()})
            own = reduce(np.add, (white.T @ white for _, white in whites))
            lower[kept, rows] = own[stretch.inner] * stretch.seam(lower.diagonal(), own.diagonal())
        return Sum((np.tril(lower) + np.tril(lower, -1).T, *terms))

    def prepare_errors(self) -> "Conditioned":
        """Invert what `evidence` and `band` need, before they are shared among threads."""
        _ = self._doubts
        return self

    def forget_errors(self) -> None:
        """Free what `prepare_errors` made, which sums do not need."""
        vars(self).pop("_doubts", None)

    @lazy
    def _doubts(self) -> list[Blocks]:
        numbers = range(len(self._factors))
        return [*each(lambda at: self._factors[at].selected_inverse(), numbers).values()]

    def _doubt(self, cell: int, doubts: Blocks) -> Matrix:
        groups = self.family.cells[cell].groups
        half = doubts[groups[0]][groups[0]].copy()
        for one in groups[1:]:
            half += doubts[one][one]
        half *= 0.5
        for at, one in enumerate(groups):
            for other in groups[:at]:
                half += doubts[one][other]
        return half + half.T

    def _own_errors(self, cell: int) -> Matrix:
        """Return the covariance of a signal's error were f known."""
        response, sampling = (
            self.precisions.shared_response(cell),
            self.family.cells[cell].sampling_covariance(),
        )
        if np.isfinite(self.family.cells[cell].logs).all():
            return sampling - response @ sampling
        own, weights = self.precisions.own_covariance(cell), np.eye(len(response)) - response
        return np.asarray(response @ own @ response.T + weights @ sampling @ weights.T)

    def _own_band(self, cell: int, response: Matrix) -> Matrix:
        if cell not in self._own_bands:
            known, width = self.family.cells[cell], LAGS + 1
            if np.isfinite(known.logs).all():
                sampling = known.sampling_covariance()
                band = lower_band(sampling, width) - outer_band(response, width, sampling)
            else:
                band = lower_band(self._own_errors(cell), width)
            self._own_bands[cell] = band
        return self._own_bands[cell]

    def _above(self, cell: int) -> Vector:
        return np.asarray(sum(self.shared[group] for group in self.family.cells[cell].groups))

    def _rest(self, cell: int) -> Vector:
        return np.asarray(self.family.cells[cell].centred - self._above(cell))


def _stretches(family: Family, whole: bool) -> list[Stretch]:
    """Never cut where a group has no data, since its errors then reach far."""
    if whole or crossing(it.groups for it in family.cells) <= CROSSED:
        return [Stretch(slice(0, family.length), slice(0, family.length))]
    seen: Mask = np.zeros((len(family.group_levels), family.length), dtype=bool)
    for cell in family.cells:
        seen[list(cell.groups)] |= np.isfinite(cell.logs)
    return stretches(family.length, ~np.asarray(seen.all(axis=0)), SHORT)


def _during(blocks: Blocks, span: slice) -> Blocks:
    return {key: {k: it[span, span] for k, it in row.items()} for key, row in blocks.items()}

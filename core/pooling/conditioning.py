"""The signals of a family given its data, at fixed variances.

Given the groups' components f, the cells are independent. With P the inverse covariance of a cell's
data less f, and a its membership, f has the precision F⁻¹ + Σ aa' ⊗ P, which has a block for each
pair of groups that share a cell.

In a crossed table, what f's errors add to the signals' is found from stretches of that precision.
That is exact if the P are proportional. Cutting the data instead would lose what all the years say
of the seasonal.
"""

from collections.abc import Mapping, Sequence
from functools import partial, reduce
from itertools import combinations_with_replacement

import numpy as np

from trueup.core.arrays import Mask, Matrix, Vector
from trueup.core.constraints.block_cholesky import BlockCholesky, Blocks
from trueup.core.constraints.threads import each
from trueup.core.constraints.triangles import inverses
from trueup.core.covariance import (
    ROOM,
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
from trueup.core.pooling.components import covariances, unit_covariances
from trueup.core.pooling.family import Family, Variances
from trueup.core.stretches import CROSSED, Cut, Stretch, crossing, stretches

BATCH, BATCHES = 2**17, 16
"""The entries in a stack of matrices that are worked together, and the stacks held at once."""
SHORT = Cut(144, 24, 48, 24)


class Conditioned:
    """`shared[group]` is the estimate of a group's component. `evidence` needs it `whole`."""

    def __init__(self, family: Family, variances: Variances, *, whole: bool = False):
        self.family, self._variances = family, variances
        self.units = unit_covariances(family.origin, family.length, family.frequency)
        self._groups = len(family.group_levels)
        self._kept: dict[int, Matrix] = {}
        self._own_bands: dict[int, Matrix] = {}
        self._fits = 8 * len(family.levels) * family.length**2 <= ROOM
        blocks, right = self._assembled()
        self._stretches = _stretches(family, whole)
        cut = self._stretches if self._stretches[1:] else []
        parts = each(lambda at: BlockCholesky(_during(blocks, cut[at].span)), range(len(cut)))
        self._factor = BlockCholesky(blocks)
        self._factors = [*parts.values()] or [self._factor]
        self.shared = {group: it[:, 0] for group, it in self._factor.solve(right).items()}

    def batches(self) -> list[range]:
        """Part the components into runs, each of groups or of cells, that are worked together."""
        size = max(BATCH // self.family.length**2, 1)
        kinds = range(self._groups), range(self._groups, len(self.family.levels))
        return [kind[at : at + size] for kind in kinds for at in range(0, len(kind), size)]

    def evidence(self, batch: range) -> tuple[Matrix, Matrix]:
        """Return the log-likelihood's slopes along a path added to each, and their variances."""
        precisions, (doubts,) = self._precisions(batch), self._doubts
        if cells := self._cells(batch):
            paths = np.array([self._rest(it) for it in cells])
            doubt = np.array([self._doubt(it, doubts) for it in cells])
        else:
            paths = np.array([self.shared[it] for it in batch])
            doubt = np.array([doubts[it][it] for it in batch])
        return (precisions @ paths[..., None])[..., 0], precisions - precisions @ doubt @ precisions

    def mean(self, cell: int) -> Vector:
        """Return a cell's signal."""
        known = self.family.cells[cell]
        score = self._cell_precision(cell) @ self._rest(cell)
        found = known.logs - known.sampling_covariance() @ score
        if (blank := np.isnan(found)).any():
            found[blank] = (known.centre + self._above(cell) + self._own(cell) @ score)[blank]
        return found

    def band(self, cell: int) -> Matrix:
        """Return the covariance of a signal's error with those of the `LAGS` periods before."""
        pull = self._pull(cell)
        shared = np.zeros((len(pull), LAGS + 1))
        for stretch, doubts in zip(self._stretches, self._doubts, strict=True):
            own = pull[stretch.span, stretch.span]
            join_band(shared, stretch, outer_band(own @ self._doubt(cell, doubts), LAGS + 1, own))
        return shared + self._own_band(cell, pull)

    def sum_covariance(self, weights: Mapping[int, Vector]) -> Covariance:
        """Return the error covariance of a sum of signals, each with a weight for each period."""
        terms: list[Covariance] = []
        reach: dict[int, Matrix] = {}
        for cell, weight in weights.items():
            pull = self._pull(cell)
            alone = Remade(partial(self._own_errors, cell), self._own_band(cell, pull))
            terms.append(scaled(alone, weight))
            pull *= weight[:, None]
            for group in self.family.cells[cell].groups:
                reach[group] = reach[group] + pull if group in reach else pull
        lower = np.zeros((self.family.length,) * 2)
        for stretch, factor in zip(self._stretches, self._factors, strict=True):
            span, kept = stretch
            rows = slice(span.start, kept.stop)
            whites = factor.whiten({key: it[rows, span].T for key, it in reach.items()})
            own = reduce(np.add, (white.T @ white for _, white in whites))
            lower[kept, rows] = own[stretch.inner] * stretch.seam(lower.diagonal(), own.diagonal())
        return Sum((np.tril(lower) + np.tril(lower, -1).T, *terms))

    def responses(self, weights: Mapping[int, Vector], to: Sequence[int]) -> dict[int, Matrix]:
        """Return the response of such a sum to the data of some cells."""
        length, cells = self.family.length, self.family.cells
        reach = {group: np.zeros((length, length)) for group in range(self._groups)}
        direct = {}
        for cell, weight in weights.items():
            pull = self._pull(cell)
            if cell in to:
                direct[cell] = weight[:, None] * (np.eye(length) - pull)
            for group in cells[cell].groups:
                reach[group] += pull.T * weight
        solved = self._factor.solve(reach)
        return {
            cell: direct.get(cell, 0.0)
            + np.transpose(
                self._cell_precision(cell) @ sum(solved[it] for it in cells[cell].groups)
            )
            for cell in to
        }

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

    def _pull(self, cell: int) -> Matrix:
        """Return how f's errors reach a signal."""
        known, precision = self.family.cells[cell], self._cell_precision(cell)
        pull = known.sampling_covariance() @ precision
        if (blank := np.isnan(known.logs)).any():
            pull[blank] = np.eye(len(blank))[blank] - self._own(cell)[blank] @ precision
        return pull

    def _own_errors(self, cell: int) -> Matrix:
        """Return the covariance of a signal's error were f known."""
        pull, sampling = self._pull(cell), self.family.cells[cell].sampling_covariance()
        if np.isfinite(self.family.cells[cell].logs).all():
            return sampling - pull @ sampling
        weights = np.eye(len(pull)) - pull
        return np.asarray(pull @ self._own(cell) @ pull.T + weights @ sampling @ weights.T)

    def _own_band(self, cell: int, pull: Matrix) -> Matrix:
        if cell not in self._own_bands:
            known, width = self.family.cells[cell], LAGS + 1
            if np.isfinite(known.logs).all():
                sampling = known.sampling_covariance()
                band = lower_band(sampling, width) - outer_band(pull, width, sampling)
            else:
                band = lower_band(self._own_errors(cell), width)
            self._own_bands[cell] = band
        return self._own_bands[cell]

    def _above(self, cell: int) -> Vector:
        return np.asarray(sum(self.shared[group] for group in self.family.cells[cell].groups))

    def _rest(self, cell: int) -> Vector:
        return np.asarray(self.family.cells[cell].centred - self._above(cell))

    def _assembled(self) -> tuple[Blocks, dict[int, Matrix]]:
        """Return f's precision, and that times its estimate."""
        blocks: Blocks = {}
        right = np.zeros((self._groups, self.family.length))
        batches = self.batches()
        for first in range(0, len(batches), BATCHES):
            for batch, stack in each(self._precisions, batches[first : first + BATCHES]).items():
                if not self._cells(batch):
                    blocks |= {key: {key: it.copy()} for key, it in zip(batch, stack, strict=True)}
                for cell, precision in zip(self._cells(batch), stack, strict=False):
                    known = self.family.cells[cell]
                    right[list(known.groups)] += precision @ known.centred
                    for one, other in combinations_with_replacement(known.groups, 2):
                        _add(blocks, one, other, precision)
        return blocks, dict(enumerate(right[..., None]))

    def _cells(self, batch: range) -> range:
        return range(max(batch.start - self._groups, 0), max(batch.stop - self._groups, 0))

    def _covariances(self, batch: range) -> Matrix:
        given, own = self._variances, slice(batch.start, batch.stop)
        return covariances(self.units, given.usual[own], given.shocks[own])

    def _own(self, cell: int) -> Matrix:
        free, number = self.family.cells[cell].free, self._groups + cell
        return np.asarray(self._covariances(range(number, number + 1))[0] + free @ free.T)

    def _cell_precision(self, cell: int) -> Matrix:
        number = self._groups + cell
        return np.asarray(self._precisions(range(number, number + 1))[0])

    def _precisions(self, batch: range) -> Matrix:
        """Invert groups' covariances, or those of cells' data less f. Keep them if all fit."""
        if batch.start in self._kept:
            return self._kept[batch.start][: len(batch)]
        found = self._covariances(batch)
        cells = [self.family.cells[it] for it in self._cells(batch)]
        if cells:
            cv = np.array([it.cv for it in cells])
            sampling = np.array([it.error.correlations(self.family.length) for it in cells])
            sampling *= cv[:, :, None]
            found += np.multiply(sampling, cv[:, None, :], out=sampling)
            free = np.zeros((*cv.shape, max(it.free.shape[1] for it in cells)))
            for own, cell in zip(free, cells, strict=True):
                own[:, : cell.free.shape[1]] = cell.free
            found += free @ free.swapaxes(1, 2).copy()
        at, t = np.nonzero(np.isnan([it.logs for it in cells]).reshape(-1, self.family.length))
        found[at, t], found[at, :, t], found[at, t, t] = 0.0, 0.0, 1.0
        found = inverses(found)
        found[at, t, t] = 0.0
        if self._fits:
            self._kept |= {number: found[at:] for at, number in enumerate(batch)}
        return found


def _add(blocks: Blocks, one: int, other: int, precision: Matrix) -> None:
    """A block that only one cell has is that cell's own precision, which is never changed."""
    block = blocks[one].get(other)
    if block is None:
        blocks[one][other] = blocks[other][one] = precision
    elif block.base is None:
        block += precision
    else:
        blocks[one][other] = blocks[other][one] = block + precision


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

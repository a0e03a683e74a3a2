"""The signals of a family given its data, at fixed variances.

Given the groups' components f, the cells are independent. With P the inverse covariance of a cell's
data less f, and a its membership, f has the precision F⁻¹ + Σ aa' ⊗ P, which has a block for each
pair of groups that share a cell.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from trueup.core.arrays import Matrix, Vector
from trueup.core.constraints.block_cholesky import BlockCholesky, Blocks
from trueup.core.constraints.threads import each
from trueup.core.constraints.triangles import inverse
from trueup.core.covariance import ROOM
from trueup.core.lazy import lazy
from trueup.core.pooling.components import covariance, unit_covariances
from trueup.core.pooling.family import Family, Variances

BATCH = 128


class Conditioned:
    """`shared[group]` is the estimate of a group's component."""

    def __init__(self, family: Family, variances: Variances):
        self.family, self._variances = family, variances
        self.units = unit_covariances(family.origin, family.length, family.frequency)
        self._groups = len(family.group_levels)
        self._data = [np.nan_to_num(it.logs - it.centre) for it in family.cells]
        self._kept: dict[int, Matrix] = {}
        self._fits = 8 * len(family.levels) * family.length**2 <= ROOM
        groups = range(self._groups)
        blocks: Blocks = {key: {key: it} for key, it in each(self._precision, groups).items()}
        right = {group: np.zeros((family.length, 1)) for group in blocks}
        for first in range(0, len(family.cells), BATCH):
            numbers = range(first, min(first + BATCH, len(family.cells)))
            for number, precision in each(self._cell_precision, numbers).items():
                own, pull = family.cells[number].groups, precision @ self._data[number]
                for at, group in enumerate(own):
                    right[group][:, 0] += pull
                    for other in own[: at + 1]:
                        row = blocks[group]
                        block = row[other] + precision if other in row else precision
                        row[other] = blocks[other][group] = block
        self._factor = BlockCholesky(blocks)
        self.shared = {group: it[:, 0] for group, it in self._factor.solve(right).items()}

    def evidence(self, component: int) -> tuple[Vector, Matrix]:
        """Return the log-likelihood's slope along a path added to a component, and its variance."""
        precision = self._precision(component)
        if component < self._groups:
            path, doubt = self.shared[component], self._doubts[component][component]
        else:
            path, doubt = self._rest(cell := component - self._groups), self._doubt(cell)
        return precision @ path, precision - precision @ doubt @ precision

    def mean(self, cell: int) -> Vector:
        """Return a cell's signal."""
        known = self.family.cells[cell]
        score = self._cell_precision(cell) @ self._rest(cell)
        found = known.logs - known.sampling_covariance() @ score
        if (blank := np.isnan(found)).any():
            found[blank] = (known.centre + self._above(cell) + self._own(cell) @ score)[blank]
        return found

    def errors(self, cell: int) -> tuple[Matrix, Matrix]:
        """Return the covariance of a signal's error were f known, and how f's errors reach it."""
        known, precision = self.family.cells[cell], self._cell_precision(cell)
        sampling, blank = known.sampling_covariance(), np.isnan(known.logs)
        pull = sampling @ precision
        if not blank.any():
            return sampling - pull @ sampling, pull
        own, identity = self._own(cell), np.eye(len(blank))
        pull[blank] = identity[blank] - own[blank] @ precision
        weights = identity - pull
        return pull @ own @ pull.T + weights @ sampling @ weights.T, pull

    def covariance(self, cell: int) -> Matrix:
        """Return the covariance of a signal's error."""
        own, pull = self.errors(cell)
        return np.asarray(own + pull @ self._doubt(cell) @ pull.T)

    def sum_covariance(self, weights: Mapping[int, Vector]) -> Matrix:
        """Return the error covariance of a sum of signals, each with a weight for each period."""
        total = np.zeros((self.family.length,) * 2)
        reach: dict[int, Matrix] = {}
        for cell, weight in weights.items():
            own, pull = self.errors(cell)
            total += own * np.outer(weight, weight)
            weighted = np.ascontiguousarray(pull.T) * weight
            for group in self.family.cells[cell].groups:
                reach[group] = reach[group] + weighted if group in reach else weighted
        for _, white in self._factor.whiten(reach):
            total += white.T @ white
        return total

    def responses(self, weights: Mapping[int, Vector], to: Sequence[int]) -> dict[int, Matrix]:
        """Return the response of such a sum to the data of some cells."""
        length, cells = self.family.length, self.family.cells
        reach = {group: np.zeros((length, length)) for group in range(self._groups)}
        direct = {}
        for cell, weight in weights.items():
            pull = self.errors(cell)[1]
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
        """Invert what `evidence` and `covariance` need, before they are shared among threads."""
        _ = self._doubts
        return self

    def forget_errors(self) -> None:
        """Free what `prepare_errors` made, which sums do not need."""
        vars(self).pop("_doubts", None)

    @lazy
    def _doubts(self) -> Blocks:
        return self._factor.selected_inverse()

    def _doubt(self, cell: int) -> Matrix:
        groups = self.family.cells[cell].groups
        half = 0.5 * self._doubts[groups[0]][groups[0]]
        for at, one in enumerate(groups[1:], 1):
            half += 0.5 * self._doubts[one][one]
            for other in groups[:at]:
                half += self._doubts[one][other]
        return half + half.T

    def _above(self, cell: int) -> Vector:
        return np.asarray(sum(self.shared[group] for group in self.family.cells[cell].groups))

    def _rest(self, cell: int) -> Vector:
        return np.asarray(self._data[cell] - self._above(cell))

    def _covariance(self, component: int) -> Matrix:
        given = self._variances
        return covariance(self.units, given.usual[component], given.shocks[component])

    def _own(self, cell: int) -> Matrix:
        return self._covariance(self._groups + cell) + self.family.cells[cell].free_covariance()

    def _cell_precision(self, cell: int) -> Matrix:
        return self._precision(self._groups + cell)

    def _precision(self, component: int) -> Matrix:
        """Invert a group's covariance, or that of a cell's data less f. Keep it if all fit."""
        if component in self._kept:
            return self._kept[component]
        if component < self._groups:
            found = inverse(self._covariance(component))
        else:
            known = self.family.cells[cell := component - self._groups]
            found, observed = self._own(cell) + known.sampling_covariance(), np.isfinite(known.logs)
            if observed.all():
                found = inverse(found)
            else:
                total, found, seen = found, np.zeros_like(found), np.ix_(observed, observed)
                found[seen] = inverse(total[seen])
        if self._fits:
            self._kept[component] = found
        return found

"""The signals of a family given its data, at fixed variances.

Given the groups' components f, the cells are independent. With P the inverse covariance of a cell's
data less f, and a its membership, f has the precision F⁻¹ + Σ aa' ⊗ P, which has a block for each
pair of groups that share a cell.
"""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy.linalg import cholesky
from scipy.linalg.lapack import dpotri

from trueup.core.arrays import Matrix, Vector
from trueup.core.constraints.block_cholesky import BlockCholesky, Blocks
from trueup.core.constraints.threads import each
from trueup.core.lazy import lazy
from trueup.core.pooling.components import covariance, unit_covariances
from trueup.core.pooling.family import Family, Variances


class Conditioned:
    """`shared[group]` is the estimate of a group's component."""

    def __init__(self, family: Family, variances: Variances):
        self.family, self._variances = family, variances
        self.units = unit_covariances(family.origin, family.length, family.frequency)
        self._groups = len(family.group_levels)
        self._centres = [
            np.nanmean(it.logs) if np.isfinite(it.logs).any() else 0.0 for it in family.cells
        ]
        self._data = [
            np.nan_to_num(it.logs - centre)
            for it, centre in zip(family.cells, self._centres, strict=True)
        ]
        self._precisions = each(self._precision, range(len(family.cells)))
        self._priors = each(lambda group: _inverse(self._covariance(group)), range(self._groups))
        blocks: Blocks = {group: {group: prior} for group, prior in self._priors.items()}
        right = {group: np.zeros((family.length, 1)) for group in blocks}
        for number, cell in enumerate(family.cells):
            precision = self._precisions[number]
            for at, group in enumerate(cell.groups):
                right[group][:, 0] += precision @ self._data[number]
                for other in cell.groups[: at + 1]:
                    row = blocks[group]
                    block = row[other] + precision if other in row else precision
                    row[other] = blocks[other][group] = block
        self._factor = BlockCholesky(blocks)
        self.shared = {group: it[:, 0] for group, it in self._factor.solve(right).items()}

    def evidence(self, component: int) -> tuple[Vector, Matrix]:
        """Return the log-likelihood's slope along a path added to a component, and its variance."""
        if component < self._groups:
            precision = self._priors[component]
            path, doubt = self.shared[component], self._doubts[component][component]
        else:
            cell = component - self._groups
            precision, path, doubt = self._precisions[cell], self._rest(cell), self._doubt(cell)
        return precision @ path, precision - precision @ doubt @ precision

    def mean(self, cell: int) -> Vector:
        """Return a cell's signal."""
        known = self.family.cells[cell]
        score = self._precisions[cell] @ self._rest(cell)
        guess = self._centres[cell] + self._above(cell) + self._own(cell) @ score
        return np.where(
            np.isnan(known.logs), guess, known.logs - known.sampling_covariance() @ score
        )

    def errors(self, cell: int) -> tuple[Matrix, Matrix]:
        """Return the covariance of a signal's error were f known, and how f's errors reach it."""
        known, precision = self.family.cells[cell], self._precisions[cell]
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
            weighted = pull.T * weight
            for group in self.family.cells[cell].groups:
                reach[group] = reach[group] + weighted if group in reach else weighted
        for white in self._factor.whiten(reach).values():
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
            + np.transpose(self._precisions[cell] @ sum(solved[it] for it in cells[cell].groups))
            for cell in to
        }

    def prepare_errors(self) -> "Conditioned":
        """Invert what `evidence` and `covariance` need, before they are shared among threads."""
        _ = self._doubts
        return self

    @lazy
    def _doubts(self) -> Blocks:
        return self._factor.selected_inverse()

    def _doubt(self, cell: int) -> Matrix:
        groups = self.family.cells[cell].groups
        return np.asarray(sum(self._doubts[one][other] for one in groups for other in groups))

    def _above(self, cell: int) -> Vector:
        return np.asarray(sum(self.shared[group] for group in self.family.cells[cell].groups))

    def _rest(self, cell: int) -> Vector:
        return np.asarray(self._data[cell] - self._above(cell))

    def _covariance(self, component: int) -> Matrix:
        given = self._variances
        return covariance(self.units, given.usual[component], given.shocks[component])

    def _own(self, cell: int) -> Matrix:
        return self._covariance(self._groups + cell) + self.family.cells[cell].free_covariance()

    def _precision(self, cell: int) -> Matrix:
        known = self.family.cells[cell]
        total, observed = self._own(cell) + known.sampling_covariance(), np.isfinite(known.logs)
        if observed.all():
            return _inverse(total)
        precision, seen = np.zeros_like(total), np.ix_(observed, observed)
        precision[seen] = _inverse(total[seen])
        return precision


def _inverse(matrix: Matrix) -> Matrix:
    if not len(matrix):
        return matrix
    lower = np.tril(dpotri(cholesky(matrix, lower=True, check_finite=False), lower=1)[0])
    return np.asarray(lower + np.tril(lower, -1).T)

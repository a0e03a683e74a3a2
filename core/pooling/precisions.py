"""The precision of the groups' components f, given a family's data.

Given f, the cells are independent. With P the inverse covariance of a cell's data less f, and a its
membership, f has the precision F⁻¹ + Σ aa' ⊗ P, which has a block for each pair of groups that
share a cell.
"""

from itertools import combinations_with_replacement

import numpy as np

from trueup.core.arrays import Matrix
from trueup.core.constraints.block_cholesky import Blocks
from trueup.core.constraints.threads import each
from trueup.core.constraints.triangles import inverses
from trueup.core.covariance import ROOM
from trueup.core.pooling.components import covariances, unit_covariances
from trueup.core.pooling.family import Family, Variances

BATCH, BATCHES = 2**17, 16
"""The entries in a stack of matrices that are worked together, and the stacks held at once."""


class Precisions:
    """Each group's F⁻¹ and each cell's P, which is zero in the periods that have no data."""

    def __init__(self, family: Family, variances: Variances):
        self.family, self._variances = family, variances
        self.units = unit_covariances(family.origin, family.length, family.frequency)
        self._groups = len(family.group_tiers)
        self._kept: dict[int, Matrix] = {}
        self._fits = 8 * len(family.tiers) * family.length**2 <= ROOM

    def batches(self) -> list[range]:
        """Part the components into runs, each of groups or of cells, that are worked together."""
        size = max(BATCH // self.family.length**2, 1)
        kinds = range(self._groups), range(self._groups, len(self.family.tiers))
        return [kind[at : at + size] for kind in kinds for at in range(0, len(kind), size)]

    def assembled(self) -> tuple[Blocks, dict[int, Matrix]]:
        """Return f's precision, and that times its estimate."""
        blocks: Blocks = {}
        right = np.zeros((self._groups, self.family.length))
        batches = self.batches()
        for first in range(0, len(batches), BATCHES):
            for batch, stack in each(self.of, batches[first : first + BATCHES]).items():
                if not self.cells(batch):
                    blocks |= {
                        key: {key: precision.copy()}
                        for key, precision in zip(batch, stack, strict=True)
                    }
                for cell, precision in zip(self.cells(batch), stack, strict=False):
                    data = self.family.cells[cell]
                    right[list(data.groups)] += precision @ data.centred
                    for one, other in combinations_with_replacement(data.groups, 2):
                        _add(blocks, one, other, precision)
        return blocks, dict(enumerate(right[..., None]))

    def cells(self, batch: range) -> range:
        """Return the numbers of the cells whose own components these are."""
        return range(max(batch.start - self._groups, 0), max(batch.stop - self._groups, 0))

    def _covariances(self, batch: range) -> Matrix:
        variances, rows = self._variances, slice(batch.start, batch.stop)
        return covariances(self.units, variances.usual[rows], variances.shocks[rows])

    def own_covariance(self, cell: int) -> Matrix:
        """Return the covariance of a cell's own component, with what is free."""
        free, number = self.family.cells[cell].free, self._groups + cell
        return np.asarray(self._covariances(range(number, number + 1))[0] + free @ free.T)

    def group_covariance(self, group: int) -> Matrix:
        """Return the covariance of a group's component."""
        return np.asarray(self._covariances(range(group, group + 1))[0])

    def shared_response(self, cell: int) -> Matrix:
        """Return the response of a cell's signal to an error in f."""
        data, precision = self.family.cells[cell], self.of_cell(cell)
        response = data.sampling_covariance() @ precision
        if (blank := np.isnan(data.logs)).any():
            own_covariance = self.own_covariance(cell)
            response[blank] = np.eye(len(blank))[blank] - own_covariance[blank] @ precision
        return response

    def of_cell(self, cell: int) -> Matrix:
        """Return one cell's P."""
        number = self._groups + cell
        return np.asarray(self.of(range(number, number + 1))[0])

    def of(self, batch: range) -> Matrix:
        """Invert groups' covariances, or those of cells' data less f. Keep them if all fit."""
        if len(self._kept.get(batch.start, ())) >= len(batch):
            return self._kept[batch.start][: len(batch)]
        matrices = self._covariances(batch)
        cells = [self.family.cells[number] for number in self.cells(batch)]
        if cells:
            cv = np.array([cell.cv for cell in cells])
            sampling = np.array([cell.error.correlations(self.family.length) for cell in cells])
            sampling *= cv[:, :, None]
            matrices += np.multiply(sampling, cv[:, None, :], out=sampling)
            free = np.zeros((*cv.shape, max(cell.free.shape[1] for cell in cells)))
            for columns, cell in zip(free, cells, strict=True):
                columns[:, : cell.free.shape[1]] = cell.free
            matrices += free @ free.swapaxes(1, 2).copy()
        # A blank period gets a row and column of the identity, which the inverse leaves apart.
        blank = np.isnan([cell.logs for cell in cells]).reshape(-1, self.family.length)
        member, period = np.nonzero(blank)
        matrices[member, period, :] = 0.0
        matrices[member, :, period] = 0.0
        matrices[member, period, period] = 1.0
        matrices = inverses(matrices)
        matrices[member, period, period] = 0.0
        if self._fits:
            self._kept |= {number: matrices[at:] for at, number in enumerate(batch)}
        return matrices


def _add(blocks: Blocks, one: int, other: int, precision: Matrix) -> None:
    """A block that only one cell has is that cell's own precision, which is never changed."""
    block = blocks[one].get(other)
    if block is None:
        blocks[one][other] = blocks[other][one] = precision
    elif block.base is None:
        block += precision
    else:
        blocks[one][other] = blocks[other][one] = block + precision

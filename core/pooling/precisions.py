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
        self._groups = len(family.group_levels)
        self._kept: dict[int, Matrix] = {}
        self._fits = 8 * len(family.levels) * family.length**2 <= ROOM

    def batches(self) -> list[range]:
        """Part the components into runs, each of groups or of cells, that are worked together."""
        size = max(BATCH // self.family.length**2, 1)
        kinds = range(self._groups), range(self._groups, len(self.family.levels))
        return [kind[at : at + size] for kind in kinds for at in range(0, len(kind), size)]

    def assembled(self) -> tuple[Blocks, dict[int, Matrix]]:
        """Return f's precision, and that times its estimate."""
        blocks: Blocks = {}
        right = np.zeros((self._groups, self.family.length))
        batches = self.batches()
        for first in range(0, len(batches), BATCHES):
            for batch, stack in each(self.of, batches[first : first + BATCHES]).items():
                if not self.cells(batch):
                    blocks |= {key: {key: it.copy()} for key, it in zip(batch, stack, strict=True)}
                for cell, precision in zip(self.cells(batch), stack, strict=False):
                    known = self.family.cells[cell]
                    right[list(known.groups)] += precision @ known.centred
                    for one, other in combinations_with_replacement(known.groups, 2):
                        _add(blocks, one, other, precision)
        return blocks, dict(enumerate(right[..., None]))

    def cells(self, batch: range) -> range:
        """Return the numbers of the cells whose own components these are."""
        return range(max(batch.start - self._groups, 0), max(batch.stop - self._groups, 0))

    def _covariances(self, batch: range) -> Matrix:
        given, own = self._variances, slice(batch.start, batch.stop)
        return covariances(self.units, given.usual[own], given.shocks[own])

    def own_covariance(self, cell: int) -> Matrix:
        """Return the covariance of a cell's own component, with what is free."""
        free, number = self.family.cells[cell].free, self._groups + cell
        return np.asarray(self._covariances(range(number, number + 1))[0] + free @ free.T)

    def group_covariance(self, group: int) -> Matrix:
        """Return the covariance of a group's component."""
        return np.asarray(self._covariances(range(group, group + 1))[0])

    def shared_response(self, cell: int) -> Matrix:
        """Return the response of a cell's signal to an error in f."""
        known, precision = self.family.cells[cell], self.of_cell(cell)
        response = known.sampling_covariance() @ precision
        if (blank := np.isnan(known.logs)).any():
            own = self.own_covariance(cell)
            response[blank] = np.eye(len(blank))[blank] - own[blank] @ precision
        return response

    def of_cell(self, cell: int) -> Matrix:
        """Return one cell's P."""
        number = self._groups + cell
        return np.asarray(self.of(range(number, number + 1))[0])

    def of(self, batch: range) -> Matrix:
        """Invert groups' covariances, or those of cells' data less f. Keep them if all fit."""
        if len(self._kept.get(batch.start, ())) >= len(batch):
            return self._kept[batch.start][: len(batch)]
        found = self._covariances(batch)
        cells = [self.family.cells[it] for it in self.cells(batch)]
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

"""The conditioning step for independent errors of unit variance, under many sparse constraints."""

import numpy as np
from scipy.sparse import csr_array, diags_array, eye_array
from scipy.sparse.linalg import splu

from trueup.core.arrays import Vector

_REFINEMENTS = 40


class Projection:
    """The shortest solutions of `matrix @ u = gaps`, whose rows may be redundant or empty.

    Redundant rows make the normal equations singular. `ridge` on their unit diagonal lets them be
    factored, and refinement then takes its effect out again. `step` and `tangent` also take a
    column for each of several problems.
    """

    def __init__(self, matrix: csr_array, ridge: float) -> None:
        lengths = np.sqrt(matrix.power(2) @ np.ones(matrix.shape[1]))
        self.empty = lengths == 0
        self._scales = np.divide(1.0, lengths, out=np.zeros(len(lengths)), where=~self.empty)
        self._rows = csr_array(diags_array(self._scales) @ matrix)
        self._rows.eliminate_zeros()
        self._columns = self._rows.T.tocsr()
        gram = self._rows @ self._columns + ridge * eye_array(len(lengths))
        self._factor = splu(
            gram.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True}
        )

    def multipliers(self, gaps: Vector) -> Vector:
        """Return the weight of each row in `step`."""
        return np.asarray(self._scales * self._factor.solve(gaps * self._scales))

    def step(self, gaps: Vector) -> Vector:
        """Return the shortest solution, without refinement."""
        return np.asarray(self._columns @ self._factor.solve((gaps.T * self._scales).T))

    def shortest(self, gaps: Vector) -> Vector:
        """Return the shortest solution, or the nearest to one where there is none."""
        return self._nearest(np.zeros(self._rows.shape[1]), gaps * self._scales, _REFINEMENTS)

    def tangent(self, direction: Vector, refinements: int = _REFINEMENTS) -> Vector:
        """Return the part of a direction that disturbs no constraint."""
        return self._nearest(direction, 0.0, refinements)

    def _nearest(self, point: Vector, targets: Vector | float, refinements: int) -> Vector:
        left = targets - self._rows @ point
        floor = 1e-15 * np.abs(point).max()
        for _ in range(refinements):
            before = np.abs(left).max()
            point = point + self._columns @ self._factor.solve(left)
            left = targets - self._rows @ point
            if not floor < np.abs(left).max() < 0.9 * before:
                break
        return point

"""The quadratic form of Stuckey, Zhang and McLaren (2004, 3.1), minimised under sparse constraints.

The unknowns are the standardised changes u = √π (new - old), series after series.
"""

import numpy as np
from scipy.linalg import cho_solve_banded, cholesky_banded
from scipy.sparse import csr_array, diags_array, eye_array
from scipy.sparse.linalg import splu

from trueup.core.arrays import Mask, Vector

_RIDGE = 1e-13
"""Lets redundant constraints be factored. Refinement takes its effect out again."""
_REFINEMENTS = 40
_CONVERGED = 1e-10
_MOST_STEPS = 20_000


class Projection:
    """The shortest solutions of `matrix @ u = gaps`, whose rows may be redundant or empty."""

    def __init__(self, matrix: csr_array) -> None:
        lengths = np.sqrt(matrix.multiply(matrix).sum(axis=1))
        self._scales = np.divide(1.0, lengths, out=np.zeros(len(lengths)), where=lengths > 0)
        self._rows = csr_array(diags_array(self._scales) @ matrix)
        self._columns = self._rows.T.tocsr()
        gram = self._rows @ self._columns + _RIDGE * eye_array(len(lengths))
        self._factor = splu(
            gram.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True}
        )

    def shortest(self, gaps: Vector) -> Vector:
        """Return the shortest solution, or the nearest to one where there is none."""
        return self._nearest(np.zeros(self._rows.shape[1]), gaps * self._scales)

    def tangent(self, direction: Vector) -> Vector:
        """Return the part of a direction that disturbs no constraint."""
        return self._nearest(direction, np.zeros(len(self._scales)))

    def _nearest(self, point: Vector, targets: Vector) -> Vector:
        left = targets - self._rows @ point
        floor = 1e-15 * np.abs(point).max()
        for _ in range(_REFINEMENTS):
            before = np.abs(left).max()
            point = point + self._columns @ self._factor.solve(left)
            left = targets - self._rows @ point
            if not floor < np.abs(left).max() < 0.9 * before:
                break
        return point


def smoothest(projection: Projection, start: Vector, follows: Mask, movement: float) -> Vector:
    """Minimise u'(λD'D + (1 - λ)I)u (3.18) among the solutions, of which `start` is one.

    `follows` marks the unknowns that come a period after the one before. With λ = 1 each run is
    anchored at its start (3.12); otherwise the start is free (3.13).

    Conjugate gradients run within the constraints. The penalty's own inverse would be an exact
    preconditioner if the series' shares were constant, and adjusted series' shares nearly are.
    """
    links = movement * follows
    diagonal = 1 - movement + links + np.append(links[1:], 0.0) + (movement == 1) * ~follows
    penalty = diags_array([-links[1:], diagonal, -links[1:]], offsets=[-1, 0, 1]).tocsr()
    factor = cholesky_banded(np.array([-links, diagonal]))
    point, direction, previous = start, np.zeros(len(start)), 1.0
    enough = _CONVERGED**2 * (start @ (penalty @ start))
    residual = -projection.tangent(penalty @ start)
    for _ in range(_MOST_STEPS):
        guess = projection.tangent(cho_solve_banded((factor, False), residual, check_finite=False))
        progress = float(residual @ guess)
        if progress <= enough:
            return point
        direction = guess + progress / previous * direction
        bent = penalty @ direction
        step = progress / (direction @ bent)
        point, previous = point + step * direction, progress
        residual = projection.tangent(residual - step * bent)
    raise ArithmeticError("the post-adjustment of movements did not converge")

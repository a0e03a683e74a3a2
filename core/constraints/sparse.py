"""The smallest change to some figures that meets sparse, possibly redundant, equalities."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.sparse import csr_array, diags_array
from scipy.sparse.csgraph import connected_components

from trueup.core.arrays import Indices, Mask, Vector
from trueup.core.constraints.descent import descend
from trueup.core.constraints.errors import ConflictError
from trueup.core.constraints.projection import Projection

TOLERANCE = 2e-13
"""The share of its terms' absolute sum by which a row may be missed."""

RIDGE = 1e-12
_REFINEMENTS = 60


@dataclass(frozen=True)
class LeastChange:
    """Minimise `u' penalty u`, where the figures are `start + scales * u`.

    `rows` times the figures must equal `targets` where `equal`, and elsewhere not exceed them. A
    figure with a scale of zero is fixed. No penalty means the identity.
    """

    start: Vector
    scales: Vector
    rows: csr_array
    targets: Vector
    equal: Mask
    penalty: csr_array | None = None

    def misses(self, figures: Vector) -> Vector:
        """Return each row's excess over its target, as a share of the size of its terms."""
        sizes = abs(self.rows) @ np.maximum(np.abs(figures), np.abs(self.start))
        # Terms that all start at zero have no size of their own to measure rounding error by.
        nothing = abs(self.rows) @ np.abs(self.start) == 0
        sizes = sizes + np.abs(self.targets) + nothing * 1e-6 * np.abs(self.start).max(initial=0.0)
        return np.asarray((self.rows @ figures - self.targets) / np.where(sizes > 0, sizes, 1.0))

    def as_equalities(self, active: Mask) -> "LeastChange":
        """Keep some rows, as equalities."""
        equal = np.ones(np.count_nonzero(active), dtype=bool)
        return replace(self, rows=self.rows[active], targets=self.targets[active], equal=equal)

    def standardised(self) -> tuple[csr_array, Vector]:
        """Return the rows in terms of `u` at unit length, and their lengths: 0 if all is fixed."""
        rows = csr_array(self.rows @ diags_array(self.scales))
        rows.eliminate_zeros()
        lengths = np.sqrt(rows.power(2) @ np.ones(rows.shape[1]))
        return csr_array(diags_array(1 / np.where(lengths > 0, lengths, 1.0)) @ rows), lengths

    def conflict(self, weights: Vector) -> ConflictError:
        """Describe a sum of rows in which all that can move cancels, by its worst linked set."""
        gaps = weights * (self.targets - self.rows @ self.start)
        involved = np.flatnonzero(np.abs(weights) > 1e-3 * np.abs(weights).max())
        labels = linked(self.rows[involved][:, self.scales > 0])[0]
        rows = involved[labels == np.abs(np.bincount(labels, gaps[involved])).argmax()]
        return ConflictError(rows, float(abs(gaps[rows].sum()) / np.abs(weights[rows]).max()))


def linked(rows: csr_array) -> tuple[Indices, Indices]:
    """Label the rows and the columns of a matrix by the independent block that each is in."""
    size, (heads, tails) = sum(rows.shape), rows.nonzero()
    graph = csr_array((np.ones(len(heads)), (heads, tails + rows.shape[0])), shape=(size, size))
    labels = np.asarray(connected_components(graph, directed=False)[1], dtype=np.int64)
    return labels[: rows.shape[0]], labels[rows.shape[0] :]


def meet_equalities(problem: LeastChange) -> Vector:
    """Solve a problem, taking every row as an equality.

    With A the rows times the scales, the shortest change is u = A' (A A')⁻¹ gaps. Under a penalty,
    conjugate gradients go on from there, in the directions that disturb no row.
    """
    if (np.abs(problem.misses(problem.start)) <= TOLERANCE).all():
        return problem.start
    projection = Projection(csr_array(problem.rows @ diags_array(problem.scales)), RIDGE)
    figures = _nearest(problem, projection, problem.start)
    if problem.penalty is None:
        return figures
    change = (figures - problem.start) / np.where(problem.scales > 0, problem.scales, 1.0)
    tangent = partial(projection.tangent, refinements=2)
    change = descend(problem.penalty, change, tangent, 1e-26 * float(change @ change))
    return _nearest(problem, projection, problem.start + problem.scales * change)


def _nearest(problem: LeastChange, projection: Projection, figures: Vector) -> Vector:
    """Return the closest figures that meet the rows, each relative to the size of its own terms."""
    misses = np.abs(problem.misses(figures))
    if (broken := np.flatnonzero(projection.empty & (misses > TOLERANCE))).size:
        raise problem.conflict((np.arange(len(misses)) == broken[0]).astype(float))
    worst = np.inf
    for _ in range(_REFINEMENTS):
        gaps = problem.targets - problem.rows @ figures
        figures = figures + problem.scales * projection.step(gaps)
        before, worst = worst, np.abs(problem.misses(figures)).max()
        if worst <= TOLERANCE / 100 or worst > 0.9 * before:
            break
    if worst <= TOLERANCE:
        return figures
    # What least squares leaves over is a sum of rows that nothing can move. One step of inverse
    # iteration clears it of rounding error.
    raise problem.conflict(projection.multipliers(problem.targets - problem.rows @ figures))

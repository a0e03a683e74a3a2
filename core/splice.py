"""Join newly estimated series on to figures that must not change.

A series' offset is its old figure less its new estimate. Most of one period's offset is that
period's own error, so only the part that has lasted is carried across the join.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, diags_array, eye_array, kron, vstack
from scipy.sparse.linalg import lsmr

from trueup.core.arrays import Mask, Matrix, Vector
from trueup.core.classification.structure import Classification, as_matrix
from trueup.core.constraints.dense import Prior
from trueup.core.constraints.errors import InfeasibleError
from trueup.core.constraints.projection import Projection

_LEAST_SPREAD = 1e-3
"""A series' spread is at least this share of the largest relative offset of any series."""
_HIGHEST_TOTALS_SCALE = 1e-2
"""In `mended`, a total that is no part of another has its standard deviation scaled by this."""
_PROJECTION_TOLERANCE = 1e-13


def completed(offsets: Matrix, present: Mask, classification: Classification) -> Matrix:
    """Fill in the offsets that are NaN, so that each period's offsets add up.

    With the classification's rows C, each period's free offsets take the shortest of the moves that
    minimise |C (offsets + move)|. At first only the totals are free. The series that are not
    `present`, such as those yet to start, then take what is left, and the others come last.
    """
    filled, unknown = np.nan_to_num(offsets), np.isnan(offsets)
    totals = classification.is_total[:, None]
    for free in (unknown & totals, unknown & (totals | ~present), unknown):
        for period in np.flatnonzero(free.any(axis=0)):
            free_series = np.flatnonzero(free[:, period])
            rows = classification.matrix[list(classification.at(int(period)))]
            free_terms = rows[:, free_series]
            has_free_term = np.diff(free_terms.indptr) > 0
            gaps = (rows @ filled[:, period]) * has_free_term
            largest = np.abs(gaps).max(initial=0.0)
            if largest > 1e-14 * np.abs(filled[:, period]).max():  # It is more than rounding.
                steps = 10 * len(free_series) + 50
                move = lsmr(free_terms, -gaps / largest, atol=1e-15, btol=1e-15, maxiter=steps)[0]
                filled[free_series, period] += largest * move
    return filled


class Lasting(NamedTuple):
    """Each series' lasting offset and its offsets' spread about that, as shares of its size.

    Both are taken from `shares`, which has the offsets over the sizes, by series and period, and is
    NaN where they are not known.
    """

    share: Vector
    spread: Vector

    @classmethod
    def around(cls, shares: Matrix, period: int, year: int) -> "Lasting":
        """Take the year nearest a period: its median, and its root mean square about that.

        A series that has no offsets in that year gets zero for both.
        """
        first = max(min(period - year // 2, shares.shape[1] - year), 0)
        nearby = shares[:, first : first + year]
        nearby = np.where(np.isnan(nearby).all(axis=1, keepdims=True), 0.0, nearby)
        median = np.nanmedian(nearby, axis=1)
        largest = np.nanmax(np.abs(nearby), axis=1)
        spread = np.sqrt(np.nanmean((nearby - median[:, None]) ** 2, axis=1))
        spread = np.maximum(spread, _LEAST_SPREAD * largest.max())
        return cls(share=median, spread=np.where(largest > 1e-12, spread, 0.0))

    @classmethod
    def at_end(cls, shares: Matrix, year: int) -> "Lasting":
        """Take the last year, but keep the share between zero and the last known one.

        To carry more than the last offset would make a step at the join.
        """
        last_period = shares.shape[1] - 1
        median, spread = cls.around(shares, last_period, year)
        last_known = last_period - np.isfinite(shares)[:, ::-1].argmax(axis=1)
        last_share = np.nan_to_num(shares[np.arange(len(shares)), last_known])
        share = median.clip(np.minimum(last_share, 0), np.maximum(last_share, 0))
        return cls(share=share, spread=spread)


def adding_up(offsets: Vector, errors: Vector, rows: csr_array) -> Vector:
    """Move one period's offsets so that they add up.

    The move minimises Σ (move / errors)², subject to rows @ (offsets + move) = 0.
    """
    gaps = -(rows @ offsets)
    if not gaps.any():
        return offsets
    projection = Projection(csr_array(rows @ diags_array(errors)), _PROJECTION_TOLERANCE)
    return np.asarray(offsets + errors * projection.shortest(gaps))


def keeping_sums(offsets: Matrix, fixed: int, spans: Matrix, rho: float) -> Matrix:
    """Move each series' offsets after the first `fixed` periods, to sum to zero over each span.

    The move is that of an AR(1) process which is known to be zero in the last fixed period. For
    periods i and j steps after that, and the `spans` S:

        V[i, j] = rho^|i - j| - rho^(i + j)
        move = -V S' (S V S')⁻¹ S offsets

    Every series takes the same linear map, so whatever added up before still does.
    """
    if not len(spans):
        return offsets
    offsets = offsets.copy()
    count = offsets.shape[1] - fixed
    steps = np.arange(1, count + 1)
    covariance = rho ** np.abs(steps[:, None] - steps) - rho ** (steps[:, None] + steps)
    no_diffuse_terms = np.zeros((count, 0))
    prior = Prior(np.zeros(count), covariance, no_diffuse_terms)
    gain = prior.gain(spans[:, fixed:], np.zeros(len(spans)))
    sizes = np.abs(offsets).sum(axis=1, keepdims=True)
    for _ in range(2):  # The second pass removes the rounding error of the first.
        offsets[:, fixed:] -= offsets @ spans.T @ gain.T
    missed = np.abs(offsets @ spans.T) > 1e-9 * sizes
    if missed.any():
        raise InfeasibleError(np.flatnonzero(missed.any(axis=0)).tolist())
    return offsets


def mended(
    values: Matrix,
    fixed: Mask,
    classification: Classification,
    spans: Sequence[tuple[int, int, int]],
) -> Matrix:
    """Make the cells that are not `fixed` add up again, keeping some series' sums over spans.

    Offsets that added up before the join need not after it, if the classification changes there.
    The moves minimise Σ move² / |value|, so parts give way by size. The highest totals hardly move,
    and keep their smooth join. Each of `spans` is a series, a first period and a last period.
    """
    size, length = values.shape
    cells, matrix = np.nan_to_num(values).ravel(), classification.matrix
    has_all_figures = np.isfinite(matrix @ values)
    has_free_cell = abs(matrix) @ (~fixed).astype(float) > 0
    enforced = classification.holding(length) & has_all_figures & has_free_cell
    rows = csr_array(kron(matrix, eye_array(length), format="csr"))[np.flatnonzero(enforced)]
    gaps = -(rows @ cells)
    if not (np.abs(gaps) > 1e-12 * (abs(rows) @ np.abs(cells))).any():
        return values
    sums = [
        {series * length + period: 1.0 for period in range(first, last + 1)}
        for series, first, last in spans
    ]
    is_part = np.isin(np.arange(size), [part for parts in classification.parts for part in parts])
    deviations = np.where(fixed, 0.0, np.sqrt(np.abs(cells)).reshape(values.shape))
    deviations[~is_part] *= _HIGHEST_TOTALS_SCALE
    scales = deviations.ravel()
    constraints = csr_array(vstack([rows, as_matrix(sums, values.size)]) @ diags_array(scales))
    targets = np.append(gaps, np.zeros(len(sums)))
    moves = scales * Projection(constraints, _PROJECTION_TOLERANCE).shortest(targets)
    return np.asarray(values + moves.reshape(values.shape))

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
"""The least that a series' offsets are taken to vary, over the most that any series' do."""


def completed(offsets: Matrix, present: Mask, classification: Classification) -> Matrix:
    """Fill the NaN offsets so that all add up, even those of series that are yet to start.

    Totals take what they can, then series that are not `present`, and only then the others.
    """
    filled, unknown = np.nan_to_num(offsets), np.isnan(offsets)
    totals = classification.is_total[:, None]
    for free in (unknown & totals, unknown & (totals | ~present), unknown):
        for t in np.flatnonzero(free.any(axis=0)):
            columns = np.flatnonzero(free[:, t])
            rows = classification.matrix[list(classification.at(int(t)))]
            terms = rows[:, columns]
            gaps = (rows @ filled[:, t]) * (np.diff(terms.indptr) > 0)
            size = np.abs(gaps).max(initial=0.0)
            if size > 1e-14 * np.abs(filled[:, t]).max():
                steps = 10 * len(columns) + 50
                solution = lsmr(terms, -gaps / size, atol=1e-15, btol=1e-15, maxiter=steps)
                filled[columns, t] += size * solution[0]
    return filled


class Lasting(NamedTuple):
    """Each series' lasting offset and its offsets' spread about that, as shares of its size."""

    share: Vector
    spread: Vector

    @classmethod
    def around(cls, shares: Matrix, period: int, year: int) -> "Lasting":
        """Take the median over the year that is nearest a period. What is not known is NaN."""
        first = max(min(period - year // 2, shares.shape[1] - year), 0)
        near = shares[:, first : first + year]
        near = np.where(np.isnan(near).all(axis=1, keepdims=True), 0.0, near)
        share, largest = np.nanmedian(near, axis=1), np.nanmax(np.abs(near), axis=1)
        spread = np.sqrt(np.nanmean((near - share[:, None]) ** 2, axis=1))
        spread = np.maximum(spread, _LEAST_SPREAD * largest.max())
        return cls(share, np.where(largest > 1e-12, spread, 0.0))

    @classmethod
    def at_end(cls, shares: Matrix, year: int) -> "Lasting":
        """Go no further than the last offset, since more would make a step at the join."""
        share, spread = cls.around(shares, shares.shape[1] - 1, year)
        latest = shares.shape[1] - 1 - np.isfinite(shares)[:, ::-1].argmax(axis=1)
        last = np.nan_to_num(shares[np.arange(len(shares)), latest])
        return cls(share.clip(np.minimum(last, 0), np.maximum(last, 0)), spread)


def adding_up(offsets: Vector, errors: Vector, rows: csr_array) -> Vector:
    """Move one period's offsets, by their squared errors, so that every row sums to zero."""
    if not (gaps := -(rows @ offsets)).any():
        return offsets
    projection = Projection(csr_array(rows @ diags_array(errors)), 1e-13)
    return np.asarray(offsets + errors * projection.shortest(gaps))


def keeping_sums(offsets: Matrix, fixed: int, spans: Matrix, rho: float) -> Matrix:
    """Bend each row of offsets after its first `fixed`, as an AR(1) would, to sum to 0 over spans.

    Every row takes the same linear map, so whatever added up before still does.
    """
    if not len(spans):
        return offsets
    offsets, steps = offsets.copy(), np.arange(1, offsets.shape[1] - fixed + 1)
    covariance = rho ** np.abs(steps[:, None] - steps) - rho ** (steps[:, None] + steps)
    prior = Prior(0.0 * steps, covariance, np.zeros((len(steps), 0)))
    gain = prior.gain(spans[:, fixed:], np.zeros(len(spans)))
    sizes = np.abs(offsets).sum(axis=1, keepdims=True)
    for _ in range(2):
        offsets[:, fixed:] -= offsets @ spans.T @ gain.T
    if (missed := np.abs(offsets @ spans.T) > 1e-9 * sizes).any():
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
    The highest totals keep their smooth join, and their parts give way by size.
    """
    size, length = values.shape
    old, matrix = np.nan_to_num(values).ravel(), classification.matrix
    wanted = classification.holding(length) & np.isfinite(matrix @ values)
    wanted &= abs(matrix) @ (~fixed).astype(float) > 0
    rows = csr_array(kron(matrix, eye_array(length), format="csr"))[np.flatnonzero(wanted)]
    gaps = -(rows @ old)
    if not (np.abs(gaps) > 1e-12 * (abs(rows) @ np.abs(old))).any():
        return values
    sums = [
        dict.fromkeys(range(row * length + a, row * length + b + 1), 1.0) for row, a, b in spans
    ]
    is_part = np.isin(np.arange(size), [part for parts in classification.parts for part in parts])
    scales = (
        np.sqrt(np.abs(old)).reshape(values.shape) * ~fixed * np.where(is_part, 1, 1e-2)[:, None]
    ).ravel()
    both = csr_array(vstack([rows, as_matrix(sums, values.size)]) @ diags_array(scales))
    moves = scales * Projection(both, 1e-13).shortest(np.append(gaps, np.zeros(len(sums))))
    return np.asarray(values + moves.reshape(values.shape))

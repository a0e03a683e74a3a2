"""Join newly estimated series on to figures that must not change.

Every series' offset from its new estimate is carried across the join by the same linear map, so
whatever added up before still does.
"""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array, diags_array, eye_array, kron, vstack
from scipy.sparse.linalg import lsmr

from trueup.core.arrays import Mask, Matrix
from trueup.core.classification.structure import Classification, as_matrix
from trueup.core.constraints.dense import Prior
from trueup.core.constraints.errors import InfeasibleError
from trueup.core.constraints.projection import Projection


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
                found = lsmr(terms, -gaps / size, atol=1e-15, btol=1e-15, maxiter=steps)
                filled[columns, t] += size * found[0]
    return filled


def carried(offsets: Matrix, length: int, spans: Matrix, rho: float) -> Matrix:
    """Extend each row of offsets to `length` periods, fading at `rho`, to sum to 0 over spans."""
    fixed, steps = offsets.shape[1], np.arange(1, length - offsets.shape[1] + 1)
    whole = np.hstack([offsets, offsets[:, -1:] * rho**steps])
    if len(spans):
        covariance = rho ** np.abs(steps[:, None] - steps) - rho ** (steps[:, None] + steps)
        prior = Prior(0.0 * steps, covariance, np.zeros((len(steps), 0)))
        gain = prior.gain(spans[:, fixed:], np.zeros(len(spans)))
        for _ in range(2):
            whole[:, fixed:] -= whole @ spans.T @ gain.T
        missed = np.abs(whole @ spans.T) > 1e-9 * np.abs(whole).sum(axis=1, keepdims=True)
        if missed.any():
            raise InfeasibleError(np.flatnonzero(missed.any(axis=0)).tolist())
    return whole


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
    is_part = np.isin(np.arange(size), [it for parts in classification.parts for it in parts])
    scales = (
        np.sqrt(np.abs(old)).reshape(values.shape) * ~fixed * np.where(is_part, 1, 1e-2)[:, None]
    ).ravel()
    both = csr_array(vstack([rows, as_matrix(sums, values.size)]) @ diags_array(scales))
    moves = scales * Projection(both, 1e-13).shortest(np.append(gaps, np.zeros(len(sums))))
    return np.asarray(values + moves.reshape(values.shape))

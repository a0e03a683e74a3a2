"""Join newly estimated series on to figures that must not change.

Every series' offset from its new estimate is carried across the join by the same linear map, so
whatever added up before still does.
"""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.linalg import lsmr

from trueup.core.arrays import Matrix
from trueup.core.conditioning import Infeasible, Prior


def completed(offsets: Matrix, present: Matrix, rows: csr_array) -> Matrix:
    """Fill the NaN offsets of series that are `present` with the least that satisfy the rows."""
    filled = np.nan_to_num(offsets)
    unknown = np.isnan(offsets) & ~np.isnan(present)
    for t in np.flatnonzero(unknown.any(axis=0)):
        usable = rows[np.flatnonzero(np.isfinite(rows @ present[:, t]))]
        gaps, columns = usable @ filled[:, t], np.flatnonzero(unknown[:, t])
        if gaps.any():
            size = np.abs(gaps).max()
            found = lsmr(
                usable[:, columns],
                -gaps / size,
                atol=1e-15,
                btol=1e-15,
                maxiter=10 * len(columns) + 50,
            )
            filled[columns, t] = size * found[0]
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
            raise Infeasible(np.flatnonzero(missed.any(axis=0)).tolist())
    return whole

"""A quadratic programme, by Clarabel's interior-point method."""

from typing import NamedTuple

import clarabel  # type: ignore[import-untyped]
import numpy as np
from scipy import sparse

from trueup.core.arrays import Mask, Vector

MOST_ITERATIONS = 200


class Optimum(NamedTuple):
    """The best point, with each row's price and whether it binds. `failure` says why it is not."""

    point: Vector
    prices: Vector
    binding: Mask
    failure: str


def minimise(
    penalty: sparse.csr_array, rows: sparse.csr_array, targets: Vector, equalities: int
) -> Optimum:
    """Minimise `u' penalty u`. The first rows must equal their targets, and the rest not exceed."""
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_iter, settings.max_threads = False, MOST_ITERATIONS, 1
    settings.tol_gap_abs = settings.tol_gap_rel = 1e-12
    solution = clarabel.DefaultSolver(
        sparse.csc_matrix(sparse.triu(penalty)),
        np.zeros(rows.shape[1]),
        sparse.csc_matrix(rows),
        targets,
        [clarabel.ZeroConeT(equalities), clarabel.NonnegativeConeT(len(targets) - equalities)],
        settings,
    ).solve()
    prices, solved = np.array(solution.z), "Solved" in str(solution.status)
    failure = (
        "" if solved else f"its status was {solution.status} after {solution.iterations} iterations"
    )
    return Optimum(np.array(solution.x), prices, prices > np.array(solution.s), failure)

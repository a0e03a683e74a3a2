"""What a classical method makes of errors in its table: its derivative, without the limits.

A figure that rests on a limit is no better known for that, so limits are left out.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.sparse import csr_array, diags_array, eye_array
from scipy.sparse.linalg import splu

from trueup.core.arrays import Mask, Matrix
from trueup.core.balancing.methods import METHODS, denton_problem
from trueup.core.balancing.table import BalancingTable
from trueup.core.balancing.yielding import settling
from trueup.core.classification.structure import connected
from trueup.core.constraints.descent import descend
from trueup.core.constraints.projection import Projection
from trueup.core.constraints.sparse import RIDGE, LeastChange

SMOOTHEST = 0.05
"""About the penalty of the slowest change that annual sums allow. It only speeds the search."""

CONVERGED = 1e-9


def derivative(table: BalancingTable, method: str, uncertain: Mask) -> Callable[[Matrix], Matrix]:
    """Return the step from errors in the cells, by series, period and replicate, to the result's.

    A cell that is not `uncertain` has no error.
    """
    unlimited = replace(table.limits, shown=np.zeros(table.values.shape, dtype=bool))
    table = replace(table, limits=unlimited)
    problem, ratios = _linearised(table, method)
    summing = table.sums.matrix(table.values.shape)
    settle = settling(table, np.append(uncertain, summing @ uncertain.ravel() > 0))
    least_change, present = _least_change(problem), np.isfinite(table.values)

    def step(errors: Matrix) -> Matrix:
        cells = (errors * present[:, :, None]).reshape(present.size, -1)
        figures = ratios * settle(np.vstack([cells, summing @ cells]))
        figures += problem.scales[:, None] * least_change(-(problem.rows @ figures))
        return np.asarray(table.structure.completion @ figures[: present.size]).reshape(
            errors.shape
        )

    return step


def known_after(table: BalancingTable, known: Mask) -> Mask:
    """Say which results have standard errors: those that no cell without one can move."""
    present, length = np.isfinite(table.values), table.values.shape[1]
    lacking = np.asarray((present & ~known).any(axis=1))
    moves = (present & (table.alterability > 0)).any(axis=1)
    rows = table.structure.rows
    tied = (np.unique(cells // length) for cells in np.split(rows.indices, rows.indptr[1:-1]))
    labels = connected([series[(moves | lacking)[series]] for series in tied], len(present))
    spoilt = present & np.isin(labels, labels[lacking])[:, None]
    reached = abs(table.structure.completion) @ spoilt.ravel() > 0
    return np.asarray(table.structure.known & ~reached.reshape(present.shape))


def level_shifts(table: BalancingTable, balanced: Matrix) -> Matrix:
    """Return the shifts of the levels that no annual sum holds, which Denton's method makes.

    Such a shift is fitted to the series' own noise, so it counts as an error of that size.
    """
    sizes = np.nan_to_num(np.abs(table.values))
    shifts = np.nansum(balanced - table.values, axis=1)
    shifts[table.sums.series] = 0
    cells = sizes * (shifts / np.where(sizes.any(axis=1), sizes.sum(axis=1), 1))[:, None]
    return np.asarray(table.structure.completion @ cells.ravel()).reshape(cells.shape)


def _linearised(table: BalancingTable, method: str) -> tuple[LeastChange, Matrix]:
    """Return the least change that a small gap gets, and the factor on each figure's own error.

    A figure that is scaled in proportion has its error scaled with it.
    """
    start, result = table.figures, METHODS[method](table)
    ratios = np.divide(result, start, np.ones(len(start)), where=start != 0)
    if method == "denton":
        problem = denton_problem(table)
        proportional = np.isclose(problem.scales, np.sqrt(table.alterabilities) * np.abs(start))
        return problem, np.where(proportional, ratios, 1.0)[:, None]
    sizes = np.abs(result if method == "ipf" else start)
    return table.problem(np.sqrt(table.alterabilities * sizes)), ratios[:, None]


def _least_change(problem: LeastChange) -> Callable[[Matrix], Matrix]:
    """Return what closes columns of gaps in the rows, in units of the problem's scales."""
    if not problem.rows.shape[0]:
        return lambda gaps: np.zeros((len(problem.scales), gaps.shape[1]))
    projection = Projection(csr_array(problem.rows @ diags_array(problem.scales)), RIDGE)
    if (penalty := problem.penalty) is None:
        return projection.step
    inverse = splu((penalty + SMOOTHEST * eye_array(penalty.shape[0])).tocsc()).solve
    tangent = partial(projection.tangent, refinements=1)

    def smoothest(gaps: Matrix) -> Matrix:
        start = projection.step(gaps)
        return descend(
            penalty, start, tangent, CONVERGED**2 * float(np.vdot(start, start)), inverse
        )

    return smoothest

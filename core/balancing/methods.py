"""Raking, iterative proportional fitting and multivariate Denton, which differ in their penalty.

Each meets the table's constraints. With y a figure, x its result and a its alterability, they
minimise the sum of

    raking    (x - y)² / (a |y|)
    ipf       |y| (r log r - r + 1) / a,  where r = x / y
    denton    (u[t] - u[t-1])²,  where u = (x - y) / (|y| √a)
"""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array, diags_array, vstack

from trueup.core.arrays import Matrix, Vector
from trueup.core.balancing.table import BalancingTable
from trueup.core.constraints.errors import ConflictError, NotConvergedError
from trueup.core.constraints.inequalities import solve
from trueup.core.constraints.sparse import LeastChange

MOST_FITTINGS = 60

BalancingMethod = Callable[[BalancingTable], Vector]


def balance(table: BalancingTable, method: BalancingMethod) -> Matrix:
    """Return the balanced cells, or raise `InfeasibleError` or `NotConvergedError`."""
    try:
        return table.cells(method(table))
    except ConflictError as conflict:
        raise table.infeasible(conflict) from None


def least_squares(table: BalancingTable) -> Vector:
    """Take the alterabilities as variances."""
    return solve(table.problem(np.sqrt(table.alterabilities)))


def raking(table: BalancingTable) -> Vector:
    """Regression raking as in G-Series: a figure's variance is its alterability times its size."""
    return solve(table.problem(np.sqrt(table.alterabilities * np.abs(table.figures))))


def ipf(table: BalancingTable) -> Vector:
    """Find the limit of iterative proportional fitting, which keeps signs and odds ratios.

    That limit minimises the sum of `(x log(x / start) - x) / alterability`. Newton's method reaches
    it in a few steps, each a raking, and takes weights and inequalities, which scaling cannot.
    """
    start = table.figures
    problem = table.problem(np.sqrt(table.alterabilities * np.abs(start)))
    movable, logs = problem.scales > 0, np.zeros(len(start))
    for step in range(MOST_FITTINGS):
        current, scales = start * np.exp(logs), problem.scales * np.exp(logs / 2)
        try:
            figures = solve(replace(problem, start=current * (1 - logs), scales=scales))
        except (ConflictError, NotConvergedError):
            if not step:
                raise
            break
        if (np.abs(figures - current) <= 1e-7 * np.abs(current) + 1e-13 * np.abs(start)).all():
            return np.where(figures * start < 0, 0.0, figures)
        logs[movable] += np.clip(figures[movable] / current[movable] - 1, -2, 1)
    _require_signs_can_stay(problem)
    raise NotConvergedError(f"proportional fitting did not settle in {MOST_FITTINGS} iterations")


def _require_signs_can_stay(problem: LeastChange) -> None:
    """Raise `ConflictError` if the rows can be met only by changing some figure's sign."""
    signs = csr_array(diags_array(-np.sign(problem.start)))[problem.scales > 0]
    count = signs.shape[0]
    try:
        solve(
            replace(
                problem,
                rows=csr_array(vstack([problem.rows, signs])),
                targets=np.append(problem.targets, np.zeros(count)),
                equal=np.append(problem.equal, np.zeros(count, dtype=bool)),
            )
        )
    except ConflictError as conflict:
        original_rows = conflict.rows[conflict.rows < len(problem.targets)]
        raise ConflictError(original_rows, conflict.gap) from None


def denton(table: BalancingTable) -> Vector:
    """Minimise the squared changes in every series' proportional adjustment, all at once."""
    return solve(denton_problem(table))


def denton_problem(table: BalancingTable) -> LeastChange:
    """State what `denton` minimises.

    This is Di Fonzo and Marini's simultaneous method, with a free start. A series that changes sign
    is adjusted additively, relative to its mean size. A zero stays zero and is stepped over.
    """
    values, present = np.nan_to_num(table.values), np.isfinite(table.values)
    changes_sign = np.asarray((values > 0).any(axis=1) & (values < 0).any(axis=1))
    mean_sizes = np.abs(values).sum(axis=1) / np.maximum(present.sum(axis=1), 1)
    sizes = np.where(changes_sign[:, None] & present, mean_sizes[:, None], np.abs(values))
    scales = np.append(sizes, np.abs(table.sums.values)) * np.sqrt(table.alterabilities)

    cells = np.flatnonzero(sizes)
    same_series = np.diff(cells // values.shape[1]) == 0
    movable = csr_array(diags_array((scales > 0).astype(float)))
    steps = movable[cells[1:][same_series]] - movable[cells[:-1][same_series]]
    roughness = steps.T @ steps
    # An alterable sum, or a series of one period, has no movement, so its own change counts.
    lone = (scales > 0) & (roughness.diagonal() == 0)
    penalty = csr_array(roughness + diags_array(lone.astype(float)))
    return table.problem(scales, penalty)


METHODS: Mapping[str, BalancingMethod] = {"denton": denton, "raking": raking, "ipf": ipf}

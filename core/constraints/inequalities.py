"""The smallest change that also meets inequalities.

An interior-point solver finds which of them bind. Those are then met as equalities, so that every
row holds to rounding error and not to that solver's tolerance.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from trueup.core.arrays import Mask, Vector
from trueup.core.constraints.errors import ConflictError, NotConvergedError
from trueup.core.constraints.programme import minimise
from trueup.core.constraints.sparse import TOLERANCE, LeastChange, linked, meet_equalities

_MOST_ROUNDS = 20
_FAR = 1e4
"""An inequality with this many times more room than the largest gap is left out at first."""


def solve(problem: LeastChange) -> Vector:
    """Return the best figures, or raise `ConflictError` or `NotConvergedError`."""
    figures = _with_active(problem, problem.equal)
    broken = ~problem.equal & (problem.misses(figures) > TOLERANCE)
    if not broken.any():
        return figures
    movable = problem.scales > 0
    links = problem.rows @ sparse.diags_array(movable.astype(float))
    if problem.penalty is not None:
        links = sparse.vstack([links, problem.penalty])
    links = sparse.csr_array(links)
    links.eliminate_zeros()
    row_labels, labels = linked(links)
    row_labels, figures = row_labels[: len(broken)], figures.copy()
    for label in dict.fromkeys(row_labels[broken].tolist()):
        rows = np.flatnonzero(row_labels == label)
        terms = problem.rows[rows]
        used = np.union1d(terms.indices, np.flatnonzero(labels == label))
        block = LeastChange(
            problem.start[used],
            problem.scales[used],
            terms[:, used],
            problem.targets[rows],
            problem.equal[rows],
            None if problem.penalty is None else problem.penalty[used][:, used],
        )
        try:
            figures[used] = _solve_block(block)
        except ConflictError as conflict:
            raise ConflictError(rows[conflict.rows], conflict.gap) from None
    return figures


def _with_active(problem: LeastChange, active: Mask) -> Vector:
    try:
        return meet_equalities(problem.as_equalities(active))
    except ConflictError as conflict:
        raise ConflictError(np.flatnonzero(active)[conflict.rows], conflict.gap) from None


def _solve_block(problem: LeastChange) -> Vector:
    if not problem.scales.any():
        raise problem.conflict(np.ones(len(problem.targets)))
    near, binding = _interior_point(problem, _FAR)
    if (problem.misses(near) > 1e-7).any():
        near, binding = _interior_point(problem, np.inf)
    try:
        return _polished(problem, binding)
    except ConflictError:
        # An inequality with almost no room was taken to bind. Mend the solver's own answer.
        try:
            return _polished(replace(problem, start=near, penalty=None), problem.equal)
        except ConflictError:
            raise _diagnosis(problem, "its answer could not be made exact") from None


def _polished(problem: LeastChange, binding: Mask) -> Vector:
    for _ in range(_MOST_ROUNDS):
        figures = _with_active(problem, binding)
        broken = ~binding & (problem.misses(figures) > TOLERANCE)
        if not broken.any():
            return figures
        binding = binding | broken
    raise NotConvergedError(f"the limits that bind were still changing after {_MOST_ROUNDS} rounds")


def _interior_point(problem: LeastChange, far: float) -> tuple[Vector, Mask]:
    """Return nearly the best figures, and the rows that bind there."""
    rows, lengths = problem.standardised()
    live, movable = lengths > 0, problem.scales > 0
    room = (problem.targets - problem.rows @ problem.start) / np.where(live, lengths, 1.0)
    unit = np.where(problem.equal, np.abs(room), -room)[live].max()
    equal = np.flatnonzero(live & problem.equal)
    order = np.append(equal, np.flatnonzero(live & ~problem.equal & (room < far * unit)))
    penalty = sparse.eye_array(len(movable)) if problem.penalty is None else problem.penalty
    penalty = sparse.csr_array(penalty)[movable][:, movable]
    optimum = minimise(penalty, rows[order][:, movable], room[order] / unit, len(equal))
    if optimum.failure:
        raise _diagnosis(problem, optimum.failure)
    figures, binding = problem.start.copy(), problem.equal.copy()
    figures[movable] += problem.scales[movable] * unit * optimum.point
    binding[order] |= optimum.binding
    return figures, binding


def _diagnosis(problem: LeastChange, status: str) -> Exception:
    """Find the least by which the inequalities must be broken. Its prices name the culprits."""
    terms, equal = problem.rows[:, problem.scales > 0], problem.equal
    room = problem.targets - problem.rows @ problem.start
    unit = np.where(equal, np.abs(room), -room).max()
    excess = -sparse.eye_array(len(room), format="csr")[:, ~equal]
    rows = sparse.csr_array(sparse.hstack([terms, excess]))
    costs = np.repeat([0.0, 1.0], [terms.shape[1], excess.shape[1]])
    relaxation = linprog(  # type: ignore[call-overload]  # The stubs omit sparse matrices.
        costs,
        rows[~equal],
        room[~equal] / unit,
        rows[equal],
        room[equal] / unit,
        bounds=[(0 if cost else None, None) for cost in costs],
    )
    if not relaxation.success or not relaxation.fun:
        return NotConvergedError(f"the solver for the limits failed: {status}")
    prices = np.zeros(len(room))
    prices[~equal], prices[equal] = relaxation["ineqlin"].marginals, relaxation["eqlin"].marginals
    return problem.conflict(prices)

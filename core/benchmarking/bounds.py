"""Keep a benchmarked series within bounds while it still meets its benchmarks.

A quadratic programme finds which periods rest on a bound. The method itself then solves with those
periods pinned, so the benchmarks are met to rounding error and not to a solver's tolerance.
"""

import clarabel  # type: ignore[import-untyped]
import numpy as np
from scipy import sparse

from trueup.core.arrays import Vector
from trueup.core.benchmarking.benchmarks import Benchmarks
from trueup.core.benchmarking.method import Method
from trueup.core.conditioning import Infeasible, Quadratic


class OutOfBounds(Infeasible):
    """No series within the bounds meets the benchmarks. `rows` are those most to blame."""


def within_bounds(
    method: Method, benchmarks: Benchmarks, result: Vector, lower: float, upper: float
) -> Vector:
    """Return the method's best series within the bounds, given its best without them."""
    if lower <= result.min() and result.max() <= upper:
        return result
    means, tolerance = benchmarks.values / benchmarks.counts, 1e-12 * np.abs(result).max()
    impossible = benchmarks.binding & ((means < lower - tolerance) | (means > upper + tolerance))
    if impossible.any():
        raise OutOfBounds(np.flatnonzero(impossible).tolist())
    pins = np.full(len(result), np.nan)
    for attempt in range(30):
        # A method that is not quadratic is approximated afresh a few times; then pins only accrue.
        found = (
            _resting(method.quadratic(result), benchmarks, lower, upper) if attempt < 5 else pins
        )
        if attempt >= 5 or (attempt and np.array_equal(found, pins, equal_nan=True)):
            outside = (result < lower - tolerance) | (result > upper + tolerance)
            if not outside.any():
                return np.where(np.isnan(pins), np.clip(result, lower, upper), pins)
            found = np.where(outside, np.clip(result, lower, upper), pins)
        pins = found
        try:
            result = method.solve(benchmarks.pinned(pins))
        except Infeasible as infeasible:
            raise OutOfBounds([row for row in infeasible.rows if row < len(benchmarks)]) from None
    raise OutOfBounds([])


def _resting(quadratic: Quadratic, benchmarks: Benchmarks, lower: float, upper: float) -> Vector:
    """Return the bound on which each period rests at the optimum, and NaN for the others."""
    rows, periods = benchmarks.terms
    spans = sparse.csr_array(
        (benchmarks.weights[rows], (rows, periods)), shape=(len(benchmarks), benchmarks.length)
    )
    # Each benchmark's miss is a further unknown, of unit variance.
    misses = sparse.diags_array(np.sqrt(benchmarks.slack))
    blocks = [sparse.hstack([spans @ quadratic.loading, misses])]
    limits = [benchmarks.values - spans @ quadratic.mean]
    sides = [(sign, bound) for sign, bound in ((-1, lower), (1, upper)) if np.isfinite(bound)]
    for sign, bound in sides:
        nothing = sparse.csr_array((benchmarks.length, len(benchmarks)))
        blocks.append(sparse.hstack([sign * quadratic.loading, nothing]))
        limits.append(sign * (bound - quadratic.mean))
    matrix = sparse.vstack(blocks)
    norms = np.sqrt(np.asarray(matrix.power(2).sum(axis=1)).ravel())
    norms = np.where(norms > 0, norms, norms.max())
    scaled = np.concatenate(limits) / norms
    count, settings = len(benchmarks), clarabel.DefaultSettings()
    size = max(np.abs(scaled[:count]).max(initial=0.0), -scaled[count:].min())
    settings.verbose = False
    settings.tol_gap_abs = settings.tol_gap_rel = 1e-12
    penalty = sparse.block_diag([quadratic.precision, sparse.eye_array(count)])
    solution = clarabel.DefaultSolver(
        sparse.csc_matrix(sparse.triu(penalty)),
        np.zeros(matrix.shape[1]),
        sparse.csc_matrix(sparse.diags_array(1 / norms) @ matrix),
        np.minimum(scaled / size, 1e6),
        [clarabel.ZeroConeT(count), clarabel.NonnegativeConeT(len(scaled) - count)],
        settings,
    ).solve()
    prices, room = np.array(solution.z), np.array(solution.s)
    if "Solved" not in str(solution.status):
        blame = np.abs(prices[:count])
        raise OutOfBounds(np.flatnonzero(blame > 0.1 * blame.max(initial=0.0)).tolist())
    pins = np.full(benchmarks.length, np.nan)
    for (_, bound), resting in zip(
        sides, np.split((prices > room)[count:], len(sides)), strict=True
    ):
        pins[resting] = bound
    return pins

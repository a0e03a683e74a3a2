"""Keep a benchmarked series within bounds while it still meets its benchmarks.

A quadratic programme finds which periods rest on a bound. The method itself then solves with those
periods pinned, so the benchmarks are met to rounding error and not to a solver's tolerance.
"""

from contextlib import suppress

import numpy as np
from scipy import sparse

from trueup.core.arrays import Mask, Vector
from trueup.core.benchmarking.method import Method
from trueup.core.constraints.benchmarks import Benchmarks
from trueup.core.constraints.dense import Quadratic
from trueup.core.constraints.errors import InfeasibleError, OutOfBoundsError
from trueup.core.constraints.programme import minimise


def within_bounds(
    method: Method, benchmarks: Benchmarks, result: Vector, lower: float, upper: float
) -> Vector:
    """Return the method's best series within the bounds, given its best without them."""
    if lower <= result.min() and result.max() <= upper:
        return result
    means, tolerance = benchmarks.values / benchmarks.counts, 1e-12 * np.abs(result).max()
    impossible = benchmarks.binding & ((means < lower - tolerance) | (means > upper + tolerance))
    if impossible.any():
        raise OutOfBoundsError(np.flatnonzero(impossible).tolist())
    # A benchmark that leaves its periods no room would give the programme no interior.
    forced = np.full(len(result), np.nan)
    for bound in (lower, upper):
        full = benchmarks.binding & (np.abs(means - bound) <= tolerance)
        forced[benchmarks.spans[full].any(axis=0)] = bound
    pins = forced
    for attempt in range(30):
        # A method that is not quadratic is approximated afresh a few times; then pins only accrue.
        accruing = attempt >= 5
        resting = pins if accruing else _resting(method.quadratic(result), benchmarks, lower, upper)
        unchanged = attempt > 0 and np.array_equal(resting, pins, equal_nan=True)
        if accruing or unchanged:
            outside = (result < lower - tolerance) | (result > upper + tolerance)
            if not outside.any():
                return np.where(np.isnan(pins), np.clip(result, lower, upper), pins)
            resting = np.where(outside, np.clip(result, lower, upper), pins)
        pins = np.where(np.isnan(forced), resting, forced)
        try:
            result = method.solve(benchmarks.pinned(pins))
        except InfeasibleError as infeasible:
            raise OutOfBoundsError(
                [row for row in infeasible.rows if row < len(benchmarks)]
            ) from None
    raise OutOfBoundsError([])


def nearest_within(
    start: Vector, movable: Mask, benchmarks: Benchmarks, lower: float, upper: float
) -> Vector:
    """Meet the binding benchmarks within the bounds by the least proportional change.

    It owes nothing to a method, and serves where one loses its way. Each benchmark's multiplier is
    found in turn (Hildreth 1957), which is exact at once for spans that do not overlap.
    """
    binding = benchmarks.where(benchmarks.binding)
    weights = np.where(movable, np.abs(start) + 1e-3 * np.abs(start).mean(), 0.0)
    free = start.copy()
    for _ in range(500):
        for span, value in zip(binding.spans, binding.values, strict=True):
            step = np.where(span > 0, weights, 0.0)
            if step.any():
                free = free + step * _multiplier(free, step, span, value, (lower, upper))
        with suppress(InfeasibleError):
            binding.require_met(free.clip(lower, upper))
            return free.clip(lower, upper)
    raise OutOfBoundsError([])


def _multiplier(
    free: Vector, step: Vector, span: Vector, value: float, bounds: tuple[float, float]
) -> float:
    """Invert a benchmark's sum, which is linear between the points where periods meet a bound."""
    moving = step > 0
    kinks = np.concatenate([(bound - free[moving]) / step[moving] for bound in bounds])
    far = 2 * (abs(value) + span @ np.abs(free)) / (span * step)[moving].min()
    kinks = np.unique(np.append(kinks[np.isfinite(kinks)], [-far, 0.0, far]))
    sums = (free + kinks[:, None] * step).clip(*bounds) @ span
    if not sums[0] - 1e-9 * abs(sums[0]) <= value <= sums[-1] + 1e-9 * abs(sums[-1]):
        raise OutOfBoundsError([])
    return float(np.interp(value, sums, kinks))


def _resting(quadratic: Quadratic, benchmarks: Benchmarks, lower: float, upper: float) -> Vector:
    """Return the bound on which each period rests at the optimum, and NaN for the others."""
    owners, periods = benchmarks.terms
    spans = sparse.csr_array(
        (benchmarks.weights[owners], (owners, periods)), shape=(len(benchmarks), benchmarks.length)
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
    count = len(benchmarks)
    size = max(np.abs(scaled[:count]).max(initial=0.0), -scaled[count:].min())
    penalty = sparse.csr_array(sparse.block_diag([quadratic.precision, sparse.eye_array(count)]))
    rows = sparse.csr_array(sparse.diags_array(1 / norms) @ matrix)
    optimum = minimise(penalty, rows, np.minimum(scaled / size, 1e6), count)
    if optimum.failure:
        blame = np.abs(optimum.prices[:count])
        raise OutOfBoundsError(np.flatnonzero(blame > 0.1 * blame.max(initial=0.0)).tolist())
    pins = np.full(benchmarks.length, np.nan)
    for (_, bound), resting in zip(
        sides, np.split(optimum.binding[count:], len(sides)), strict=True
    ):
        pins[resting] = bound
    return pins

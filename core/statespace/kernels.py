"""The compiled filter, smoother and likelihood search.

The filter is de Jong's (1991) augmented one, taking observations one at a time. Each diffuse state
and regression coefficient is a further column of data, so the exact-diffuse results follow by
generalised least squares and need no special first steps. Kernels that call each other share this
file, because numba's cache does not notice a change in another.

Legend: n periods, m states, T transition, Q shock covariance, Z loadings, P predicted covariance,
F innovation variance, K = P Z' / F, r and N the smoother's score and information, theta the
variances, S a factor of P = S S'. A matrix for each period is stacked by rows: period t starts at
row t * m.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

from trueup.core.arrays import Indices, Mask, Matrix, Vector
from trueup.core.statespace.lanes import (
    LANES,
    TILE,
    load,
    nought,
    ones,
    plus,
    read,
    store,
    times,
    total,
    transpose_tile,
    write,
)

Places = NDArray[np.uint32]
"""Unsigned, so that compiled code need not allow for counting from the end."""
Kernel = TypeVar("Kernel", bound=Callable[..., object])

SPREAD = 1
"""The place in theta of a proper variance added to the diffuse states. It keeps F positive and
changes no result. Place 0 holds 1, for shocks of known size."""
FIRST_VARIANCE = 2
DETERMINED = 1e-13
"""The past determines an observation whose F is below this share of the spread."""
CANCELLED = 1e-10
"""A variance that subtraction has brought down to this share of its peak has six digits left."""


def compiled(kernel: Kernel) -> Kernel:
    """Compile on first use, let other threads run meanwhile, and keep the result if it can be."""
    try:
        return cast(Kernel, numba.njit(cache=True, nogil=True, error_model="numpy")(kernel))
    except RuntimeError:  # numba found no folder to write in.
        return cast(Kernel, numba.njit(nogil=True, error_model="numpy")(kernel))


def inlined(kernel: Kernel) -> Kernel:
    """Compile into each caller, without counting references, so it must make no array.

    A call, or an atomic count for each argument, would cost as much as these few steps do.
    `_nrt` is not a public option of numba's, but without it fits took about a fifth longer.
    """
    options: dict[str, Any] = {"forceinline": True, "_nrt": False, "error_model": "numpy"}
    return cast(Kernel, numba.njit(**options)(kernel))


class System(NamedTuple):
    """A model and its data. Row t of `transition` and of `shocks` leads into period t.

    Every state is among the `rows` and among the `columns`, if only with a zero.
    """

    rows: Indices
    columns: Indices
    transition: Matrix
    shock_rows: Places
    shock_columns: Places
    shock_parameters: Places
    shocks: Matrix
    recurring: int  # the shocks that come after these are zero but in the first period
    first: Places  # period t has the observations first[t] to first[t + 1] - 1
    loadings: Matrix
    noise: Vector
    start: Matrix  # each column of data's state before the first observation
    data: Matrix  # the values, then a column for each diffuse state and regressor
    square_root: bool  # whether to use that filter from the outset


@compiled
def _zeros(rows: int, columns: int) -> Matrix:
    return np.zeros((rows, columns))


@compiled
def _padded(rows: int, columns: int) -> Matrix:
    """Return zeros that fill whole tiles and lanes, and start at a cache line."""
    height, width = -(-rows // TILE) * TILE, -(-columns // LANES) * LANES
    room = np.zeros(height * width + 8)
    start = -(np.int64(room.ctypes.data) // 8) % 8
    return room[start : start + height * width].reshape(height, width)


@compiled
def _by_row(rows: Indices, columns: Indices, m: int) -> Places:
    """List T's entries by row: each one's place in T, its column, and 1 + any row that it ends."""
    order, filled = np.zeros((len(rows), 3), np.uint32), 0
    for a in range(m):
        for k in range(len(rows)):
            if rows[k] == a:
                order[filled, 0], order[filled, 1] = k, columns[k]
                filled += 1
        order[filled - 1, 2] = a + 1
    return order


@inlined
def _shock_count(s: System, t: int) -> int:
    return s.recurring if t else len(s.shock_rows)


@inlined
def _advance(order: Places, T: Matrix, t: int, target: Matrix, source: Matrix, c: int) -> None:
    """target = T source, in the lanes from column c."""
    row = nought()
    for k in range(len(order)):
        row = plus(row, T[t, order[k, 0]], load(source, order[k, 1], c))
        if order[k, 2]:
            store(target, order[k, 2] - 1, c, row)
            row = nought()


@inlined
def _sandwich(
    order: Places, T: Matrix, t: int, m: int, P: Matrix, work: tuple[Matrix, Matrix]
) -> None:
    """P = T P T'."""
    for c in range(0, m, LANES):
        _advance(order, T, t, work[0], P, c)
    for a in range(0, m, TILE):
        for b in range(0, m, TILE):
            transpose_tile(work[1], work[0], a, b)
    for c in range(0, m, LANES):
        _advance(order, T, t, P, work[1], c)


@inlined
def _combined(weights: Matrix, i: int, X: Matrix, c: int) -> Any:
    """Return weights[i] @ X, in the lanes from column c."""
    found = nought()
    for a in range(weights.shape[1]):
        if weights[i, a] != 0.0:
            found = plus(found, weights[i, a], load(X, a, c))
    return found


@inlined
def _add_outer(X: Matrix, c: int, weights: Matrix, i: int, lanes: Any) -> None:
    """Add the outer product of weights[i] and `lanes` to X, from column c."""
    for a in range(weights.shape[1]):
        if weights[i, a] != 0.0:
            store(X, a, c, plus(load(X, a, c), weights[i, a], lanes))


@inlined
def _flush(X: Matrix) -> None:
    """Round away what is under 1e-100: arithmetic on subnormal numbers is very slow."""
    for a in range(len(X)):
        store(X, a, 0, plus(plus(load(X, a, 0), 1e-84, ones()), -1e-84, ones()))


@compiled
def _ordinary_gains(s: System, theta: Vector, kept: Matrix) -> tuple[Matrix, Vector, bool]:
    """Carry P itself. The flag says that P stayed semidefinite and no F was lost in rounding."""
    count, m = s.loadings.shape
    T, Z, K, F = s.transition, s.loadings, _zeros(count, m), s.noise.copy()
    P, work, PZ = _padded(m, m), (_padded(m, m), _padded(m, m)), _padded(1, m)
    order, peak = _by_row(s.rows, s.columns, m), _padded(1, m)
    floor, sound = DETERMINED * theta[SPREAD], True
    for t in range(len(T)):
        _sandwich(order, T, t, m, P, work)
        for k in range(_shock_count(s, t)):
            P[s.shock_rows[k], s.shock_columns[k]] += theta[s.shock_parameters[k]] * s.shocks[t, k]
        for a in range(m):
            peak[0, a] = peak[0, a] if peak[0, a] > P[a, a] else P[a, a]
            sound &= P[a, a] + CANCELLED * peak[0, a] >= -floor
        if len(kept):
            for a in range(m):
                for c in range(0, m, LANES):
                    write(kept, t * m + a, c, load(P, a, c))
        for i in range(s.first[t], s.first[t + 1]):
            f, gross = F[i], 0.0
            for c in range(0, m, LANES):
                loading = read(Z, i, c)
                store(PZ, 0, c, _combined(Z, i, P, c))
                f += total(times(load(PZ, 0, c), loading))
                gross += total(times(times(loading, loading), load(peak, 0, c)))
            if f < CANCELLED * gross and abs(f) + 1e-15 * gross > floor:
                sound = False
            F[i] = f if f > floor else np.inf
            for c in range(0, m, LANES):
                gain = plus(nought(), 1.0 / F[i], load(PZ, 0, c))
                write(K, i, c, gain)
                for a in range(m):
                    store(P, a, c, plus(load(P, a, c), -PZ[0, a], gain))
    return K, F, sound


@inlined
def _dot(X: Matrix, a: int, Y: Matrix, b: int) -> float:
    found = 0.0
    for c in range(0, X.shape[1], LANES):
        found += total(times(read(X, a, c), read(Y, b, c)))
    return found


@compiled
def _add_row(target: Matrix, i: int, scale: float, source: Matrix, j: int) -> None:
    for c in range(0, target.shape[1], LANES):
        write(target, i, c, plus(read(target, i, c), scale, read(source, j, c)))


@compiled
def _clear(X: Matrix) -> None:
    for a in range(len(X)):
        for c in range(0, X.shape[1], LANES):
            write(X, a, c, nought())


@compiled
def _append_root(Q: Matrix, S: Matrix) -> bool:
    """Use up Q to write its factor into the right half of S, and say whether Q was semidefinite.

    This is Cholesky with pivoting, which stops at the rank as Tripodis's eigen-root does.
    """
    m, largest = len(Q), 0.0
    rounding = np.zeros(m)
    for a in range(m):
        rounding[a] = 1e-13 * abs(Q[a, a])
    for column in range(m, 2 * m):
        at, pivot = 0, 0.0
        for a in range(m):
            if Q[a, a] > pivot and Q[a, a] > rounding[a]:
                at, pivot = a, Q[a, a]
        if pivot == 0.0:
            break
        if column == m:
            largest = pivot
        for a in range(m):
            S[a, column] = Q[at, a] / np.sqrt(pivot)
        for a in range(m):
            for b in range(m):
                Q[a, b] -= S[a, column] * S[b, column]
    for a in range(m):
        for b in range(m):
            if abs(Q[a, b]) > 1e-7 * largest:
                return False
    return True


@compiled
def _triangulate(wide: Matrix, S: Matrix) -> None:
    """Use up `wide` to make S a triangle with the same S S', by modified Gram-Schmidt."""
    _clear(S)
    for a in range(len(S)):
        S[a, a] = np.sqrt(_dot(wide, a, wide, a))
        if S[a, a] > 1e-140:
            for b in range(a + 1, len(S)):
                S[b, a] = _dot(wide, a, wide, b) / S[a, a]
                _add_row(wide, b, -S[b, a] / S[a, a], wide, a)


@compiled
def _root_gains(s: System, theta: Vector, kept: Matrix) -> tuple[Matrix, Vector]:
    """Carry S, so that P cannot be indefinite (Tripodis 2006, 2.5). An indefinite Q makes F NaN.

    Observations come one at a time, so Potter's rank-one update takes the place of rotations.
    """
    count, m = s.loadings.shape
    Z, K, F = s.loadings, _zeros(count, m), s.noise.copy()
    S, wide, Q, ZS = _zeros(m, 2 * m), _zeros(m, 2 * m), _zeros(m, m), _zeros(count, 2 * m)
    valid = True
    for t in range(len(s.transition)):
        _clear(wide)
        for k in range(len(s.rows)):
            _add_row(wide, s.rows[k], s.transition[t, k], S, s.columns[k])
        _clear(Q)
        for k in range(_shock_count(s, t)):
            Q[s.shock_rows[k], s.shock_columns[k]] += theta[s.shock_parameters[k]] * s.shocks[t, k]
        valid &= _append_root(Q, wide)
        _triangulate(wide, S)
        if len(kept):
            for a in range(m):
                for b in range(m):
                    kept[t * m + a, b] += _dot(S, a, S, b)
        for i in range(s.first[t], s.first[t + 1]):
            for a in range(m):
                _add_row(ZS, i, Z[i, a], S, a)
            f = F[i] + _dot(ZS, i, ZS, i) if valid else np.nan
            F[i] = np.inf if f <= DETERMINED * theta[SPREAD] else f
            shrink = 1.0 / (1.0 + np.sqrt(s.noise[i] / F[i]))
            for a in range(m):
                K[i, a] = _dot(S, a, ZS, i) / F[i]
                _add_row(S, a, -shrink * K[i, a], ZS, i)
    return K, F


@compiled
def gains(s: System, theta: Vector, kept: Matrix) -> tuple[Matrix, Vector, bool]:
    """Return K, F and whether they took the square-root filter. Fill `kept` with each P.

    `kept` may be empty. An observation that the past already determines gets an infinite F, and
    so no weight.
    """
    if not s.square_root:
        K, F, sound = _ordinary_gains(s, theta, kept)
        if sound:
            return K, F, False
    _clear(kept)
    K, F = _root_gains(s, theta, kept)
    return K, F, True


@compiled
def innovations(
    s: System, K: Matrix, F: Vector, start: Matrix, data: Matrix, kept: Matrix
) -> Matrix:
    """Return each column's standardised innovations, and put its filtered states in `kept`."""
    m, width = start.shape
    V, order = _zeros(len(data), width), _by_row(s.rows, s.columns, m)
    A, following = _padded(m, LANES), _padded(m, LANES)
    for c in range(0, width, LANES):
        for a in range(m):
            store(A, a, 0, read(start, a, c))
        for t in range(len(s.transition)):
            if t:
                _advance(order, s.transition, t, following, A, 0)
                A, following = following, A
            for i in range(s.first[t], s.first[t + 1]):
                v = plus(read(data, i, c), -1.0, _combined(s.loadings, i, A, 0))
                _add_outer(A, 0, K, i, v)
                write(V, i, c, plus(nought(), 1.0 / np.sqrt(F[i]), v))
            if t % 32 == 31:
                _flush(A)
            for a in range(m if len(kept) else 0):
                write(kept, t * m + a, c, load(A, a, 0))
    return V


@compiled
def regress(V: Matrix) -> tuple[Matrix, float]:
    """Regress the first column on the others, by Cholesky.

    Return B and the log determinant of the others' cross-product. `V @ B` holds the residuals and
    then an orthonormal basis of the others. A column that repeats earlier ones is zero in B.
    """
    width = V.shape[1]
    S = np.dot(V.T, V)
    B, L = _zeros(width, width), _zeros(width, width)
    logdet = 0.0
    for j in range(1, width):
        pivot = S[j, j]
        for k in range(1, j):
            pivot -= L[j, k] * L[j, k]
        if not pivot > 1e-11 * S[j, j]:
            continue
        logdet += np.log(pivot)
        root = np.sqrt(pivot)
        for a in range(j + 1, width):
            left = S[a, j]
            for k in range(1, j):
                left -= L[a, k] * L[j, k]
            L[a, j] = left / root
        B[j, j] = 1.0 / root
        projection = S[j, 0] / root
        for a in range(1, j):
            for k in range(a, j):
                B[a, j] -= B[a, k] * L[j, k] / root
            projection += B[a, j] * S[a, 0]
        for a in range(1, j + 1):
            B[a, 0] -= B[a, j] * projection
    B[0, 0] = 1.0
    return B, logdet


@compiled
def evaluate(s: System, theta: Vector) -> tuple[float, Matrix, Vector, Matrix, Matrix, bool]:
    """Return the exact-diffuse log-likelihood, K, F, `regress`'s B, `V @ B`, and `gains`' flag."""
    K, F, rooted = gains(s, theta, _zeros(0, 0))
    V = innovations(s, K, F, s.start, s.data, _zeros(0, 0))
    B, deviance = regress(V)
    E = np.dot(V, B)
    for i in range(len(F)):
        deviance += np.log(2 * np.pi * F[i]) + E[i, 0] * E[i, 0]
    for j in range(1, len(B)):
        if B[j, j] != 0.0:
            deviance -= np.log(2 * np.pi)
    return -0.5 * deviance, K, F, B, E, rooted


@compiled
def scores(s: System, K: Matrix, F: Vector, E: Matrix, squares: Matrix) -> Matrix:
    """Return r for each period and each column of standardised innovations.

    Given `squares`, add r' dQ/dtheta r to it, with a row for each theta, and return one column.
    """
    n, m = len(s.transition), K.shape[1]
    kept, order = (
        np.empty((n * m, 1 if len(squares) else E.shape[1])),
        _by_row(s.columns, s.rows, m),
    )
    for c in range(0, E.shape[1], LANES):
        r, earlier = _padded(m, LANES), _padded(m, LANES)
        for t in range(n - 1, -1, -1):
            for i in range(s.first[t + 1] - 1, s.first[t] - 1, -1):
                u = plus(nought(), 1.0 / np.sqrt(F[i]), read(E, i, c))
                _add_outer(r, 0, s.loadings, i, plus(u, -1.0, _combined(K, i, r, 0)))
            if t % 32 == 31:
                _flush(r)
            if not len(squares):
                for a in range(m):
                    write(kept, t * m + a, c, load(r, a, 0))
            elif c == 0:
                for a in range(m):
                    kept[t * m + a, 0] = r[a, 0]
            for k in range(_shock_count(s, t) if len(squares) else 0):
                p = s.shock_parameters[k]
                both = times(load(r, s.shock_rows[k], 0), load(r, s.shock_columns[k], 0))
                store(squares, p, c, plus(load(squares, p, c), s.shocks[t, k], both))
            _advance(order, s.transition, t, earlier, r, 0)
            r, earlier = earlier, r
    return kept


@compiled
def informations(s: System, K: Matrix, F: Vector, traces: Vector, kept: Matrix) -> None:
    """Add tr(N dQ/dtheta), summed over periods, to `traces`, and put each N in `kept`."""
    m, Z = K.shape[1], s.loadings
    N, work, w = _padded(m, m), (_padded(m, m), _padded(m, m)), _padded(1, m)
    order, sums = _by_row(s.columns, s.rows, m), np.zeros(len(s.shock_rows))
    for t in range(len(s.transition) - 1, -1, -1):
        for i in range(s.first[t + 1] - 1, s.first[t] - 1, -1):
            precision = 1.0 / F[i]
            for c in range(0, m, LANES):
                store(w, 0, c, _combined(K, i, N, c))
                precision += total(times(load(w, 0, c), read(K, i, c)))
            for c in range(0, m, LANES):
                store(w, 0, c, plus(load(w, 0, c), -0.5 * precision, read(Z, i, c)))
            for c in range(0, m, LANES):
                loading, lanes = read(Z, i, c), load(w, 0, c)
                for a in range(m):
                    store(N, a, c, plus(plus(load(N, a, c), -Z[i, a], lanes), -w[0, a], loading))
        for k in range(_shock_count(s, t)):
            sums[k] += s.shocks[t, k] * N[s.shock_rows[k], s.shock_columns[k]]
        if len(kept):
            for a in range(m):
                for c in range(0, m, LANES):
                    write(kept, t * m + a, c, load(N, a, c))
        _sandwich(order, s.transition, t, m, N, work)
    for k in range(len(sums)):
        traces[s.shock_parameters[k]] += sums[k]


@compiled
def states(s: System, theta: Vector, start: Matrix, r: Matrix) -> Matrix:
    """Return the smoothed states for each column of r (Koopman 1993)."""
    m, found = len(start), np.empty(r.shape)
    X, following, order = _padded(m, LANES), _padded(m, LANES), _by_row(s.rows, s.columns, m)
    for c in range(0, r.shape[1], LANES):
        for a in range(m):
            store(X, a, 0, read(start, a, c))
        for t in range(len(s.transition)):
            if t:
                _advance(order, s.transition, t, following, X, 0)
                X, following = following, X
            for k in range(_shock_count(s, t)):
                size, a = theta[s.shock_parameters[k]] * s.shocks[t, k], s.shock_rows[k]
                if size != 0.0:
                    score = read(r, t * m + s.shock_columns[k], c)
                    store(X, a, 0, plus(load(X, a, 0), size, score))
            for a in range(m):
                write(found, t * m + a, c, load(X, a, 0))
    return found


@compiled
def working_variates(s: System, r: Matrix, count: int, kept: Matrix) -> Matrix:
    """Return the smoothed observations per unit of each variance, holding r. Keep the states."""
    m = s.loadings.shape[1]
    W, order, unit = (
        _zeros(len(s.loadings), count),
        _by_row(s.rows, s.columns, m),
        _padded(count, count),
    )
    for p in range(count):
        unit[p, p] = 1.0
    for c in range(0, count, LANES):
        X, following = _padded(m, LANES), _padded(m, LANES)
        for t in range(len(s.transition)):
            _advance(order, s.transition, t, following, X, 0)
            X, following = following, X
            for k in range(_shock_count(s, t)):
                p, a = s.shock_parameters[k] - FIRST_VARIANCE, s.shock_rows[k]
                if p >= 0:
                    size = s.shocks[t, k] * r[t * m + s.shock_columns[k], 0]
                    store(X, a, 0, plus(load(X, a, 0), size, load(unit, p, c)))
            for i in range(s.first[t], s.first[t + 1]):
                write(W, i, c, _combined(s.loadings, i, X, 0))
            for a in range(m if len(kept) else 0):
                write(kept, t * m + a, c, load(X, a, 0))
    return W


@compiled
def derivatives(
    s: System, K: Matrix, F: Vector, E: Matrix, count: int
) -> tuple[Vector, Vector, Matrix]:
    """Return the two halves of the score, observed less expected, and the average information.

    The score is Koopman and Shephard's (1992); the information is Gilmour, Thompson and Cullis's
    (1995).
    """
    m, width, nothing = K.shape[1], E.shape[1], _zeros(0, 0)
    traces, squares = np.zeros(count + FIRST_VARIANCE), _padded(count + FIRST_VARIANCE, width)
    r = scores(s, K, F, E, squares)
    informations(s, K, F, traces, nothing)
    V = innovations(s, K, F, _zeros(m, count), working_variates(s, r, count, nothing), nothing)
    information, shared = np.dot(V.T, V), np.dot(V.T, E)
    observed, expected = np.zeros(count), np.zeros(count)
    for p in range(count):
        expected[p] = 0.5 * traces[p + FIRST_VARIANCE]
        observed[p] = 0.5 * squares[p + FIRST_VARIANCE, 0]
        for j in range(1, width):
            expected[p] -= 0.5 * squares[p + FIRST_VARIANCE, j]
        for q in range(count):
            for j in range(1, width):
                information[p, q] -= shared[p, j] * shared[q, j]
            information[p, q] *= 0.5
    return observed, expected, information


@compiled
def _bounded_step(H: Matrix, score: Vector, theta: Vector, free: Mask) -> tuple[Vector, float]:
    """Maximise the quadratic model, and return the step and its predicted gain.

    A variance may fall to zero only from within its own uncertainty of zero. Otherwise it falls at
    most tenfold, since the likelihood is far from quadratic over a longer way.
    """
    count, gain = len(score), 0.0
    step = np.zeros(count)
    for _ in range(500):
        improvement = 0.0
        for p in range(count):
            if free[p] and H[p, p] > 0.0:
                variance, slope = theta[p + FIRST_VARIANCE], score[p]
                for q in range(count):
                    slope -= H[p, q] * step[q]
                floor = -variance if variance * variance * H[p, p] < 0.25 else -0.9 * variance
                moved = max(step[p] + slope / H[p, p], floor)
                change, step[p] = moved - step[p], moved
                improvement += change * (slope - 0.5 * change * H[p, p])
        gain += improvement
        if improvement <= 1e-9 * gain:
            break
    return step, gain


@compiled
def _match_secant(H: Matrix, step: Vector, fall: Vector) -> None:
    """Update H by BFGS, so that it explains the score's fall over the last step."""
    count, modelled, real = len(step), 0.0, 0.0
    pull = np.zeros(count)
    for p in range(count):
        for q in range(count):
            pull[p] += H[p, q] * step[q]
        modelled += step[p] * pull[p]
        real += step[p] * fall[p]
    if 0.1 * modelled < real < 10 * modelled:
        for p in range(count):
            for q in range(count):
                H[p, q] += fall[p] * fall[q] / real - pull[p] * pull[q] / modelled


@compiled
def _lift(theta: Vector, free: Mask, power: float) -> float:
    lift = 0.0
    for p in range(len(free)):
        if power and free[p]:
            lift += power * np.log(theta[p + FIRST_VARIANCE])
    return lift


@compiled
def maximise(
    s: System, start: Vector, free: Mask, power: float, tolerance: float
) -> tuple[Vector, float, bool]:
    """Maximise the likelihood, times each free variance to `power`, by projected Newton steps.

    Return theta, the log of the objective reached, and whether the search settled.
    """
    count = len(free)
    theta, trial = start.copy(), start.copy()
    step, score, fall = np.zeros(count), np.zeros(count), np.zeros(count)
    objective, K, F, _, E, _rooted = evaluate(s, theta)
    objective, gain = objective + _lift(theta, free, power), np.inf
    for _iteration in range(100):
        if not np.isfinite(objective):
            break
        observed, expected, H = derivatives(s, K, F, E, count)
        for p in range(count):
            if power and free[p]:
                observed[p] += power / theta[p + FIRST_VARIANCE]
                H[p, p] += power / theta[p + FIRST_VARIANCE] ** 2
            fall[p] = score[p] - (observed[p] - expected[p])
            score[p] = observed[p] - expected[p]
            # Far from the top, this makes the average information nearly the expected one.
            ratio = np.sqrt(expected[p] / observed[p]) if observed[p] * expected[p] > 0.0 else 1.0
            for q in range(count):
                H[p, q] *= ratio
                H[q, p] *= ratio
        if gain < 0.5:
            _match_secant(H, step, fall)
        step, gain = _bounded_step(H, score, theta, free)
        if gain < tolerance:
            return theta, objective, True
        reached = objective
        for _halving in range(20):
            for p in range(count):
                trial[p + FIRST_VARIANCE] = theta[p + FIRST_VARIANCE] + step[p]
            reached, K, F, _, E, _rooted = evaluate(s, trial)
            reached += _lift(trial, free, power)
            if reached > objective:
                break
            for p in range(count):
                step[p] *= 0.4
        if not reached > objective:
            return theta, objective, gain < 1e-3
        theta, trial, objective = trial, theta, reached
    return theta, objective, False


@compiled
def covariance_band(s: System, K: Matrix, ahead: Matrix, behind: Matrix, lags: int) -> Matrix:
    """Return a target's smoothed covariance with its own past, given the diffuse columns.

    For loadings c, `ahead` is P c and `behind` is c - N P c (de Jong and Mackinnon 1988). Row t of
    the result holds period t - lag in column (t - lag) % (lags + 1).
    """
    n, m = ahead.shape
    band, order = _zeros(n, lags + 1), _by_row(s.rows, s.columns, m)
    for c in range(0, lags + 1, LANES):
        X, following = _padded(m, LANES), _padded(m, LANES)
        for t in range(c, n):
            _advance(order, s.transition, t, following, X, 0)
            X, following = following, X
            lane = t % (lags + 1) - c
            for a in range(m if 0 <= lane < LANES else 0):
                X[a, lane] = ahead[t, a]
            write(band, t, c, _combined(behind, t, X, 0))
            for i in range(s.first[t], s.first[t + 1]):
                _add_outer(X, 0, K, i, plus(nought(), -1.0, _combined(s.loadings, i, X, 0)))
            if t % 32 == 31:
                _flush(X)
    return band


@compiled
def unroll(ring: Matrix, factors: Matrix) -> Matrix:
    """Order `covariance_band`'s columns by lag, and add the band of `factors @ factors.T`."""
    n, width = ring.shape
    band = _zeros(n, width)
    for t in range(n):
        for lag in range(width):
            band[t, lag] = np.nan
            if lag <= t:
                band[t, lag] = ring[t, (t - lag) % width] + _dot(factors, t, factors, t - lag)
    return band


@compiled
def project(loadings: Matrix, X: Matrix) -> Matrix:
    """Multiply each period's loadings into its matrix."""
    n, m = loadings.shape
    result = _zeros(n, X.shape[1])
    for t in range(n):
        for c in range(0, X.shape[1], LANES):
            row = nought()
            for a in range(m):
                if loadings[t, a] != 0.0:
                    row = plus(row, loadings[t, a], read(X, t * m + a, c))
            write(result, t, c, row)
    return result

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
from typing import NamedTuple, TypeVar, cast

import numba
import numpy as np

from trueup.core.arrays import Indices, Mask, Matrix, Vector
from trueup.core.statespace.rows import add_row, clear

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


class System(NamedTuple):
    """A model and its data. Row t of `transition` and of `shocks` leads into period t."""

    rows: Indices
    columns: Indices
    transition: Matrix
    shock_rows: Indices
    shock_columns: Indices
    shock_parameters: Indices
    shocks: Matrix
    first: Indices  # period t has the observations first[t] to first[t + 1] - 1
    loadings: Matrix
    noise: Vector
    start: Matrix  # each column of data's state before the first observation
    data: Matrix  # the values, then a column for each diffuse state and regressor
    square_root: bool  # whether to use that filter from the outset


@compiled
def _zeros(rows: int, columns: int) -> Matrix:
    return np.zeros((rows, columns))


@compiled
def _copy(target: Matrix, at: int, source: Matrix) -> None:
    for a in range(len(source)):
        add_row(target, at + a, 1.0, source, a)


@compiled
def _flush(X: Matrix, start: int, stop: int) -> None:
    """Zero what has decayed to nothing: arithmetic on subnormal numbers is very slow."""
    for a in range(start, stop):
        for b in range(X.shape[1]):
            if abs(X[a, b]) < 1e-100:
                X[a, b] = 0.0


@compiled
def _sandwich(rows: Indices, columns: Indices, T: Matrix, t: int, P: Matrix, work: Matrix) -> None:
    """P = T P T'."""
    clear(work)
    for k in range(len(rows)):
        add_row(work, rows[k], T[t, k], P, columns[k])
    for a in range(len(P)):
        for b in range(a):
            work[a, b], work[b, a] = work[b, a], work[a, b]
    clear(P)
    for k in range(len(rows)):
        add_row(P, rows[k], T[t, k], work, columns[k])


@compiled
def _ordinary_gains(s: System, theta: Vector, kept: Matrix) -> tuple[Matrix, Vector, bool]:
    """Carry P itself. The flag says that P stayed semidefinite and no F was lost in rounding."""
    count, m = s.loadings.shape
    Z, K, F = s.loadings, _zeros(count, m), s.noise.copy()
    P, work, peak = _zeros(m, m), _zeros(m, m), np.zeros(m)
    floor, sound = DETERMINED * theta[SPREAD], True
    for t in range(len(s.transition)):
        _sandwich(s.rows, s.columns, s.transition, t, P, work)
        for k in range(len(s.shock_rows)):
            P[s.shock_rows[k], s.shock_columns[k]] += theta[s.shock_parameters[k]] * s.shocks[t, k]
        for a in range(m):
            peak[a] = peak[a] if peak[a] > P[a, a] else P[a, a]
            sound &= P[a, a] + CANCELLED * peak[a] >= -floor
        if len(kept):
            _copy(kept, t * m, P)
        for i in range(s.first[t], s.first[t + 1]):
            gross = 0.0
            for a in range(m):
                if Z[i, a] != 0.0:
                    add_row(K, i, Z[i, a], P, a)
                    gross += Z[i, a] * Z[i, a] * peak[a]
            f = F[i]
            for a in range(m):
                f += Z[i, a] * K[i, a]
            if f < CANCELLED * gross and abs(f) + 1e-15 * gross > floor:
                sound = False
            F[i] = f if f > floor else np.inf
            weight = 1.0 / F[i]
            for a in range(m):
                add_row(P, a, -K[i, a] * weight, K, i)
            for a in range(m):
                K[i, a] *= weight
    return K, F, sound


@compiled
def _dot(X: Matrix, a: int, Y: Matrix, b: int) -> float:
    total = 0.0
    for c in range(X.shape[1]):
        total += X[a, c] * Y[b, c]
    return total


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
    clear(S)
    for a in range(len(S)):
        S[a, a] = np.sqrt(_dot(wide, a, wide, a))
        if S[a, a] > 1e-140:
            for b in range(a + 1, len(S)):
                S[b, a] = _dot(wide, a, wide, b) / S[a, a]
                add_row(wide, b, -S[b, a] / S[a, a], wide, a)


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
        clear(wide)
        for k in range(len(s.rows)):
            add_row(wide, s.rows[k], s.transition[t, k], S, s.columns[k])
        clear(Q)
        for k in range(len(s.shock_rows)):
            Q[s.shock_rows[k], s.shock_columns[k]] += theta[s.shock_parameters[k]] * s.shocks[t, k]
        valid &= _append_root(Q, wide)
        _triangulate(wide, S)
        if len(kept):
            for a in range(m):
                for b in range(m):
                    kept[t * m + a, b] += _dot(S, a, S, b)
        for i in range(s.first[t], s.first[t + 1]):
            for a in range(m):
                add_row(ZS, i, Z[i, a], S, a)
            f = F[i] + _dot(ZS, i, ZS, i) if valid else np.nan
            F[i] = np.inf if f <= DETERMINED * theta[SPREAD] else f
            shrink = 1.0 / (1.0 + np.sqrt(s.noise[i] / F[i]))
            for a in range(m):
                K[i, a] = _dot(S, a, ZS, i) / F[i]
                add_row(S, a, -shrink * K[i, a], ZS, i)
    return K, F


@compiled
def gains(s: System, theta: Vector, kept: Matrix) -> tuple[Matrix, Vector, bool]:
    """Return K, F and whether they took the square-root filter. Fill `kept` with each P.

    `kept` is zero or empty. An observation that the past already determines gets an infinite F, and
    so no weight.
    """
    if not s.square_root:
        K, F, sound = _ordinary_gains(s, theta, kept)
        if sound:
            return K, F, False
        clear(kept)
    K, F = _root_gains(s, theta, kept)
    return K, F, True


@compiled
def innovations(
    s: System, K: Matrix, F: Vector, start: Matrix, data: Matrix, kept: Matrix
) -> Matrix:
    """Return each column's standardised innovations, and add its filtered states to `kept`."""
    m, width = start.shape
    Z, V = s.loadings, data.copy()
    A, following = start.copy(), _zeros(m, width)
    for t in range(len(s.transition)):
        if t:
            clear(following)
            for k in range(len(s.rows)):
                add_row(following, s.rows[k], s.transition[t, k], A, s.columns[k])
            A, following = following, A
        for i in range(s.first[t], s.first[t + 1]):
            for a in range(m):
                if Z[i, a] != 0.0:
                    add_row(V, i, -Z[i, a], A, a)
            for a in range(m):
                add_row(A, a, K[i, a], V, i)
            weight = 1.0 / np.sqrt(F[i])
            for b in range(width):
                V[i, b] *= weight
        if t % 32 == 31:
            _flush(A, 0, m)
        if len(kept):
            _copy(kept, t * m, A)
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
            total = S[a, j]
            for k in range(1, j):
                total -= L[a, k] * L[j, k]
            L[a, j] = total / root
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
def evaluate(
    s: System, theta: Vector, kept: Matrix
) -> tuple[float, Matrix, Vector, Matrix, Matrix, bool]:
    """Return the exact-diffuse log-likelihood, K, F, `regress`'s B, `V @ B`, and `gains`' flag."""
    K, F, rooted = gains(s, theta, kept)
    V = innovations(s, K, F, s.start, s.data, np.zeros((0, 0)))
    B, deviance = regress(V)
    E = np.dot(V, B)
    for i in range(len(F)):
        deviance += np.log(2 * np.pi * F[i]) + E[i, 0] * E[i, 0]
    for j in range(1, len(B)):
        if B[j, j] != 0.0:
            deviance -= np.log(2 * np.pi)
    return -0.5 * deviance, K, F, B, E, rooted


@compiled
def scores(s: System, K: Matrix, F: Vector, E: Matrix) -> Matrix:
    """Return r for each period and each column of standardised innovations."""
    n, m, width = len(s.transition), K.shape[1], E.shape[1]
    Z, r, u = s.loadings, _zeros(n * m, width), _zeros(len(E), width)
    for t in range(n - 1, -1, -1):
        at = t * m
        if t < n - 1:
            for k in range(len(s.rows)):
                add_row(r, at + s.columns[k], s.transition[t + 1, k], r, at + m + s.rows[k])
        for i in range(s.first[t + 1] - 1, s.first[t] - 1, -1):
            add_row(u, i, 1.0 / np.sqrt(F[i]), E, i)
            for a in range(m):
                add_row(u, i, -K[i, a], r, at + a)
            for a in range(m):
                if Z[i, a] != 0.0:
                    add_row(r, at + a, Z[i, a], u, i)
        if t % 32 == 31:
            _flush(r, at, at + m)
    return r


@compiled
def informations(s: System, K: Matrix, F: Vector, traces: Vector, kept: Matrix) -> None:
    """Add tr(N dQ/dtheta), summed over periods, to `traces`, and each N to `kept`."""
    count, m = K.shape
    Z, N, work, w = s.loadings, _zeros(m, m), _zeros(m, m), _zeros(count, m)
    for t in range(len(s.transition) - 1, -1, -1):
        for i in range(s.first[t + 1] - 1, s.first[t] - 1, -1):
            for a in range(m):
                add_row(w, i, K[i, a], N, a)
            precision = 1.0 / F[i]
            for a in range(m):
                precision += K[i, a] * w[i, a]
            add_row(w, i, -0.5 * precision, Z, i)
            for a in range(m):
                if Z[i, a] != 0.0:
                    add_row(N, a, -Z[i, a], w, i)
                    for b in range(m):
                        N[b, a] -= Z[i, a] * w[i, b]
        for k in range(len(s.shock_rows)):
            traces[s.shock_parameters[k]] += s.shocks[t, k] * N[s.shock_rows[k], s.shock_columns[k]]
        if len(kept):
            _copy(kept, t * m, N)
        _sandwich(s.columns, s.rows, s.transition, t, N, work)


@compiled
def _propagate(s: System, X: Matrix) -> None:
    """Turn each period's shocks into states."""
    m = s.loadings.shape[1]
    for t in range(1, len(s.transition)):
        for k in range(len(s.rows)):
            add_row(X, t * m + s.rows[k], s.transition[t, k], X, (t - 1) * m + s.columns[k])


@compiled
def states(s: System, theta: Vector, start: Matrix, r: Matrix) -> Matrix:
    """Return the smoothed states for each column of r (Koopman 1993)."""
    m, X = len(start), _zeros(len(r), r.shape[1])
    _copy(X, 0, start)
    for t in range(len(s.transition)):
        for k in range(len(s.shock_rows)):
            size = theta[s.shock_parameters[k]] * s.shocks[t, k]
            if size != 0.0:
                add_row(X, t * m + s.shock_rows[k], size, r, t * m + s.shock_columns[k])
    _propagate(s, X)
    return X


@compiled
def working_variates(s: System, r: Matrix, count: int) -> tuple[Matrix, Matrix]:
    """Return the smoothed states and observations per unit of each variance, holding r."""
    m = s.loadings.shape[1]
    X, W = _zeros(len(r), count), _zeros(len(s.loadings), count)
    for t in range(len(s.transition)):
        for k in range(len(s.shock_rows)):
            p = s.shock_parameters[k] - FIRST_VARIANCE
            if p >= 0:
                X[t * m + s.shock_rows[k], p] += s.shocks[t, k] * r[t * m + s.shock_columns[k], 0]
    _propagate(s, X)
    for t in range(len(s.transition)):
        for i in range(s.first[t], s.first[t + 1]):
            for a in range(m):
                if s.loadings[i, a] != 0.0:
                    add_row(W, i, s.loadings[i, a], X, t * m + a)
    return X, W


@compiled
def derivatives(
    s: System, K: Matrix, F: Vector, E: Matrix, count: int
) -> tuple[Vector, Vector, Matrix]:
    """Return the two halves of the score, observed less expected, and the average information.

    The score is Koopman and Shephard's (1992); the information is Gilmour, Thompson and Cullis's
    (1995).
    """
    m, width, nothing = K.shape[1], E.shape[1], np.zeros((0, 0))
    r = scores(s, K, F, E)
    traces = np.zeros(count + FIRST_VARIANCE)
    informations(s, K, F, traces, nothing)
    observed, expected = np.zeros(count), np.zeros(count)
    for k in range(len(s.shock_rows)):
        p = s.shock_parameters[k] - FIRST_VARIANCE
        if p >= 0:
            for t in range(len(s.transition)):
                a, b = t * m + s.shock_rows[k], t * m + s.shock_columns[k]
                explained = 0.0
                for j in range(1, width):
                    explained += r[a, j] * r[b, j]
                observed[p] += 0.5 * s.shocks[t, k] * r[a, 0] * r[b, 0]
                expected[p] -= 0.5 * s.shocks[t, k] * explained
    V = innovations(s, K, F, _zeros(m, count), working_variates(s, r, count)[1], nothing)
    information, shared = np.dot(V.T, V), np.dot(V.T, E)
    for p in range(count):
        expected[p] += 0.5 * traces[p + FIRST_VARIANCE]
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
    total = 0.0
    for p in range(len(free)):
        if power and free[p]:
            total += power * np.log(theta[p + FIRST_VARIANCE])
    return total


@compiled
def maximise(
    s: System, start: Vector, free: Mask, power: float, tolerance: float
) -> tuple[Vector, float, bool]:
    """Maximise the likelihood, times each free variance to `power`, by projected Newton steps.

    Return theta, the log of the objective reached, and whether the search settled.
    """
    count, nothing = len(free), np.zeros((0, 0))
    theta, trial = start.copy(), start.copy()
    step, score, fall = np.zeros(count), np.zeros(count), np.zeros(count)
    objective, K, F, _, E, _rooted = evaluate(s, theta, nothing)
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
            reached, K, F, _, E, _rooted = evaluate(s, trial, nothing)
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
    Z, band, seen = s.loadings, _zeros(n, lags + 1), _zeros(1, lags + 1)
    X, following = _zeros(m, lags + 1), _zeros(m, lags + 1)
    for t in range(n):
        clear(following)
        for k in range(len(s.rows)):
            add_row(following, s.rows[k], s.transition[t, k], X, s.columns[k])
        X, following = following, X
        for a in range(m):
            X[a, t % (lags + 1)] = ahead[t, a]
            add_row(band, t, behind[t, a], X, a)
        for i in range(s.first[t], s.first[t + 1]):
            clear(seen)
            for a in range(m):
                if Z[i, a] != 0.0:
                    add_row(seen, 0, Z[i, a], X, a)
            for a in range(m):
                add_row(X, a, -K[i, a], seen, 0)
        if t % 32 == 31:
            _flush(X, 0, m)
    return band


@compiled
def unroll(ring: Matrix, factors: Matrix) -> Matrix:
    """Order `covariance_band`'s columns by lag, and add the band of `factors @ factors.T`."""
    n, width = ring.shape
    band = _zeros(n, width)
    for t in range(n):
        for lag in range(width):
            total = np.nan
            if lag <= t:
                total = ring[t, (t - lag) % width]
                for j in range(factors.shape[1]):
                    total += factors[t, j] * factors[t - lag, j]
            band[t, lag] = total
    return band


@compiled
def project(loadings: Matrix, X: Matrix) -> Matrix:
    """Multiply each period's loadings into its matrix."""
    n, m = loadings.shape
    result = _zeros(n, X.shape[1])
    for t in range(n):
        for a in range(m):
            if loadings[t, a] != 0.0:
                add_row(result, t, loadings[t, a], X, t * m + a)
    return result

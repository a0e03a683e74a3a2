"""Stationary ARMA processes."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg import solve_discrete_lyapunov

from trueup.core.arrays import Matrix, Vector

_HIGHEST = 0.995
_WORTH_A_TERM = 0.02
CLOSE = 0.05
"""A modelled autocorrelation this near to the design's needs no further terms."""
LONGEST = 26
"""The most terms that a design's process may have. Each is a state of the model."""


@dataclass(frozen=True)
class Arma:
    """u[t] = ar[0] u[t-1] + ... + e[t] + ma[0] e[t-1] + ..."""

    ar: tuple[float, ...] = ()
    ma: tuple[float, ...] = ()

    def times_seasonal(self, seasonal: "Arma", frequency: int) -> "Arma":
        """Multiply both polynomials by those of a process whose lags are years."""

        def product(
            short: Sequence[float], yearly: Sequence[float], sign: int
        ) -> tuple[float, ...]:
            spaced = np.zeros(len(yearly) * frequency + 1)
            spaced[::frequency] = [1, *(sign * value for value in yearly)]
            terms = np.convolve([1, *(sign * value for value in short)], spaced)
            return tuple((sign * terms[1:] + 0.0).tolist())

        return Arma(product(self.ar, seasonal.ar, -1), product(self.ma, seasonal.ma, 1))

    def is_stationary(self) -> bool:
        """Say whether the process has a finite variance."""
        return bool(np.all(np.abs(np.roots([1, *(-value for value in self.ar)])) < 1 - 1e-8))

    def state_form(self) -> tuple[Matrix, Vector]:
        """Return the transition and the response to a shock, u being the first state."""
        size = max(len(self.ar), len(self.ma) + 1)
        transition, response = np.eye(size, k=1), np.zeros(size)
        transition[: len(self.ar), 0] = self.ar
        response[: len(self.ma) + 1] = [1, *self.ma]
        return transition, response

    def autocorrelations(self, length: int) -> Vector:
        """Return the correlations at lags 0 to `length - 1`."""
        return _autocorrelations(self, length).copy()

    def correlations(self, length: int) -> Matrix:
        """Return the correlation matrix of `length` consecutive values, which is read-only."""
        return _correlations(self, length)

    def root(self, length: int) -> Matrix:
        """Return the Cholesky factor of that matrix, which the caller must not change."""
        return _root(self, length)


@lru_cache(maxsize=4)
def _root(process: Arma, length: int) -> Matrix:
    return np.asarray(np.linalg.cholesky(_correlations(process, length)), dtype=float)


@lru_cache(maxsize=64)
def _correlations(process: Arma, length: int) -> Matrix:
    lags = _autocorrelations(process, length)
    return sliding_window_view(np.concatenate([lags[:0:-1], lags]), length)[::-1]


def from_partial_autocorrelations(partials: Sequence[float]) -> tuple[float, ...]:
    """Return autoregressive coefficients, stationary if each partial lies within (-1, 1)."""
    coefficients = np.zeros(0)
    for partial in partials:
        coefficients = np.append(coefficients - partial * coefficients[::-1], partial)
    return tuple(coefficients.tolist())


def matching(correlations: Sequence[float]) -> Arma:
    """Return the ARMA(1,1) that has the first of these autocorrelations, and is nearest the rest.

    Its autocorrelation at lag h is first * decay**(h - 1), where decay is its AR coefficient.
    The first decides the error of a movement, and the others that of an annual sum. Where an
    AR(1) does nearly as well, that is returned.
    """
    given = np.clip(correlations, -_HIGHEST, _HIGHEST)
    first = round(float(given[0]), 3)
    decays = np.linspace(-_HIGHEST, _HIGHEST, 399)
    # u[t] - decay u[t-1] must be an MA(1), whose autocorrelation lies within a half.
    remaining = (first - decays) / (1 + decays**2 - 2 * decays * first)
    decays, remaining = decays[np.abs(remaining) < 0.49], remaining[np.abs(remaining) < 0.49]
    implied = first * np.append(decays, first)[:, None] ** np.arange(len(given))
    misfits = np.sqrt(np.mean((implied - given) ** 2, axis=1))
    best = int(np.argmin(misfits))
    if misfits[-1] - misfits[best] < _WORTH_A_TERM:
        return Arma((first,))
    theta = 2 * remaining[best] / (1 + np.sqrt(1 - 4 * remaining[best] ** 2))
    return Arma((round(float(decays[best]), 3),), (round(float(theta), 3),))


def following(correlations: Sequence[float], tolerance: float = CLOSE) -> Arma:
    """Return `matching`, unless it misses one of the autocorrelations by more than `tolerance`.

    An ARMA(1,1) cannot stop when units leave, or rise again when they return. The shortest
    Yule-Walker autoregression that is `CLOSE` then takes its place, or failing that the nearest.
    """
    given = np.asarray(correlations, dtype=float)

    def misfit(process: Arma) -> float:
        return float(np.abs(process.autocorrelations(len(given) + 1)[1:] - given).max())

    best = matching(correlations)
    least = misfit(best)
    if least <= tolerance:
        return best
    ar = np.zeros(0)
    for order in range(min(len(given), LONGEST)):
        partial = (given[order] - ar @ given[:order][::-1]) / (1 - ar @ given[:order])
        if abs(partial) > _HIGHEST:
            break
        ar = np.append(ar - partial * ar[::-1], partial)
        # Rounded, so that the process does not depend on the last digits of the data's units.
        process = Arma(tuple((ar.round(5) + 0.0).tolist()))
        if process.is_stationary() and (gap := misfit(process)) < least:
            best, least = process, gap
        if least <= CLOSE:
            break
    return best


@lru_cache(maxsize=256)
def _autocorrelations(process: Arma, length: int) -> Vector:
    # The closed form that Trujillo (2007, B.6.8) prints is wrong for ARMA(2,1); this is general.
    transition, response = process.state_form()
    state_covariances = np.asarray(
        solve_discrete_lyapunov(transition, np.outer(response, response))
    )[:, 0]
    covariances = np.zeros(length)
    for lag in range(length):
        covariances[lag], state_covariances = state_covariances[0], transition @ state_covariances
    correlations: Vector = covariances / covariances[0]
    correlations[np.abs(correlations) < 1e-30] = 0.0
    return correlations

"""The autocovariances that a structural model implies, season by season (Tripodis 2006, 3.2)."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache, reduce

import numpy as np

from trueup.core.arrays import Matrix, Vector
from trueup.core.models.specification import SIGNAL, Specification
from trueup.core.statespace import Component

ROUNDING = 1e-9
"""Anything this much smaller than the largest of its kind is zero."""


@dataclass(frozen=True)
class Autocovariances:
    """The second moments of a signal after the lag polynomial `differencing`.

    `per_unit` has them for one unit of each variance. Entry `[r, h]` is the covariance between a
    period of the calendar season `r + 1` and the one `h` periods before. Later lags are zero.
    """

    differencing: Vector
    per_unit: Mapping[str, Matrix]

    def at(self, variances: Mapping[str, float]) -> Matrix:
        """Return the autocovariances at these variances, in which they are linear."""
        return np.asarray(sum(variances[name] * unit for name, unit in self.per_unit.items()))


def autocovariances(specification: Specification, frequency: int) -> Autocovariances:
    """Derive them from the engine's components. The survey error and the effects are left out."""
    signal = replace(specification, log=False, effects=(), error=None, fixed=frozenset())
    return _autocovariances(signal, frequency)


def confounded(specification: Specification, frequency: int) -> tuple[str, ...]:
    """Name the estimated variances that can change together and leave the autocovariances alone.

    The Jacobian is constant, so its rank settles the matter for every value of the variances.
    """
    per_unit = autocovariances(specification, frequency).per_unit
    names = [name for name in per_unit if name not in specification.fixed]
    if not names:
        return ()
    jacobian = np.column_stack([per_unit[name].ravel() for name in names])
    sizes = np.linalg.norm(jacobian, axis=0)
    _, values, directions = np.linalg.svd(jacobian / np.where(sizes > 0, sizes, 1.0))
    unseen = directions[np.count_nonzero(values > ROUNDING * values[0]) :]
    shares = (unseen**2).sum(axis=0)
    return tuple(name for name, share in zip(names, shares, strict=True) if share > ROUNDING)


@lru_cache(maxsize=128)
def _autocovariances(specification: Specification, frequency: int) -> Autocovariances:
    def parts(length: int) -> list[Component]:
        components = specification.model(frequency, length, 0).components
        return [components[name] for name in SIGNAL if name in components]

    factors = [(part.size, _annihilator(part, frequency)) for part in parts(frequency)]
    differencing = reduce(np.convolve, (factor for _, factor in factors))
    # States beyond a component's own polynomial are moving-average terms, which add lags.
    order = len(differencing) - 1 + max(0, *(size - len(factor) for size, factor in factors))
    # Whole years, so many that the last is out of reach of the first state.
    length = frequency * (2 * order // frequency + 2)
    last_year = np.arange(length - frequency, length)[:, None]
    lagging = sum(weight * np.eye(length, k=-lag) for lag, weight in enumerate(differencing))
    per_unit: dict[str, Matrix] = {}
    for part in parts(length):
        weights = np.einsum("ts,sua->uta", lagging, _responses(part, length), optimize=True)
        for name, shock in part.shocks.items():
            covariance = np.tensordot(weights @ shock, weights, axes=([0, 2], [0, 2]))
            band = covariance[last_year, last_year - np.arange(order + 1)]
            band[np.abs(band) < ROUNDING * np.abs(band).max()] = 0.0
            per_unit[name] = per_unit.get(name, 0.0) + band
    return Autocovariances(differencing, per_unit)


def _annihilator(part: Component, frequency: int) -> Vector:
    """Return the lag polynomial that leaves only a component's recent shocks."""
    if part.loading.ndim > 1:  # A state for each season, whose sum over a year is zero.
        return np.ones(frequency)
    # Faddeev and LeVerrier's recursion: eigenvalues would blur the repeated unit roots.
    coefficients, product = [1.0], np.zeros_like(part.transition)
    for power in range(1, part.size + 1):
        product = part.transition @ (product + coefficients[-1] * np.eye(part.size))
        coefficients.append(-np.trace(product) / power)
    polynomial = np.array(coefficients)
    whole = np.round(polynomial) + 0.0
    polynomial = np.where(np.abs(polynomial - whole) < ROUNDING, whole, polynomial)
    return polynomial[: np.flatnonzero(polynomial)[-1] + 1]


def _responses(part: Component, length: int) -> Matrix:
    """Return, in `[t, u]`, the effect on period `t` of a shock to each state in period `u`."""
    responses = np.zeros((length, length, part.size))
    ahead, periods = np.broadcast_to(part.loading, (length, part.size)), np.arange(length)
    for lag in range(length):
        responses[periods[lag:], periods[: length - lag]] = ahead[lag:]
        ahead = ahead @ part.transition
    return responses

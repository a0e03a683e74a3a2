"""The autocovariances that a structural model implies, season by season (Tripodis 2006, 3.2)."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache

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
    """Return the autocovariances of a model's signal, without its survey error and effects.

    Once differenced, the signal is a moving sum of the components' shocks. If w[t, u] is the effect
    on period t of the shocks in period u, and Q is their covariance:

        autocovariance[t, h] = Σ w[t, u] Q w[t - h, u]',    summed over u and the components
    """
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
    norms = np.linalg.norm(jacobian, axis=0)
    _, singular_values, directions = np.linalg.svd(jacobian / np.where(norms > 0, norms, 1.0))
    rank = np.count_nonzero(singular_values > ROUNDING * singular_values[0])
    null_shares = (directions[rank:] ** 2).sum(axis=0)
    return tuple(name for name, share in zip(names, null_shares, strict=True) if share > ROUNDING)


@lru_cache(maxsize=128)
def _autocovariances(specification: Specification, frequency: int) -> Autocovariances:
    def signal_components(length: int) -> list[Component]:
        components = specification.model(frequency, length, 0).components
        return [components[name] for name in SIGNAL if name in components]

    differencing, further_lags = np.ones(1), 0
    for component in signal_components(frequency):
        polynomial = _annihilator(component, frequency)
        differencing = np.convolve(differencing, polynomial)
        # States beyond a component's own polynomial are moving-average terms, which add lags.
        further_lags = max(further_lags, component.size - len(polynomial))
    order = len(differencing) - 1 + further_lags
    # There are so many whole years that the last one does not depend on the first state.
    length = frequency * (2 * order // frequency + 2)
    last_year = np.arange(length - frequency, length)[:, None]
    differences = sum(weight * np.eye(length, k=-lag) for lag, weight in enumerate(differencing))
    per_unit: dict[str, Matrix] = {}
    for component in signal_components(length):
        responses = _responses(component, length)
        # s is a period before differencing, t one after it, u that of the shock, and a its state.
        weights = np.einsum("ts,sua->uta", differences, responses, optimize=True)
        for name, shock in component.shocks.items():
            covariance = np.tensordot(weights @ shock, weights, axes=([0, 2], [0, 2]))
            band = covariance[last_year, last_year - np.arange(order + 1)]
            band[np.abs(band) < ROUNDING * np.abs(band).max()] = 0.0
            per_unit[name] = per_unit.get(name, 0.0) + band
    return Autocovariances(differencing, per_unit)


def _annihilator(component: Component, frequency: int) -> Vector:
    """Return the lag polynomial that leaves only a component's recent shocks.

    That is det(I - T L), for the transition T and the lag L.
    """
    if component.loading.ndim > 1:  # It has a state for each season, and a year of them sums to 0.
        return np.ones(frequency)
    # This is Faddeev and LeVerrier's recursion. `numpy.poly` goes through the eigenvalues, which
    # would blur the repeated unit roots.
    coefficients, product = [1.0], np.zeros_like(component.transition)
    for power in range(1, component.size + 1):
        product = component.transition @ (product + coefficients[-1] * np.eye(component.size))
        coefficients.append(-np.trace(product) / power)
    polynomial = np.array(coefficients)
    integers = np.round(polynomial) + 0.0  # Adding zero turns -0.0 into 0.0.
    polynomial = np.where(np.abs(polynomial - integers) < ROUNDING, integers, polynomial)
    return np.trim_zeros(polynomial, "b")


def _responses(component: Component, length: int) -> Matrix:
    """Return, in `[t, u]`, the effect on period t of a shock to each state in period u.

    That is Z[t] T^(t - u), for the loadings Z and the transition T.
    """
    responses, periods = np.zeros((length, length, component.size)), np.arange(length)
    at_lag = np.broadcast_to(component.loading, (length, component.size))
    for lag in range(length):
        responses[periods[lag:], periods[: length - lag]] = at_lag[lag:]
        at_lag = at_lag @ component.transition
    return responses

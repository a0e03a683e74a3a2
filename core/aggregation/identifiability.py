"""Whether the data could tell apart the parameters of a sum of components (Tripodis 2006, 5.2).

They can if the derivatives of the sum's autocovariances have full rank. The spectrum holds the same
information, and needs no differencing, so the rank is taken of its derivatives.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial.polynomial import polyval
from numpy.typing import NDArray

from trueup.core.arrays import Matrix, Vector
from trueup.core.models.specification import Specification
from trueup.core.statespace import Component

_POINTS = 256
_CIRCLE = np.exp(-1j * np.pi * (np.arange(_POINTS) + 0.5) / _POINTS)
"""Frequencies that miss every seasonal one, where a spectrum would be infinite."""


@dataclass(frozen=True)
class Term:
    """An ARIMA component, whose variance and coefficients are all to be estimated."""

    differences: int = 0
    ar: tuple[float, ...] = ()
    ma: tuple[float, ...] = ()
    variance: float = 1.0

    @property
    def spectrum(self) -> Vector:
        """The spectrum, times 2 pi."""
        ar, ma = self._polynomials
        return np.asarray(self.variance * np.abs(ma / ar / (1 - _CIRCLE) ** self.differences) ** 2)

    @property
    def derivatives(self) -> list[Vector]:
        """The spectrum's derivatives by the log of the variance and by each coefficient."""
        sides = zip(self._polynomials, (self.ar, self.ma), strict=True)
        return [self.spectrum] + [
            2 * self.spectrum * (_CIRCLE ** (lag + 1) / polynomial).real
            for polynomial, given in sides
            for lag in range(len(given))
        ]

    @property
    def _polynomials(self) -> tuple[NDArray[np.complex128], ...]:
        sides = [1.0, *np.negative(self.ar)], [1.0, *self.ma]
        return tuple(np.asarray(polyval(_CIRCLE, side), dtype=complex) for side in sides)


def autocovariances(terms: Sequence[Term], lags: int) -> Vector:
    """Return those of the sum of independent terms, differenced until it is stationary."""
    gain = np.abs(1 - _CIRCLE) ** (2 * max(term.differences for term in terms))
    spectrum = gain * sum(term.spectrum for term in terms)
    return np.asarray((_CIRCLE ** np.arange(lags + 1)[:, None]).real @ spectrum / _POINTS)


def meets_order_condition(terms: Sequence[Term]) -> bool:
    """Apply Hotta's (1989) condition p + d > q, from which one white noise is exempt."""
    failing = [term for term in terms if len(term.ar) + term.differences <= len(term.ma)]
    return len(failing) <= 1 and not any(term.ma for term in failing)


def surplus_parameters(terms: Sequence[Term]) -> int:
    """Count the parameters of a sum of terms beyond those that its autocovariances determine."""
    return _surplus([column for term in terms for column in term.derivatives])


def surplus_variances(parts: Iterable[Specification], frequency: int) -> int:
    """Count likewise for the model that has every part's components.

    Components of one form merge into one, with one variance. Periodic variances are left out.
    """
    distinct: list[Vector] = []
    for part in parts:
        for spectrum in _spectra(part, frequency):
            if not any(_surplus([spectrum, other]) for other in distinct):
                distinct.append(spectrum)
    return _surplus(distinct)


def _spectra(shape: Specification, frequency: int) -> list[Vector]:
    wandering = shape.seasonal == "harrison-stevens"
    plain = replace(shape, periodic=(), seasonal="trigonometric" if wandering else shape.seasonal)
    parts = dict(plain.model(frequency, 1, 0).components)
    if wandering:  # It is the trigonometric form with half the variance in the fastest cycle.
        halved = np.diag(np.append(np.ones(frequency - 2), 0.5))
        parts["seasonal"] = replace(parts["seasonal"], shocks={"seasonal": halved})
    return [
        _spectrum(part, shock)
        for part in parts.values()
        for name, shock in part.shocks.items()
        if name not in shape.fixed
    ]


def _spectrum(part: Component, shock: Matrix) -> Vector:
    response = part.loading @ np.linalg.inv(
        np.eye(part.size) - _CIRCLE[:, None, None] * part.transition
    )
    return np.asarray((response @ shock * response.conj()).sum(axis=1).real)


def _surplus(derivatives: Sequence[Vector]) -> int:
    if not derivatives:
        return 0
    jacobian = np.array(derivatives)
    jacobian /= np.abs(jacobian).sum(axis=0)
    jacobian /= np.linalg.norm(jacobian, axis=1, keepdims=True)
    return len(jacobian) - int(np.linalg.matrix_rank(jacobian, tol=1e-8))

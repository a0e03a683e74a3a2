"""Whether the data could tell apart the parameters of a sum of components (Tripodis 2006, 5.2).

They can if the derivatives of the sum's autocovariances have full rank. The spectrum holds the same
information, and needs no differencing, so the rank is taken of its derivatives.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from trueup.core.arrays import Matrix, Vector
from trueup.core.models.specification import Specification
from trueup.core.statespace import Component

_POINTS = 256
_CIRCLE = np.exp(-1j * np.pi * (np.arange(_POINTS) + 0.5) / _POINTS)
"""Frequencies that miss every seasonal one, where a spectrum would be infinite."""


def surplus_variances(parts: Iterable[Specification], frequency: int) -> int:
    """Count the variances that the data cannot determine, in a model of every part's components.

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

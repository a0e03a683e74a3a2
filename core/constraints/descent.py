"""Minimise a quadratic penalty within linear constraints, by projected conjugate gradients.

A penalty that links periods would fill a direct factorisation in across the whole table.
"""

from collections.abc import Callable

import numpy as np
from scipy.sparse import csr_array

from trueup.core.arrays import Vector
from trueup.core.constraints.errors import NotConvergedError

MOST_ITERATIONS = 20_000

Map = Callable[[Vector], Vector]


def descend(
    penalty: csr_array, start: Vector, tangent: Map, enough: float, precondition: Map | None = None
) -> Vector:
    """Minimise `u' penalty u` from a `start` that meets the constraints.

    `tangent` keeps the part of a direction that disturbs none of them. The search ends when the
    squared gradient, after any preconditioning, is below `enough`. Several columns of starts are
    searched as one.
    """
    point, direction, previous = start, np.zeros(start.shape), 1.0
    residual = -tangent(penalty @ start)
    for _ in range(MOST_ITERATIONS):
        preconditioned = tangent(precondition(residual)) if precondition else residual
        progress = float(np.vdot(residual, preconditioned))
        direction = preconditioned + progress / previous * direction
        gradient_change = penalty @ direction
        curvature = np.vdot(direction, gradient_change)
        if progress <= enough or curvature <= 1e-15 * np.vdot(direction, direction):
            return point
        step = progress / curvature
        point, previous = point + step * direction, progress
        residual = tangent(residual - step * gradient_change)
    raise NotConvergedError(f"movement preservation did not settle in {MOST_ITERATIONS} iterations")

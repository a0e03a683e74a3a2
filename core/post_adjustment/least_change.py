"""The quadratic form of Stuckey, Zhang and McLaren (2004, 3.1), minimised under sparse constraints.

The unknowns are the standardised changes u = √π (new - old), series after series.
"""

import numpy as np
from scipy.linalg import cho_solve_banded, cholesky_banded
from scipy.sparse import diags_array

from trueup.core.arrays import Mask, Vector
from trueup.core.projection import Projection

_CONVERGED = 1e-10
_MOST_STEPS = 20_000


def smoothest(projection: Projection, start: Vector, follows: Mask, movement: float) -> Vector:
    """Minimise u'(λD'D + (1 - λ)I)u (3.18) among the solutions, of which `start` is one.

    `follows` marks the unknowns that come a period after the one before. With λ = 1 each run is
    anchored at its start (3.12); otherwise the start is free (3.13).

    Conjugate gradients run within the constraints. The penalty's own inverse would be an exact
    preconditioner if the series' shares were constant, and adjusted series' shares nearly are.
    """
    links = movement * follows
    diagonal = 1 - movement + links + np.append(links[1:], 0.0) + (movement == 1) * ~follows
    penalty = diags_array([-links[1:], diagonal, -links[1:]], offsets=[-1, 0, 1]).tocsr()
    factor = cholesky_banded(np.array([-links, diagonal]))
    point, direction, previous = start, np.zeros(len(start)), 1.0
    enough = _CONVERGED**2 * (start @ (penalty @ start))
    residual = -projection.tangent(penalty @ start)
    for _ in range(_MOST_STEPS):
        guess = projection.tangent(cho_solve_banded((factor, False), residual, check_finite=False))
        progress = float(residual @ guess)
        if progress <= enough:
            return point
        direction = guess + progress / previous * direction
        bent = penalty @ direction
        step = progress / (direction @ bent)
        point, previous = point + step * direction, progress
        residual = projection.tangent(residual - step * bent)
    raise ArithmeticError("the post-adjustment of movements did not converge")

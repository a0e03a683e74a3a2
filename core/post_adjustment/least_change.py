"""The quadratic form of Stuckey, Zhang and McLaren (2004, 3.1), minimised under sparse constraints.

The unknowns are the standardised changes u = √π (new - old), series after series.
"""

from functools import partial

import numpy as np
from scipy.linalg import cho_solve_banded, cholesky_banded
from scipy.sparse import diags_array

from trueup.core.arrays import Mask, Vector
from trueup.core.constraints.descent import descend
from trueup.core.constraints.projection import Projection

_CONVERGED = 1e-10


def smoothest(projection: Projection, start: Vector, follows: Mask, movement: float) -> Vector:
    """Minimise u'(λD'D + (1 - λ)I)u (3.18) among the solutions, of which `start` is one.

    `follows` marks the unknowns that come a period after the one before. With λ = 1 each run is
    anchored at its start (3.12); otherwise the start is free (3.13).

    Conjugate gradients run within the constraints. The penalty's own inverse would be an exact
    preconditioner if the series' shares were constant, and adjusted series' shares nearly are.
    """
    links = movement * follows  # λ, wherever an unknown is differenced with the one before.
    links_to_next = np.append(links[1:], 0.0)
    diagonal = 1 - movement + links + links_to_next
    if movement == 1:  # Differences alone would leave each run's level free.
        diagonal[~follows] += 1
    penalty = diags_array([-links[1:], diagonal, -links[1:]], offsets=[-1, 0, 1]).tocsr()
    factor = cholesky_banded(np.array([-links, diagonal])), False
    inverse = partial(cho_solve_banded, factor, check_finite=False)
    enough = _CONVERGED**2 * float(np.vdot(start, penalty @ start))
    return descend(penalty, start, projection.tangent, enough, inverse)

"""A reader's best guesses at withheld figures, from each series' own past and the totals."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array

from trueup.core.arrays import Vector
from trueup.core.disclosure.reach import among, linked_groups


class Guesses(NamedTuple):
    """Each cell's guess, and the standard error that the reader would give it."""

    values: Vector
    se: Vector


def conditioned(relations: csc_array, figures: Vector, alone: Guesses) -> Guesses:
    """Move the guesses made from each series `alone` until they keep the relations.

    With the errors e of those guesses independent, of variances V, and A the relations, a reader
    knows A e. The guesses move by -V A' (A V A')⁺ A e, which does not depend on the `figures`
    in any other way.
    """
    values, se = alone.values.copy(), alone.se.copy()
    groups = linked_groups(relations)
    order = np.argsort(groups, kind="stable")
    for cells in np.split(order, np.flatnonzero(np.diff(groups[order])) + 1):
        scaled = among(relations, cells).toarray() * alone.se[cells]
        if not len(scaled):
            continue
        scaled /= np.linalg.norm(scaled, axis=1, keepdims=True)
        _, strengths, directions = np.linalg.svd(scaled, full_matrices=False)
        known = directions[strengths > 1e-12]
        errors = (alone.values - figures)[cells] / alone.se[cells]
        values[cells] -= alone.se[cells] * (known.T @ (known @ errors))
        se[cells] *= np.sqrt((1 - (known**2).sum(axis=0)).clip(0))
    return Guesses(values, se)

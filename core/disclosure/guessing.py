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


def conditioned(relations: csc_array, sums: Vector, alone: Guesses) -> Guesses:
    """Move the guesses made from each series `alone` until their relations give the `sums`.

    With A the relations, and the guesses m taken as independent with variances V, they move by
    V A' (A V A')⁺ (sums - A m).
    """
    values, se = alone.values.copy(), alone.se.copy()
    groups, gaps = linked_groups(relations), sums - relations @ alone.values
    order = np.argsort(groups, kind="stable")
    for cells in np.split(order, np.flatnonzero(np.diff(groups[order])) + 1):
        scaled = among(relations, cells).toarray() * alone.se[cells]
        if not len(scaled):
            continue
        # With B = A √V, the move is √V B⁺ gaps, and the variances left are V diag(I - B⁺ B).
        lengths = np.linalg.norm(scaled, axis=1)
        left, singular_values, right = np.linalg.svd(scaled / lengths[:, None], full_matrices=False)
        known = singular_values > 1e-10
        scaled_gaps = gaps[np.unique(relations[:, cells].indices)] / lengths
        moves = right[known].T @ (left[:, known].T @ scaled_gaps / singular_values[known])
        values[cells] += alone.se[cells] * moves
        se[cells] *= np.sqrt((1 - (right[known] ** 2).sum(axis=0)).clip(0))
    return Guesses(values, se)


def interpolated(values: Vector) -> Guesses:
    """Guess a smooth series' gaps along straight lines, with errors from how much it bends.

    Beyond either end it is taken to be a random walk.
    """
    times, given = np.arange(len(values)), np.flatnonzero(np.isfinite(values))
    steps, bends = (np.diff(values, order) for order in (1, 2))
    if not np.isfinite(bends).any():
        return Guesses(*np.full((2, len(values)), np.nan))
    step, bend = (np.sqrt(np.nanmean(differences**2)) for differences in (steps, bends))
    after = np.searchsorted(given, times).clip(1, len(given) - 1)
    since, until = times - given[after - 1], given[after] - times
    beyond = np.maximum(-since, -until).clip(0)
    se = np.where(beyond > 0, step * np.sqrt(beyond), bend * np.abs(since * until) / 2)
    return Guesses(np.interp(times, given, values[given]), se)

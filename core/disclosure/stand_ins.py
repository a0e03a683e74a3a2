"""Plausible values for the blanks that not even the office's figures determine.

A blank's protection is judged about its estimate. But where several are blank together for years,
the estimates can be negative, and so outside all that a reader would consider. They are replaced by
the table that adds up and minimises

    sum of (x - estimate)² / (2 se²) - log x

An estimate that is many standard errors above zero hardly moves. Vague ones go to the middle of
what is possible. Estimates that were far out pull the answer to an edge, so it is taken as the
estimate in its turn, twice.
"""

import numpy as np
from scipy.sparse import csc_array

from trueup.core.arrays import Mask, Matrix, Vector
from trueup.core.disclosure.reach import among, linked_groups, movable

_PASSES, _STEPS, _HALVINGS = 3, 60, 40


def stand_ins(
    relations: csc_array, estimates: Vector, se: Vector, blank: Mask, signed: Mask
) -> Vector:
    """Return the figures with the `blank` ones moved. An `se` is NaN where nothing is known.

    Those that are `signed` may be negative.
    """
    values, cells = estimates.copy(), movable(relations, blank)
    groups = linked_groups(among(relations, cells))
    order = np.argsort(groups, kind="stable")
    for linked in np.split(cells[order], np.flatnonzero(np.diff(groups[order])) + 1):
        terms, unit = among(relations, linked).toarray(), np.abs(estimates[linked]).max(initial=0.0)
        if len(terms) and unit:
            errors = np.nan_to_num(se[linked] / unit, nan=1.0).clip(1e-6, 1.0)
            for _ in range(_PASSES):
                values[linked] = unit * _central(
                    terms, values[linked] / unit, errors, signed[linked]
                )
    return values


def _central(terms: Matrix, estimates: Vector, se: Vector, signed: Mask) -> Vector:
    """Find the multipliers by Newton's method. If no positive table adds up, change nothing.

    Given the multipliers m, each value is the positive root of x² - centre x - se² = 0, where
    centre = estimate + se² terms' m.
    """

    def at(multipliers: Vector) -> tuple[Vector, Vector, Vector]:
        centre = estimates + se**2 * (terms.T @ multipliers)
        root = np.hypot(centre, 2 * se)
        positive = np.where(centre > 0, (centre + root) / 2, 2 * se**2 / (root + np.abs(centre)))
        values = np.where(signed, centre, positive)
        return values, se**2 * np.where(signed, 1.0, positive / root), terms @ (estimates - values)

    multipliers = np.zeros(len(terms))
    values, slopes, gaps = at(multipliers)
    for _ in range(_STEPS):
        if np.abs(gaps).max() < 1e-10:
            return values
        step = np.linalg.lstsq(terms * slopes @ terms.T, gaps, rcond=1e-14)[0]
        for _ in range(_HALVINGS):
            if np.linalg.norm(at(multipliers + step)[2]) < np.linalg.norm(gaps):
                break
            step /= 2
        multipliers += step
        values, slopes, gaps = at(multipliers)
    return estimates

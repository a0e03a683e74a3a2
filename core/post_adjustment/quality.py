"""The six quality measures of Stuckey, Zhang and McLaren (2004, Tables B.1 to B.6)."""

import numpy as np

from trueup.core.arrays import Mask, Matrix, Vector
from trueup.core.post_adjustment.weightings import cell_sizes, changes_sign

MEASURES = (
    *("level", "weighted_level", "movement", "weighted_movement"),
    *("growth", "weighted_growth"),
)
NEGLIGIBLE = 1e-11
"""A proportional change this small is the arithmetic's, not the method's."""


def measures(before: Matrix, after: Matrix, volatility: Vector) -> Vector:
    """Return `MEASURES`: sums of squares over the cells that `before` has.

        level:     after / before - 1                            (3.5)
        movement:  the change in that from one period to the next (Denton's, 3.10)
        growth:    the change that was made to the growth rate    (the "ideal" 3.11)

    A weighted measure divides each series' sum by its `volatility`. A balance has no growth rate,
    so its movement stands in.
    """
    sizes = cell_sizes(before, np.isnan(before))
    sizes = np.where(sizes > 0, sizes, np.nan)
    balance = changes_sign(before)
    level = (after - before) / np.where(balance, sizes, np.copysign(sizes, before))
    level[np.abs(level) < NEGLIGIBLE] = 0.0
    movement = np.diff(level, axis=1)
    # The change to a growth rate is old[t] / old[t-1] x movement / (new[t-1] / old[t-1]).
    factors = np.where(level[:, :-1] == -1, np.nan, 1 + level[:, :-1])
    growth = np.where(balance, movement, sizes[:, 1:] / sizes[:, :-1] * movement / factors)
    sums = [np.nansum(changes**2, axis=1) for changes in (level, movement, growth)]
    return np.array(
        [(by_series / weights).sum() for by_series in sums for weights in (1.0, volatility)]
    )


def reversals(before: Matrix, after: Matrix) -> Mask:
    """Mark the cells whose change on the period before has the opposite sign afterwards."""
    old, new = (np.diff(values, axis=1, prepend=np.nan) for values in (before, after))
    real = np.minimum(np.abs(old), np.abs(new)) > NEGLIGIBLE * np.abs(before)
    return np.asarray(real & (np.sign(old) != np.sign(new)))

"""Which cells follow from others by the classification alone."""

import numpy as np

from trueup.core.arrays import Mask
from trueup.core.classification.elimination import Elimination
from trueup.core.classification.reduction import patterns
from trueup.core.classification.structure import Classification


def determined(classification: Classification, given: Mask) -> Mask:
    """Mark the cells that are `given`, and those that sums and differences of them fix."""
    fixed = given.copy()
    for periods in patterns(given, classification.holding(given.shape[1])):
        unknown = set(np.flatnonzero(~given[:, periods[0]]).tolist())
        rows = classification.at(periods[0]).items()
        elimination = Elimination(
            {
                key: {term: weight for term, weight in row.items() if term in unknown}
                for key, row in rows
            }
        )
        for key, total in enumerate(classification.totals.tolist()):
            if row := elimination.rows.get(key):
                elimination.solve(key, total if total in row else next(iter(row)))
        for series, terms in elimination.formulas().items():
            fixed[series, periods] = not terms
    return fixed

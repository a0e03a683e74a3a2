"""What a total leaves over for its parts that have no figures, and whether that can be negative."""

import numpy as np
from scipy.sparse import csr_array

from trueup.core.arrays import Mask, Matrix
from trueup.core.classification.sources import Figures
from trueup.core.classification.structure import Classification


def rests(classification: Classification, values: Matrix) -> Matrix:
    """Return each breakdown's total less the parts that are there, wherever some are not."""
    rows, missing = classification.matrix, np.isnan(values)
    lacking = (abs(rows) @ missing > 0) & ~missing[classification.totals]
    lacking &= classification.holding(values.shape[1])
    return np.where(lacking, rows @ np.nan_to_num(values), np.nan)


def never_negative(classification: Classification, values: Matrix) -> Mask:
    """Mark the breakdowns that add up series which are never negative, nor is what they leave."""
    rows, negative = classification.matrix, np.asarray((values < 0).any(axis=1))
    adding = np.asarray(csr_array(rows > 0).sum(axis=1) == 1) & (abs(rows) @ negative == 0)
    steps = Figures.of(values, np.zeros(values.shape)).steps * np.isfinite(values).any(axis=1)
    real = Figures(np.nan_to_num(values), np.zeros(values.shape), steps).disagree(rows)
    return np.asarray(adding & ~((rests(classification, values) < 0) & real).any(axis=1))

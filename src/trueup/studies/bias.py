"""Whether the mean of some revisions differs from zero, given that they come in runs."""

import numpy as np
import pandas as pd
from scipy import fft, stats

from trueup.core.arrays import Vector

FEWEST_COSINES = 2


def shared_periods(measure: str, after: str, year: int) -> float:
    """Return over how many successive periods one revision can be felt.

    A release that moves the level revises every first print of the last `after` periods alike,
    and the error that it mends has built up for as much as a year before. A benchmark tilts a
    year's changes alike. The latest levels hold every later revision, so they never part.
    """
    if after == "latest":
        return np.inf if measure == "level" else year
    within_year = min(int(after), year)
    return int(after) + within_year if measure == "level" else within_year


def p_value(revisions: Vector, shared: float) -> float:
    """Test the mean with the equal-weighted cosine variance, or return NaN if there are too few.

    The variance is the mean square of the revisions' slowest cosine transforms, and the statistic
    is Student's t with a degree of freedom for each. Their number is 0.4 n^(2/3), but at most one
    for two runs of `shared` periods, since quicker cosines would understate the variance.
    """
    count = len(revisions)
    cosines = int(min(0.4 * count ** (2 / 3), count / (2 * shared)))
    if cosines < FEWEST_COSINES or not revisions.any():
        return np.nan
    variance = np.mean(fft.dct(revisions, norm="ortho")[1 : cosines + 1] ** 2) / count
    if not variance:
        return 0.0
    return float(2 * stats.t.sf(abs(revisions.mean()) / np.sqrt(variance), cosines))


def q_values(p_values: "pd.Series[float]") -> "pd.Series[float]":
    """Allow for the number of tests, by Benjamini and Hochberg's false discovery rate."""
    tested = p_values.dropna()
    adjusted = stats.false_discovery_control(tested.to_numpy()) if len(tested) else np.zeros(0)
    return pd.Series(adjusted, tested.index, dtype=float).reindex(p_values.index)

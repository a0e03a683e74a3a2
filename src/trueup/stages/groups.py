"""The table of rotation groups, as arrays."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from trueup.core.arrays import Indices, Matrix
from trueup.periods import parse_period


def group_arrays(
    rotation_groups: pd.DataFrame, names: Sequence[str], origin: int, length: int
) -> tuple[Matrix, Indices]:
    """Return the named series' `values[T, K, series]` and `waves[T, K]`, from the period `origin`.

    Groups are in order of their labels. An absent cell is NaN, and its wave is 0.
    """
    rows = rotation_groups[rotation_groups["series"].isin(names)]
    times = places(rows, origin)
    inside = (times >= 0) & (times < length)
    rows, times = rows[inside], times[inside]
    groups, labels = pd.factorize(rows["group"], sort=True)
    values = np.full((length, len(labels), len(names)), np.nan)
    waves = np.zeros((length, len(labels)), dtype=np.int64)
    columns = pd.Index(names).get_indexer(pd.Index(rows["series"]))
    values[times, groups, columns] = rows["value"].to_numpy(float, na_value=np.nan)
    np.maximum.at(waves, (times, groups), rows["wave"].to_numpy(np.int64))
    return values, waves


def places(rows: pd.DataFrame, origin: int) -> Indices:
    """Return how many periods after the ordinal `origin` each row lies."""
    codes, texts = pd.factorize(rows["period"])
    ordinals = np.array([parse_period(text).ordinal for text in texts], dtype=np.int64)
    return np.asarray(ordinals[codes] - origin)

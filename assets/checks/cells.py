"""Line up long tables cell by cell.

The checks do their own indexing, so that a slip in the stages' cannot hide itself.
"""

import numpy as np
import pandas as pd

from trueup.core.arrays import Mask
from trueup.periods import parse_period
from trueup.stages.data.tables import Tables

KEYS = ["series", "period"]
TOLERANCE = 1e-9
FLOOR = 1e-4
"""Where every term is about zero, a gap is judged against this share of their usual size."""


def beside(table: pd.DataFrame, other: pd.DataFrame, **columns: str) -> pd.DataFrame:
    """Add columns of `other`, under new names, to the rows of `table` that share their keys."""
    renamed = other[KEYS].assign(**{new: other[old] for new, old in columns.items()})
    return table.merge(renamed, on=KEYS, how="left", validate="many_to_one")


def ordinals(periods: "pd.Series[str]") -> "pd.Series[int]":
    """Number periods so that consecutive ones differ by 1."""
    codes, texts = pd.factorize(periods, use_na_sentinel=False)
    numbers = np.array([parse_period(text).ordinal for text in texts], dtype=np.int64)
    return pd.Series(numbers[codes], index=periods.index)


def frequency_of(table: pd.DataFrame) -> int:
    """Return the number of periods in a year."""
    return parse_period(table["period"].iloc[0]).frequency


def typical(table: pd.DataFrame, column: str) -> "pd.Series[float]":
    """Return, on each row, the mean size of that row's series."""
    return table[column].abs().groupby(table["series"]).transform("mean")


def relative(gap: "pd.Series[float]", size: "pd.Series[float]") -> "pd.Series[float]":
    """Return the size of a gap as a share of `size`. No gap in nothing is no gap."""
    return (gap.abs() / size).mask(gap == 0, 0.0)


def is_withheld(table: pd.DataFrame, tables: Tables) -> Mask:
    """Mark the rows whose cells are withheld for confidentiality, as far as that is known yet."""
    estimates = tables["estimates"]
    marked = estimates[estimates.get("confidential", pd.Series(False, estimates.index))]
    cells = pd.concat([marked[KEYS], tables.get("suppressions", marked)[KEYS]])
    if cells.empty:
        return np.zeros(len(table), dtype=bool)
    return table.set_index(KEYS).index.isin(cells.set_index(KEYS).index)


def true_figures(tables: Tables, name: str, column: str = "value") -> "pd.Series[float]":
    """Return a stage's figures, withheld or not, but not its estimates of blanks."""
    table = tables[name]
    if "blank" not in table or not table["blank"].any():
        return table[column]
    given = beside(table[KEYS], tables["estimates"], given="value")["given"].notna().to_numpy()
    return table[column].mask(table["blank"] & ~given)

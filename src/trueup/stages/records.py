"""Small tables whose columns and types are the same whether or not they have rows."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cache

import pandas as pd


def tabulate(
    rows: Iterable[Sequence[object] | Mapping[str, object]], columns: Mapping[str, str]
) -> pd.DataFrame:
    """Make a table with these columns and types. None, or an absent key, is missing."""
    listed = [
        [row.get(name) for name in columns] if isinstance(row, Mapping) else row for row in rows
    ]
    if not listed:
        return _empty(tuple(columns.items())).copy()
    cells = zip(columns.items(), zip(*listed, strict=True), strict=True)
    return pd.DataFrame(
        {name: pd.Series(list(values), dtype=kind) for (name, kind), values in cells}, copy=False
    )


@cache
def _empty(columns: tuple[tuple[str, str], ...]) -> pd.DataFrame:
    return pd.DataFrame({name: pd.Series([], dtype=kind) for name, kind in columns})

"""Small tables whose columns and types are the same whether or not they have rows."""

from collections.abc import Iterable, Mapping, Sequence

import pandas as pd


def tabulate(
    rows: Iterable[Sequence[object] | Mapping[str, object]], columns: Mapping[str, str]
) -> pd.DataFrame:
    """Make a table with these columns and types. None, or an absent key, is missing."""
    listed = [
        [row.get(name) for name in columns] if isinstance(row, Mapping) else row for row in rows
    ]
    cells = zip(*listed, strict=True) if listed else [()] * len(columns)
    return pd.DataFrame(
        {
            name: pd.Series(list(values), dtype=kind)
            for (name, kind), values in zip(columns.items(), cells, strict=True)
        },
        copy=False,
    )

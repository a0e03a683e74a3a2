"""Long tables with one row for each combination of some keys."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
import pandas as pd

from trueup.core.arrays import Indices, Vector
from trueup.errors import InputError
from trueup.inputs.kinds.spec import Tables
from trueup.inputs.problems import Problems, gathering
from trueup.inputs.source import Labels, Source, located, provenance

_LARGEST = 1200


def whole_numbers(column: str, found: Vector, problems: Problems) -> Indices:
    """Return a column that counts periods or interviews."""
    sound = (found >= 0) & (found <= _LARGEST) & (found == np.round(found))
    problems.add_each(
        ~sound, lambda _: f"{column} is not a whole number from 0 to {_LARGEST:,}. Correct it."
    )
    return np.where(sound, found, 0).astype(np.int64)


def keyed(
    source: Source,
    labels: Mapping[str, Labels],
    figures: Mapping[str, Vector | Indices],
    keys: Sequence[str],
) -> pd.DataFrame:
    """Tabulate a source in the order of its keys, with each row's origin. Refuse duplicates."""
    if not len(source.rows):
        raise InputError(f"{source.name} has no rows. Add some, or remove it.")
    every = np.arange(len(source.rows))
    texts = {column: it.take(every) for column, it in labels.items()}
    table = pd.DataFrame({**texts, **figures, **provenance(source, every)})
    if (repeated := table.duplicated(keys).to_numpy()).any():
        earliest = table.groupby(list(keys))["row"].transform("first")
        with gathering(source) as problems:
            problems.add_each(
                repeated,
                lambda entry: (
                    f"{', '.join(f'{key} {table[key][entry]}' for key in keys)} is a duplicate of "
                    f"row {earliest[entry]}. Keep one of them."
                ),
            )
    return table.sort_values(list(keys), ignore_index=True)


def refuse_any(faulty: pd.DataFrame, describe: Callable[["pd.Series[str]"], str]) -> None:
    """Refuse the earliest of some rows of a clean table, if there are any."""
    if len(faulty):
        row = faulty.sort_values("row").iloc[0]
        raise located(row["file"], row["row"], describe(row))


def require_survey_frequency(table: pd.DataFrame, tables: Tables) -> None:
    """Refuse a table of months beside quarterly estimates, or the other way round."""
    estimates = tables["estimates"]
    if ("Q" in table["period"].iloc[0]) != ("Q" in estimates["period"].iloc[0]):
        raise InputError(
            f"{table['file'].iloc[0]} and {estimates['file'].iloc[0]} mix months and quarters. "
            "Give both for the same periods."
        )

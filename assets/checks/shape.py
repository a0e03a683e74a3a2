"""Checks that any table must pass: schema, keys, gaps and ranges."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from trueup.assets.checks.cells import KEYS, beside, frequency_of, is_withheld, ordinals
from trueup.assets.checks.check import Check
from trueup.assets.checks.rules import LARGEST, equal, never, unique, within
from trueup.periods import format_period
from trueup.settings import Settings
from trueup.stages.data.tables import Tables

_TYPES: dict[str, Callable[["pd.Series[Any]"], bool]] = {
    "true or false": pd.api.types.is_bool_dtype,
    "numbers": pd.api.types.is_numeric_dtype,
    "text": lambda values: pd.api.types.infer_dtype(values.dropna()) in {"string", "empty"},
}


def schema(
    name: str,
    numbers: Sequence[str],
    *,
    text: Sequence[str] = tuple(KEYS),
    truths: Sequence[str] = (),
    may_be_empty: bool = False,
) -> Check:
    """Expect a table to have rows, and these columns."""
    wanted: Mapping[str, str] = {
        **dict.fromkeys(text, "text"),
        **dict.fromkeys(numbers, "numbers"),
        **dict.fromkeys(truths, "true or false"),
    }

    def measure(tables: Tables, _: Settings) -> pd.DataFrame:
        table = tables[name]
        rows = [(f"column {column}", kind, _type(table, column)) for column, kind in wanted.items()]
        if not may_be_empty:
            rows.append((f"table {name}", "filled", "filled" if len(table) else "empty"))
        return pd.DataFrame(rows, columns=["subject", "wanted", "found"])

    rule = equal("wanted", "found", "{subject} is {found}, but should be {wanted}")
    return Check("schema", "The table has its columns, with their types.", measure, [rule])


def keys(name: str, columns: Sequence[str] = tuple(KEYS)) -> Check:
    """Expect each row to be named, and named once."""

    def measure(tables: Tables, _: Settings) -> pd.DataFrame:
        table = tables[name][list(columns)]
        if "from" in tables[name]:  # A part may be in a total twice, at different times.
            table = table.assign(by=table["by"] + " " + tables[name]["from"])
        return table.assign(series=table[columns[0]], unnamed=table.isna().any(axis=1))

    rules = [unique(columns, "appears more than once"), never("unnamed", "has a blank key")]
    return Check("keys", f"No two rows share their {' and '.join(columns)}.", measure, rules)


def gaps(name: str, source: str | None, *, blocking: bool = True) -> Check:
    """Expect each series to run without a break, and to have every row that `source` has."""

    def measure(tables: Tables, _: Settings) -> pd.DataFrame:
        table = tables[name][KEYS]
        frequency = frequency_of(table)
        spans = ordinals(table["period"]).groupby(table["series"]).agg(["min", "max"])
        due = _every_period(spans, frequency)
        if source:
            due = pd.concat([due, tables[source][KEYS]]).drop_duplicates()
        found = beside(due, table.drop_duplicates().assign(found=1.0), found="found")
        return found.assign(absent=found["found"].isna())

    rule = never("absent", "has no row")
    return Check("gaps", "No series skips or loses a period.", measure, [rule], blocking)


def ranges(name: str, columns: Sequence[str], *, source: str | None = None) -> Check:
    """Expect figures to be finite, and present wherever the survey's `source` table has one."""

    def measure(tables: Tables, _: Settings) -> pd.DataFrame:
        table = tables[name]
        rows = table.filter(KEYS).assign(largest=table[list(columns)].abs().max(axis=1), lost=False)
        if "total" in table:
            rows["series"] = table["total"]
        if source:
            given = beside(table[KEYS], tables[source], given="value")["given"].notna().to_numpy()
            given = given & ~is_withheld(table, tables)
            withheld = table[list(columns)].isna().any(axis=1) | table.get("blank", False)
            rows["lost"] = withheld & given
        return rows

    rules = [within("largest", 0, LARGEST, "is infinite")]
    if source:
        rules.append(never("lost", "was supplied, but has no figure"))
    return Check("ranges", "Figures are finite, and none has been lost.", measure, rules)


def standard_errors(name: str, columns: Sequence[str]) -> Check:
    """Expect standard errors to be finite and not negative, where there are any."""

    def measure(tables: Tables, _: Settings) -> pd.DataFrame:
        table = tables[name]
        errors = table[list(columns)]
        return table[KEYS].assign(least=errors.min(axis=1), most=errors.max(axis=1))

    rules = [
        within("least", 0, np.inf, "has a negative standard error"),
        within("most", -np.inf, LARGEST, "has an infinite standard error"),
    ]
    return Check("standard_errors", "Standard errors are finite and not negative.", measure, rules)


def _type(table: pd.DataFrame, column: str) -> str:
    if column not in table:
        return "absent"
    return next((kind for kind, fits in _TYPES.items() if fits(table[column])), "mixed")


def _every_period(spans: pd.DataFrame, frequency: int) -> pd.DataFrame:
    first, last = int(spans["min"].min()), int(spans["max"].max())
    texts = pd.Index([format_period(ordinal, frequency) for ordinal in range(first, last + 1)])
    places = [np.arange(start, end + 1) - first for start, end in spans.to_numpy()]
    series = spans.index.repeat([len(span) for span in places])
    return pd.DataFrame({"series": series, "period": texts.take(np.concatenate(places))})

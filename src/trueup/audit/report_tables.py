"""What the report shows of the public tables that have no view of their own."""

from collections.abc import Iterator
from dataclasses import dataclass

import pandas as pd

from trueup.audit.presented import NUMBERS, presented
from trueup.stages.data.tables import Tables

_OWN_VIEWS = ("published", "movements", "adjusted_errors", "shares", "rates", "share_changes")
_LATEST, _AHEAD = 2, 3
_HEADINGS = {
    "period": "Period",
    "detail": "Of",
    "estimate": "Estimate",
    "se": "Standard error",
    "seasonally_adjusted": "Adjusted",
    "seasonally_adjusted_se": "Standard error",
}


@dataclass(frozen=True)
class Excerpt:
    """The rows of a table that lie nearest the release: `series`, and a column for each heading."""

    name: str
    title: str
    note: str
    headings: list[str]
    rows: pd.DataFrame


def excerpts(tables: Tables, reference: object) -> Iterator[Excerpt]:
    """Yield each table's excerpt, without the columns that are empty."""
    for table in presented(tables, reference, but=_OWN_VIEWS):
        rows = table.scaled()
        rows = rows.dropna(subset="estimate") if table.spec.figure else rows
        # Spans of different kinds differ in the length of their names.
        kinds = ["series", "detail", "period_length"]
        rows = rows.assign(period_length=rows["period"].str.len()).sort_values([*kinds, "period"])
        groups = rows.groupby(kinds)
        rows = groups.head(_AHEAD) if table.spec.presentation.ahead else groups.tail(_LATEST)
        columns = [
            name
            for name in ("period", "detail", *table.words, *NUMBERS)
            if (rows[name].notna() & (rows[name] != "")).any()
        ]
        if columns:
            yield Excerpt(
                table.spec.name,
                f"{table.title} ({table.unit})"
                if table.unit not in (None, table.noun)
                else table.title,
                table.note,
                [_HEADINGS.get(name, name.replace("_", " ").capitalize()) for name in columns],
                rows[["series", *columns]],
            )

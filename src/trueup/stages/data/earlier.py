"""What all the earlier releases of a survey have published, and what they have kept back."""

import numpy as np
import pandas as pd

from trueup.core.arrays import Indices, Mask
from trueup.periods import parse_span
from trueup.stages.data.panel import Panel
from trueup.stages.data.tables import CELL, KEYS, Tables, TableSpec

EARLIER_CELLS = TableSpec(
    "earlier_cells",
    "The spans that any earlier revision published, and each cell that the latest one withheld. "
    "`state` is `published`, or else the reason.",
    f"{CELL} state:str group:int exposed:bool",
    cells="published",
)
EARLIER_AGGREGATES = TableSpec(
    "earlier_aggregates",
    "Each classification that an earlier revision had, and the last `period` that it covered.",
    "version:int period:str total:str part:str by:str weight from:str to:str",
    cells="published",
)
RECORD = (EARLIER_CELLS, EARLIER_AGGREGATES)
SOURCES = ("published", "suppressions", "aggregates", *(spec.name for spec in RECORD))
"""The tables of a release from which the next one's record is made."""


def record_after(tables: Tables, before: Tables | None = None) -> dict[str, pd.DataFrame]:
    """Add a release to the record of those `before` it, which is by default its own."""
    before = tables if before is None else before
    cells, aggregates = (before.get(spec.name, spec.of()) for spec in RECORD)
    return {
        EARLIER_CELLS.name: _cells_after(tables, cells),
        EARLIER_AGGREGATES.name: _aggregates_after(tables, aggregates),
    }


def _aggregates_after(tables: Tables, before: pd.DataFrame) -> pd.DataFrame:
    """Add a version, or let the latest cover more periods if it is the same."""
    if "aggregates" not in tables:
        return before
    columns = ["total", "part", "by", "weight", "from", "to"]
    rows = tables["aggregates"].reindex(columns=columns, fill_value="").sort_values(columns)
    period = tables["published"]["period"].max()
    version = before["version"].to_numpy().max(initial=0)
    latest = before[before["version"] == version]
    if latest[columns].to_numpy().tolist() == rows.to_numpy().tolist():
        period, before = max([period, *latest["period"]]), before.drop(latest.index)
    else:
        version += 1
    rows = rows.assign(version=version, period=period)[list(EARLIER_AGGREGATES.types)]
    return EARLIER_AGGREGATES.of(pd.concat([before, rows], ignore_index=True))


def _cells_after(tables: Tables, before: pd.DataFrame) -> pd.DataFrame:
    published = tables["published"]
    withheld = tables.get("suppressions", EARLIER_CELLS.of().assign(reason="", surveyed=False))
    panel = Panel.of(published)
    shown = np.isfinite(panel.arrays(published, "estimate")[0])
    was_published = before["state"] == "published"
    spans = pd.concat([before.loc[was_published, KEYS], _runs(panel, shown)])
    # A mark on a blank says no more than the blank does, once the figure is given.
    totals = set(tables["aggregates"]["total"]) if "aggregates" in tables else set()
    blank = ~withheld["surveyed"] & ~withheld["series"].isin(totals)
    states = withheld["reason"].mask(withheld["reason"].eq("confidential") & blank, "blank")
    gone = before[~was_published & before["series"].notna()]
    first, last = _ends(gone["period"], panel.frequency)
    gone = gone[(first == last) & ~_covered(gone, panel)]
    pieces = [
        _merged(spans, panel.frequency).assign(state="published", group=-1, exposed=False),
        withheld.assign(state=states),
        gone.assign(group=gone["group"] + 1 + withheld["group"].to_numpy().max(initial=0)),
    ]
    columns = list(EARLIER_CELLS.types)
    return EARLIER_CELLS.of(pd.concat([piece[columns] for piece in pieces], ignore_index=True))


def published_before(earlier: pd.DataFrame, panel: Panel) -> Mask:
    """Mark the cells of a panel that an earlier release published."""
    spans = earlier[earlier["state"].eq("published") & earlier["series"].isin(panel.names)]
    first, last = _ends(spans["period"], panel.frequency) - panel.origin
    steps = np.zeros((len(panel.names), panel.length + 1), dtype=np.int64)
    rows = spans["series"].map(panel.rows).to_numpy(np.int64)
    np.add.at(steps, (rows, first.clip(0, panel.length)), 1)
    np.add.at(steps, (rows, (last + 1).clip(0, panel.length)), -1)
    return np.asarray(steps.cumsum(axis=1)[:, :-1] > 0)


def _ends(spans: "pd.Series[str]", frequency: int) -> Indices:
    return (
        np.array([parse_span(span, frequency) for span in spans], dtype=np.int64).reshape(-1, 2).T
    )


def _covered(cells: pd.DataFrame, panel: Panel) -> Mask:
    rows, columns = panel.places(cells)
    return np.asarray((rows >= 0) & (columns >= 0) & panel.covered[rows, columns])


def _runs(panel: Panel, marked: Mask) -> pd.DataFrame:
    edges = np.diff(marked.astype(np.int8), prepend=0, append=0)
    (rows, starts), stops = np.nonzero(edges == 1), np.nonzero(edges == -1)[1]
    periods = [
        f"{panel.periods[a]}/{panel.periods[b - 1]}" for a, b in zip(starts, stops, strict=True)
    ]
    return pd.DataFrame(
        {"series": [panel.names[row] for row in rows], "period": periods}, dtype="str"
    )


def _merged(spans: pd.DataFrame, frequency: int) -> pd.DataFrame:
    """Join the spans of a series that overlap or touch."""
    if spans.empty:
        return spans
    ends = pd.concat(
        [spans.assign(period=spans["period"].str.split("/").str[end]) for end in (0, 1)]
    )
    panel = Panel.of(ends)
    return _runs(panel, published_before(spans.assign(state="published"), panel))

"""What a reader of the earlier releases knows, in terms of the present table's cells.

A total that has been redefined is another figure than the one that was published under its name.
But the reader still has the old one, and so knows a sum of its old parts.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from trueup.core.arrays import Mask
from trueup.core.classification.structure import as_matrix
from trueup.periods import parse_period
from trueup.stages.data.earlier import published_before
from trueup.stages.data.hierarchy import Hierarchy, within
from trueup.stages.data.panel import Panel
from trueup.stages.data.tables import Tables

Definition = frozenset[tuple[str, float]]
"""A total's lowest parts by one breakdown, with their weights."""


class Knowledge(NamedTuple):
    """The `cells` that are known, and a row for each further sum of cells that is."""

    cells: Mask
    sums: csr_array


def earlier_knowledge(tables: Tables, panel: Panel, hierarchy: Hierarchy) -> Knowledge:
    """Read the record of earlier releases against the present classification."""
    record, versions = tables["earlier_cells"], tables["earlier_aggregates"]
    names = sorted({*panel.names, *versions["total"], *versions["part"]})
    ends = np.zeros(len(names), dtype=np.int64)
    every = replace(panel, names=tuple(names), starts=ends, stops=ends + panel.length)
    published = published_before(record, every)
    ever_other, last_other = np.zeros((2, *published.shape), dtype=bool)
    sums: set[tuple[Definition, int]] = set()
    for total, during, old, new in _compared(versions, panel, hierarchy):
        row = every.rows[total]
        last_other[row, during] = bool(new) and old.isdisjoint(new)
        ever_other[row] |= last_other[row]
        for definition in old - new:
            gone = [every.rows[part] for part, _ in definition if part not in panel.rows]
            known = during & published[[row, *gone]].all(axis=0)
            sums.update((definition, t) for t in np.flatnonzero(known).tolist())
    withheld = every.marked(record.query("group >= 0"))
    same = published & ~last_other & ~(ever_other & withheld)
    rows = [
        {
            panel.rows[part] * panel.length + t: weight
            for part, weight in terms
            if part in panel.rows
        }
        for terms, t in sorted((sorted(definition), t) for definition, t in sums)
    ]
    cells = same[[every.rows[name] for name in panel.names]]
    return Knowledge(cells, as_matrix(rows, cells.size))


def _compared(
    versions: pd.DataFrame, panel: Panel, hierarchy: Hierarchy
) -> Iterator[tuple[str, Mask, set[Definition], set[Definition]]]:
    """Yield each earlier total, oldest first, with periods and its definitions then and now."""
    present = [(periods, _definitions(regime)) for periods, regime in hierarchy.regimes]
    for _, rows in versions.groupby("version"):
        released = panel.ordinals <= parse_period(rows["period"].iloc[0]).ordinal
        for old_periods, regime in Hierarchy.of(rows.assign(file="", row=0)).regimes:
            then = _definitions(regime)
            for periods, now in present:
                during = released & within(panel.ordinals, old_periods)
                during &= within(panel.ordinals, periods)
                if during.any():
                    for total, old in then.items():
                        yield total, during, old, now.get(total, set())


def _definitions(regime: Hierarchy) -> dict[str, set[Definition]]:
    lowest: dict[str, dict[str, float]] = {}
    definitions: dict[str, set[Definition]] = {}
    for total in regime.upwards:
        for parts in regime.totals[total].values():
            terms: dict[str, float] = {}
            for part, weight in parts.items():
                for name, inner in lowest.get(part, {part: 1.0}).items():
                    terms[name] = terms.get(name, 0.0) + weight * inner
            lowest.setdefault(total, terms)
            nonzero = ((name, weight) for name, weight in terms.items() if weight)
            definitions.setdefault(total, set()).add(frozenset(nonzero))
    return definitions

"""The table that says which series add up to which."""

from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise

import numpy as np
import pandas as pd

from trueup.core.arrays import Indices, Vector
from trueup.inputs.names import names
from trueup.inputs.numbers import numbers
from trueup.inputs.source import Labels, Source, first, first_repeat, provenance


@dataclass(frozen=True)
class Aggregates:
    """Checked aggregates. `order` lists the entries by total, breakdown and part."""

    source: Source
    totals: Labels
    parts: Labels
    breakdowns: Labels
    weights: Vector
    order: Indices

    def as_given(self) -> pd.DataFrame:
        """Return the table with the columns that the user gave."""
        table = self.complete()
        return table[[column for column in table if column in self.source.columns]]

    def complete(self) -> pd.DataFrame:
        """Return the table with every column, and each row's origin."""
        labels = {"total": self.totals, "part": self.parts, "by": self.breakdowns}
        texts = {name: column.take(self.order) for name, column in labels.items()}
        return pd.DataFrame(
            {**texts, "weight": self.weights[self.order], **provenance(self.source, self.order)}
        )


def aggregates(source: Source) -> Aggregates:
    """Check a table of aggregates. A blank weight is 1."""
    size = len(source.rows)
    totals, parts = names(source, "total"), names(source, "part")
    breakdowns = Labels(np.zeros(size, dtype=np.int64), [""])
    if "by" in source.columns:
        breakdowns = names(source, "by", required=False)
    weights = np.nan_to_num(numbers(source, ["weight"]).get("weight", np.ones(size)), nan=1.0)
    if (weights == 0).any():
        raise source.error(
            first(weights == 0), "weight is 0. Remove the row, or leave the weight blank for 1."
        )
    keys = (totals.codes * len(breakdowns.texts) + breakdowns.codes) * len(parts.texts)
    keys += parts.codes
    order = np.argsort(keys, kind="stable")
    if repeat := first_repeat(keys, order):
        entry, earlier = repeat
        raise source.error(
            entry,
            f"{parts[entry]} is named twice as a part of {totals[entry]}: this is a duplicate of "
            f"row {source.rows[earlier]}. Remove one, or name separate breakdowns in a by column.",
        )
    _check_breakdowns(source, totals, breakdowns)
    _check_cycles(source, totals, parts)
    return Aggregates(source, totals, parts, breakdowns, weights, order)


def _check_breakdowns(source: Source, totals: Labels, breakdowns: Labels) -> None:
    """Refuse what would split one breakdown in two, and make each half equal the total."""
    seen: dict[str, dict[str, int]] = {}
    for entry in range(len(source.rows)):
        total, name = totals[entry], breakdowns[entry]
        known = seen.setdefault(total, {})
        if name in known:
            continue
        for other, earlier in known.items():
            if not name or not other or name.casefold() == other.casefold():
                raise source.error(
                    entry,
                    f"by is {name or 'blank'} for {total}, but {other or 'blank'} in row "
                    f"{source.rows[earlier]}. Name each of a total's breakdowns, in the same way "
                    "in every row.",
                )
        known[name] = entry


def _check_cycles(source: Source, totals: Labels, parts: Labels) -> None:
    entries = {(totals[entry], parts[entry]): entry for entry in range(len(source.rows))}
    graph: TopologicalSorter[str] = TopologicalSorter()
    for total, part in entries:
        graph.add(part, total)
    try:
        graph.prepare()
    except CycleError as error:
        cycle: list[str] = error.args[1]
        links = [entries[total, part] for total, part in pairwise(cycle)]
        rows = ", ".join(str(source.rows[entry]) for entry in links)
        raise source.error(
            max(links),
            f"{cycle[0]} is a part of itself, through the cycle {' -> '.join(cycle)} "
            f"({'rows' if len(links) > 1 else 'row'} {rows}). Remove a row, or swap its total "
            "and part.",
        ) from None

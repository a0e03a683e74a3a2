"""The one reading of the table `aggregates`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from graphlib import TopologicalSorter
from itertools import groupby
from typing import NamedTuple

import numpy as np
import pandas as pd

from trueup.core.classification.structure import Classification

Weights = Mapping[str, float]
"""Each part's weight in a total."""


class Breakdown(NamedTuple):
    """One way in which a total is the weighted sum of `parts`, and where that is first stated."""

    total: str
    by: str
    parts: Weights
    file: str
    row: int

    @property
    def place(self) -> str:
        """The breakdown, as a message names it."""
        return f"{self.file} row {self.row}: {self.total}{f' (by {self.by})' if self.by else ''}"


@dataclass(frozen=True)
class Hierarchy:
    """Every breakdown, in order of total and name. Parts are in order of name too."""

    breakdowns: Sequence[Breakdown]

    @classmethod
    def of(cls, aggregates: pd.DataFrame) -> "Hierarchy":
        """Read a clean table."""
        columns = ("total", "by", "part", "weight", "row", "file")
        rows = sorted(zip(*(aggregates[name].tolist() for name in columns), strict=True))
        found = []
        for (total, by), group in groupby(rows, key=lambda row: row[:2]):
            own = list(group)
            row, file = min(it[4:] for it in own)
            found.append(Breakdown(total, by, {it[2]: float(it[3]) for it in own}, file, row))
        return cls(found)

    @cached_property
    def totals(self) -> dict[str, dict[str, Weights]]:
        """By total, and then by the name of its breakdown, the parts."""
        found: dict[str, dict[str, Weights]] = {}
        for it in self.breakdowns:
            found.setdefault(it.total, {})[it.by] = it.parts
        return found

    @cached_property
    def names(self) -> set[str]:
        """Every total and part."""
        return {name for it in self.breakdowns for name in (it.total, *it.parts)}

    @cached_property
    def upwards(self) -> list[str]:
        """The totals, each after any that are among its parts."""
        order = TopologicalSorter({total: self.parts(total) for total in self.totals})
        return [name for name in order.static_order() if name in self.totals]

    @cached_property
    def leaves(self) -> dict[str, Weights]:
        """Each total as a sum of series that are not totals, if all its breakdowns agree."""
        found: dict[str, Weights] = {}
        for total in self.upwards:
            if any(it in self.totals and it not in found for it in self.parts(total)):
                continue
            first, *others = (_expanded(parts, found) for parts in self.totals[total].values())
            if first and all(
                it.keys() == first.keys() and np.allclose([*it.values()], [*first.values()])
                for it in others
            ):
                found[total] = first
        return found

    def parts(self, total: str) -> list[str]:
        """List the parts in all of a total's breakdowns."""
        return [part for parts in self.totals[total].values() for part in parts]

    def classification(self, names: Sequence[str]) -> Classification:
        """State the breakdowns as constraints between series, which are numbered as in `names`."""
        numbers = {name: number for number, name in enumerate(names)}
        rows = [
            {numbers[it.total]: 1.0} | {numbers[part]: -weight for part, weight in it.parts.items()}
            for it in self.breakdowns
        ]
        totals = np.array([numbers[it.total] for it in self.breakdowns], dtype=np.int64)
        return Classification(len(names), rows, totals)


def _expanded(parts: Weights, leaves: Mapping[str, Weights]) -> Weights:
    terms: dict[str, float] = {}
    for part, weight in parts.items():
        for name, inner in leaves.get(part, {part: 1.0}).items():
            terms[name] = terms.get(name, 0.0) + weight * inner
    return {name: weight for name, weight in sorted(terms.items()) if weight}

"""The one reading of the table `aggregates`."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from graphlib import TopologicalSorter
from itertools import groupby, pairwise
from operator import attrgetter
from typing import NamedTuple

import numpy as np
import pandas as pd
from propcache import cached_property

from trueup.core.arrays import Indices, Mask, Vector
from trueup.core.classification.structure import Classification
from trueup.periods import parse_period

Weights = Mapping[str, float]
"""Each part's weight in a total."""
ALWAYS = range(1 << 20)
DATES = ("from", "to")


class Breakdown(NamedTuple):
    """One way in which a total is the weighted sum of `parts`, and where that is first stated.

    It holds for the ordinals in `periods`.
    """

    total: str
    by: str
    parts: Weights
    file: str
    row: int
    periods: range = ALWAYS

    @property
    def place(self) -> str:
        """The breakdown, as a message names it."""
        return f"{self.file} row {self.row}: {self.total}{f' (by {self.by})' if self.by else ''}"


class _Membership(NamedTuple):
    """One row of the aggregates. An empty `first` or `last` period leaves that end open."""

    total: str
    by: str
    part: str
    weight: float
    row: int
    file: str
    first: str
    last: str

    @property
    def periods(self) -> range:
        start = parse_period(self.first).ordinal if self.first else ALWAYS.start
        return range(start, parse_period(self.last).ordinal + 1 if self.last else ALWAYS.stop)


@dataclass(frozen=True)
class Hierarchy:
    """Every breakdown, in order of total, name and time. Parts are in order of name too.

    One whose parts change is listed again for each stretch of time.
    """

    breakdowns: Sequence[Breakdown]

    @classmethod
    def of(cls, aggregates: pd.DataFrame) -> "Hierarchy":
        """Read a clean table."""
        columns = [aggregates[name] for name in ("total", "by", "part", "weight", "row", "file")]
        columns += [aggregates.get(name, pd.Series("", aggregates.index)) for name in DATES]
        rows = zip(*(column.tolist() for column in columns), strict=True)
        memberships = sorted(_Membership(*row) for row in rows)
        breakdowns = []
        for (total, by), group in groupby(memberships, key=attrgetter("total", "by")):
            dated = [(member, member.periods) for member in group]
            for stretch in _stretches(periods for _, periods in dated):
                if members := [member for member, periods in dated if stretch.start in periods]:
                    row, file = min((member.row, member.file) for member in members)
                    parts = {member.part: float(member.weight) for member in members}
                    breakdowns.append(Breakdown(total, by, parts, file, row, stretch))
        return cls(breakdowns)

    def at(self, ordinal: int) -> "Hierarchy":
        """Return the breakdowns that hold in one period, as if they always did."""
        if not self.is_dated:
            return self
        holding = (breakdown for breakdown in self.breakdowns if ordinal in breakdown.periods)
        return Hierarchy([breakdown._replace(periods=ALWAYS) for breakdown in holding])

    @cached_property
    def is_dated(self) -> bool:
        """Whether any breakdown holds only for a time."""
        return any(breakdown.periods != ALWAYS for breakdown in self.breakdowns)

    @cached_property
    def regimes(self) -> list[tuple[range, "Hierarchy"]]:
        """Each stretch of time in which nothing changes, with its classification."""
        stretches = _stretches([ALWAYS, *(breakdown.periods for breakdown in self.breakdowns)])
        return [(stretch, self.at(stretch.start)) for stretch in stretches]

    @cached_property
    def changing(self) -> set[str]:
        """The totals that are not always the same sum of the same series."""
        first, *later = (regime.leaves for _, regime in self.regimes)
        return {
            total
            for total in self.totals
            if any(leaves.get(total) != first.get(total) for leaves in later)
        }

    def weights(self, total: str, ordinals: Indices) -> dict[str, Vector]:
        """Return the weight of each of a total's `leaves` in some periods."""
        weights = {name: np.zeros(len(ordinals)) for name in self.leaves[total]}
        for periods, regime in self.regimes:
            for name, weight in regime.leaves.get(total, {}).items():
                weights[name][within(ordinals, periods)] = weight
        return weights

    @cached_property
    def totals(self) -> dict[str, dict[str, Weights]]:
        """By total, and then by the name of its breakdown, the latest parts."""
        totals: dict[str, dict[str, Weights]] = {}
        for breakdown in self.breakdowns:
            totals.setdefault(breakdown.total, {})[breakdown.by] = breakdown.parts
        return totals

    @cached_property
    def names(self) -> set[str]:
        """Every total and part."""
        return {
            name for breakdown in self.breakdowns for name in (breakdown.total, *breakdown.parts)
        }

    @cached_property
    def upwards(self) -> list[str]:
        """The totals, each after any that are among its parts."""
        order = TopologicalSorter({total: self.parts(total) for total in self.totals})
        return [name for name in order.static_order() if name in self.totals]

    @cached_property
    def leaves(self) -> dict[str, Weights]:
        """Each total as a sum of series that are not totals, if all its breakdowns agree.

        One that is `changing` has every series that it ever had, with its latest weight.
        """
        if self.is_dated:
            return self._leaves_of_all_regimes()
        leaves: dict[str, Weights] = {}
        for total in self.upwards:
            if any(part in self.totals and part not in leaves for part in self.parts(total)):
                continue
            first, *others = (_expanded(parts, leaves) for parts in self.totals[total].values())
            if first and all(_are_same(other, first) for other in others):
                leaves[total] = first
        return leaves

    def _leaves_of_all_regimes(self) -> dict[str, Weights]:
        leaves: dict[str, Weights] = {}
        ambiguous: set[str] = set()
        for _, regime in self.regimes:
            ambiguous |= regime.totals.keys() - regime.leaves.keys()
            for total, weights in regime.leaves.items():
                leaves[total] = {**leaves.get(total, {}), **weights}
        return {total: leaves[total] for total in self.upwards if total not in ambiguous}

    def in_order(self) -> list[Breakdown]:
        """List the breakdowns, each total's after those of its parts."""
        places = {total: place for place, total in enumerate(self.upwards)}
        return sorted(self.breakdowns, key=lambda breakdown: places[breakdown.total])

    def parts(self, total: str) -> list[str]:
        """List the parts that any of a total's breakdowns ever has."""
        return self._parts[total]

    @cached_property
    def _parts(self) -> dict[str, list[str]]:
        parts: dict[str, list[str]] = {}
        for breakdown in self.breakdowns:
            parts.setdefault(breakdown.total, []).extend(breakdown.parts)
        return parts

    def classification(self, names: Sequence[str], ordinals: Indices) -> Classification:
        """State the breakdowns as constraints between series, which are numbered as in `names`."""
        numbers = {name: number for number, name in enumerate(names)}
        rows = [
            {numbers[breakdown.total]: 1.0}
            | {numbers[part]: -weight for part, weight in breakdown.parts.items()}
            for breakdown in self.breakdowns
        ]
        totals = np.array(
            [numbers[breakdown.total] for breakdown in self.breakdowns], dtype=np.int64
        )
        active = [
            within(ordinals, breakdown.periods) for breakdown in self.breakdowns if self.is_dated
        ]
        return Classification(len(names), rows, totals, np.array(active) if active else None)


def within(ordinals: Indices, periods: range) -> Mask:
    """Mark the ordinals that lie in a range."""
    return (ordinals >= periods.start) & (ordinals < periods.stop)


def _stretches(spans: Iterable[range]) -> list[range]:
    ends = sorted({end for span in spans for end in (span.start, span.stop)})
    return [range(*pair) for pair in pairwise(ends)]


def _are_same(one: Weights, other: Weights) -> bool:
    return one.keys() == other.keys() and np.allclose([*one.values()], [*other.values()])


def _expanded(parts: Weights, leaves: Mapping[str, Weights]) -> Weights:
    terms: dict[str, float] = {}
    for part, weight in parts.items():
        for name, inner in leaves.get(part, {part: 1.0}).items():
            terms[name] = terms.get(name, 0.0) + weight * inner
    return {name: weight for name, weight in sorted(terms.items()) if weight}

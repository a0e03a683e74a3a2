"""The one reading of the table `aggregates`."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from graphlib import TopologicalSorter
from itertools import groupby, pairwise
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


@dataclass(frozen=True)
class Hierarchy:
    """Every breakdown, in order of total, name and time. Parts are in order of name too.

    One whose parts change is listed again for each stretch of time.
    """

    breakdowns: Sequence[Breakdown]

    @classmethod
    def of(cls, aggregates: pd.DataFrame) -> "Hierarchy":
        """Read a clean table."""
        columns = ("total", "by", "part", "weight", "row", "file")
        given = [aggregates[name].tolist() for name in columns]
        ends = [aggregates.get(it, pd.Series("", aggregates.index)).tolist() for it in DATES]
        rows = sorted(zip(*given, *ends, strict=True))
        found = []
        for (total, by), group in groupby(rows, key=lambda row: row[:2]):
            own = [(it, _periods(*it[6:])) for it in group]
            for periods in _stretches(it for _, it in own):
                if kept := [it for it, when in own if periods.start in when]:
                    row, file = min(it[4:6] for it in kept)
                    parts = {it[2]: float(it[3]) for it in kept}
                    found.append(Breakdown(total, by, parts, file, row, periods))
        return cls(found)

    def at(self, ordinal: int) -> "Hierarchy":
        """Return the breakdowns that hold in one period, as if they always did."""
        if not self.is_dated:
            return self
        holding = (it for it in self.breakdowns if ordinal in it.periods)
        return Hierarchy([it._replace(periods=ALWAYS) for it in holding])

    @cached_property
    def is_dated(self) -> bool:
        """Whether any breakdown holds only for a time."""
        return any(it.periods != ALWAYS for it in self.breakdowns)

    @cached_property
    def regimes(self) -> list[tuple[range, "Hierarchy"]]:
        """Each stretch of time in which nothing changes, with its classification."""
        stretches = _stretches([ALWAYS, *(it.periods for it in self.breakdowns)])
        return [(it, self.at(it.start)) for it in stretches]

    @cached_property
    def changing(self) -> set[str]:
        """The totals that are not always the same sum of the same series."""
        first, *later = (it.leaves for _, it in self.regimes)
        return {it for it in self.totals if any(own.get(it) != first.get(it) for own in later)}

    def weights(self, total: str, ordinals: Indices) -> dict[str, Vector]:
        """Return the weight of each of a total's `leaves` in some periods."""
        found = {name: np.zeros(len(ordinals)) for name in self.leaves[total]}
        for periods, regime in self.regimes:
            for name, weight in regime.leaves.get(total, {}).items():
                found[name][within(ordinals, periods)] = weight
        return found

    @cached_property
    def totals(self) -> dict[str, dict[str, Weights]]:
        """By total, and then by the name of its breakdown, the latest parts."""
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
        """Each total as a sum of series that are not totals, if all its breakdowns agree.

        One that is `changing` has every series that it ever had, with its latest weight.
        """
        found: dict[str, Weights] = {}
        if self.is_dated:
            unclear = {it for _, own in self.regimes for it in own.totals if it not in own.leaves}
            for _, regime in self.regimes:
                for total in (it for it in regime.leaves if it not in unclear):
                    found[total] = {**found.get(total, {}), **regime.leaves[total]}
            return {total: found[total] for total in self.upwards if total in found}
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

    def in_order(self) -> list[Breakdown]:
        """List the breakdowns, each total's after those of its parts."""
        places = {total: place for place, total in enumerate(self.upwards)}
        return sorted(self.breakdowns, key=lambda breakdown: places[breakdown.total])

    def parts(self, total: str) -> list[str]:
        """List the parts that any of a total's breakdowns ever has."""
        return self._parts[total]

    @cached_property
    def _parts(self) -> dict[str, list[str]]:
        found: dict[str, list[str]] = {}
        for it in self.breakdowns:
            found.setdefault(it.total, []).extend(it.parts)
        return found

    def classification(self, names: Sequence[str], ordinals: Indices) -> Classification:
        """State the breakdowns as constraints between series, which are numbered as in `names`."""
        numbers = {name: number for number, name in enumerate(names)}
        rows = [
            {numbers[it.total]: 1.0} | {numbers[part]: -weight for part, weight in it.parts.items()}
            for it in self.breakdowns
        ]
        totals = np.array([numbers[it.total] for it in self.breakdowns], dtype=np.int64)
        active = [within(ordinals, it.periods) for it in self.breakdowns if self.is_dated]
        return Classification(len(names), rows, totals, np.array(active) if active else None)


def within(ordinals: Indices, periods: range) -> Mask:
    """Mark the ordinals that lie in a range."""
    return (ordinals >= periods.start) & (ordinals < periods.stop)


def _periods(first: str, last: str) -> range:
    start = parse_period(first).ordinal if first else ALWAYS.start
    return range(start, parse_period(last).ordinal + 1 if last else ALWAYS.stop)


def _stretches(spans: Iterable[range]) -> list[range]:
    ends = sorted({end for it in spans for end in (it.start, it.stop)})
    return [range(*pair) for pair in pairwise(ends)]


def _expanded(parts: Weights, leaves: Mapping[str, Weights]) -> Weights:
    terms: dict[str, float] = {}
    for part, weight in parts.items():
        for name, inner in leaves.get(part, {part: 1.0}).items():
            terms[name] = terms.get(name, 0.0) + weight * inner
    return {name: weight for name, weight in sorted(terms.items()) if weight}

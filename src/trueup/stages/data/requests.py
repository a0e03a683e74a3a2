"""Where the periods of a series with benchmarks and no estimates are to come from.

Such a total is the sum of its parts. Such a part is split off from a total above it.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from trueup.stages.data.benchmarks import within_spans
from trueup.stages.data.hierarchy import Hierarchy, within
from trueup.stages.data.panel import Panel
from trueup.stages.data.view import ReleaseData

Terms = dict[str, float]


@dataclass(frozen=True)
class Split:
    """A breakdown of `total` that has parts `wanted`, beside the `known` and perhaps others."""

    total: str
    wanted: Terms
    known: Terms
    complete: bool


class Requests:
    """The series that have benchmarks and no estimates, and the breakdowns around them.

    Those are seen through any total that has no figures of any kind.
    """

    def __init__(self, data: ReleaseData, hierarchy: Hierarchy | None = None):
        self._direct = (hierarchy or data.hierarchy).totals
        self.estimated = set(data.surveys)
        self.requested = set(data["benchmarks"]["series"].unique()) - self.estimated

    def of(self, total: str) -> Iterator[Terms]:
        """List a total's breakdowns."""
        for parts in self._direct.get(total, {}).values():
            terms: Terms = {}
            for part, weight in parts.items():
                bare = part not in self.estimated and part not in self.requested
                below = next(self.of(part), None) if bare else None
                for name, inner in (below or {part: 1.0}).items():
                    terms[name] = terms.get(name, 0.0) + weight * inner
            yield {name: weight for name, weight in terms.items() if weight}

    def sums(self) -> dict[str, Terms]:
        """Return each requested total whose parts have estimates, lowest first."""
        found: dict[str, Terms] = {}
        while True:
            known = self.estimated | found.keys()
            more = {
                total: terms
                for total in sorted(self.requested - known)
                for terms in reversed(list(self.of(total)))
                if terms.keys() <= known
            }
            if not more:
                return found
            found |= more

    def splits(self) -> list[Split]:
        """Return the breakdowns that give requested parts their periods, highest first.

        A part in several is split from the one with the fewest parts, which says most about it.
        """
        found: list[Split] = []
        known = set(self.estimated)
        while True:
            offers = [
                (len(terms), total, terms)
                for total in sorted(known & self._direct.keys() if self.requested else ())
                for terms in self.of(total)
                if terms.keys() & (self.requested - known)
            ]
            if not offers:
                return found
            fresh = self.requested - known
            for _, total, terms in sorted(offers, key=lambda offer: offer[0]):
                wanted = {
                    name: terms[name] for name in terms if name in fresh and name not in known
                }
                observed = {name: terms[name] for name in terms if name in known}
                if wanted:
                    found.append(
                        Split(total, wanted, observed, len(wanted) + len(observed) == len(terms))
                    )
                    known |= wanted.keys()

    def holders(self, parts: Mapping[str, object]) -> list[str]:
        """Return the totals that have any of these parts."""
        return [
            total
            for total in self._direct
            if any(terms.keys() & parts.keys() for terms in self.of(total))
        ]


def with_summed_totals(data: ReleaseData) -> tuple[ReleaseData, dict[str, Terms]]:
    """Give each benchmarked total without estimates its parts' sum, as if it were supplied."""
    regimes = [
        (when, Requests(data, it).sums()) for when, it in data.hierarchy.regimes if it.totals
    ]
    sums = {total: terms for _, own in regimes for total, terms in own.items()}
    if not sums:
        return data, {}
    panel, pieces = data.panel, []
    values, errors = panel.arrays(data["standard_errors"], "value", "se")
    series = {
        it: np.array([values[at], errors[at] ** 2, panel.covered[at]])
        for it, at in panel.rows.items()
    }
    series |= {total: np.full((3, panel.length), [[np.nan], [np.nan], [0]]) for total in sums}
    for when, own in regimes:
        here = within(panel.ordinals, when)
        for total, terms in own.items():
            weights = np.array([*terms.values()])
            value, variance, covered = np.stack([series[name][:, here] for name in terms], axis=1)
            series[total][:, here] = weights @ value, weights**2 @ variance, covered.all(axis=0)
    for total in sums:
        value, variance, covered = *series[total][:2], series[total][2] == 1
        # A total with rows of its own, all blank, is suppressed and keeps them.
        if total not in panel.rows and np.isfinite(value[covered]).any():
            columns = {"period": panel.periods, "value": value, "se": np.sqrt(variance)}
            pieces.append(pd.DataFrame({"series": total, **columns, "imputed": False})[covered])
    if not pieces:
        return data, {}
    added = pd.concat(pieces, ignore_index=True)
    extended = data.with_tables(
        standard_errors=joined(data["standard_errors"], added),
        benchmarks=within_spans(data["benchmarks"], Panel.of(added), data.settings.benchmark),
    )
    return extended, {total: sums[total] for total in sorted(added["series"].unique())}


def joined(table: pd.DataFrame, more: pd.DataFrame) -> pd.DataFrame:
    """Add rows to a table, in order of series and period."""
    return pd.concat([table, more]).sort_values(
        ["series", "period"], kind="stable", ignore_index=True
    )

"""Where the periods of a series with benchmarks and no estimates are to come from.

Such a total is the sum of its parts. Such a part is split off from a total above it.
"""

from collections.abc import Collection, Iterator, Mapping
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
        sums: dict[str, Terms] = {}
        while True:
            known = self.estimated | sums.keys()
            more = {
                total: terms
                for total in sorted(self.requested - known)
                for terms in reversed(list(self.of(total)))
                if terms.keys() <= known
            }
            if not more:
                return sums
            sums |= more

    def alone(self, with_covariates: Collection[str]) -> set[str]:
        """Return the highest requested series that have covariates, and no total to split."""
        split = {name for split in self.splits() for name in split.wanted}
        left = self.requested.intersection(with_covariates) - split
        return left - {
            name for top in left for split in self.splits({top}) for name in split.wanted
        }

    def splits(self, alone: Collection[str] = ()) -> list[Split]:
        """Return the breakdowns that give requested parts their periods, highest first.

        A part in several is split from the one with the fewest parts, which says most about it.
        """
        splits: list[Split] = []
        known = {*self.estimated, *alone}
        while True:
            offers = [
                (len(terms), total, terms)
                for total in sorted(known & self._direct.keys() if self.requested else ())
                for terms in self.of(total)
                if terms.keys() & (self.requested - known)
            ]
            if not offers:
                return splits
            fresh = self.requested - known
            for _, total, terms in sorted(offers, key=lambda offer: offer[0]):
                wanted = {
                    name: terms[name] for name in terms if name in fresh and name not in known
                }
                observed = {name: terms[name] for name in terms if name in known}
                if wanted:
                    splits.append(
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
        (periods, Requests(data, regime).sums())
        for periods, regime in data.hierarchy.regimes
        if regime.totals
    ]
    sums = {total: terms for _, regime_sums in regimes for total, terms in regime_sums.items()}
    if not sums:
        return data, {}
    panel = data.panel
    survey, se = panel.arrays(data["standard_errors"], "value", "se")
    values = dict(zip(panel.names, survey, strict=True))
    variances = dict(zip(panel.names, se**2, strict=True))
    covered = dict(zip(panel.names, panel.covered, strict=True))
    for total in sums:
        values[total] = np.full(panel.length, np.nan)
        variances[total] = np.full(panel.length, np.nan)
        covered[total] = np.zeros(panel.length, dtype=bool)
    for periods, regime_sums in regimes:
        here = within(panel.ordinals, periods)
        for total, terms in regime_sums.items():
            weights = np.array([*terms.values()])
            values[total][here] = weights @ np.array([values[part][here] for part in terms])
            variances[total][here] = weights**2 @ np.array(
                [variances[part][here] for part in terms]
            )
            covered[total][here] = np.all([covered[part][here] for part in terms], axis=0)
    pieces = []
    for total in sums:
        # A total with rows of its own, all blank, is suppressed and keeps them.
        if total not in panel.rows and np.isfinite(values[total][covered[total]]).any():
            rows = pd.DataFrame({"series": total, "period": panel.periods, "value": values[total]})
            pieces.append(rows.assign(se=np.sqrt(variances[total]), imputed=False)[covered[total]])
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

"""Where the periods of a series with benchmarks and no estimates are to come from.

Such a total is the sum of its parts. Such a part is split off from a total above it.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from trueup.stages.stage import Tables

Terms = dict[str, float]


@dataclass(frozen=True)
class Split:
    """A breakdown of `total` that has parts `wanted`, beside the `known` and perhaps others."""

    total: str
    wanted: Terms
    known: Terms
    complete: bool


class Breakdowns:
    """The classification by name, seen through any total that has no figures of any kind."""

    def __init__(self, tables: Tables):
        survey, aggregates = tables["standard_errors"], tables["aggregates"]
        self.estimated = set(survey.loc[survey["value"].notna(), "series"].unique())
        self.requested = set(tables["benchmarks"]["series"].unique()) - self.estimated
        self._direct: dict[str, dict[str, Terms]] = {}
        columns = (aggregates[name].tolist() for name in ("total", "by", "part", "weight"))
        for total, by, part, weight in sorted(zip(*columns, strict=True)) if self.requested else ():
            self._direct.setdefault(total, {}).setdefault(by, {})[part] = weight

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
                for total in sorted(known & self._direct.keys())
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

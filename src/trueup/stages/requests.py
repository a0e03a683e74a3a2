"""Series that have benchmarks and no estimates, and where their periods are to come from.

Such a total is the sum of its parts. Such a part is split off from a total above it.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from trueup.periods import parse_span
from trueup.settings import Settings
from trueup.stages import benchmark, models
from trueup.stages.model_records import StoredModels
from trueup.stages.panel import Panel
from trueup.stages.stage import Tables
from trueup.stages.workers import Workers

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


def with_summed_totals(
    tables: Tables, settings: Settings, workers: Workers
) -> tuple[Tables, list[str]]:
    """Give each benchmarked total without estimates its parts' sum, as if it were supplied."""
    sums = Breakdowns(tables).sums()
    if not sums:
        return tables, []
    survey = tables["standard_errors"]
    panel = Panel.of(survey)
    values, errors = panel.arrays(survey, "value", "se")
    series = {
        name: (values[row], errors[row] ** 2, panel.covered[row])
        for name, row in panel.rows.items()
    }
    pieces = []
    for total, terms in sums.items():
        weights, (value, variance, covered) = (
            np.array([*terms.values()]),
            np.stack([series[name] for name in terms], axis=1),
        )
        series[total] = weights @ value, weights**2 @ variance, covered.all(axis=0)
        columns = {
            "period": panel.periods,
            "value": series[total][0],
            "se": np.sqrt(series[total][1]),
        }
        pieces.append(
            pd.DataFrame({"series": total, **columns, "imputed": False})[series[total][2]]
        )
    added = pd.concat(pieces, ignore_index=True)
    # A total with rows of its own, all blank, is suppressed and keeps them.
    added = added[
        ~added["series"].isin(panel.names)
        & added.groupby("series")["value"].transform("count").gt(0)
    ]
    names = sorted(added["series"].unique())
    if not names:
        return tables, []
    given = within_spans(tables["benchmarks"], Panel.of(added))
    made = {**tables, "benchmarks": given, "standard_errors": _joined(survey, added)}
    if "models" in tables:
        stored, own = StoredModels(tables), {}
        for total in names:
            leaves = [name for name in sums[total] if name in panel.rows]
            error = (
                stored.error(leaves[0])
                if leaves
                else stored.error(tables["models"]["series"].iloc[0])
            )
            own[total] = {
                "error_ar": list(error.ar),
                "error_ma": list(error.ma),
                "error_orders": [],
            }
            own[total] |= {"error_seasonal_ar": [], "error_seasonal_ma": []}
        model = settings.model.parse(settings.model.given() | {"series": own})
        subset = {"standard_errors": added, "benchmarks": given.iloc[:0]}
        fitted = models.fit_models(subset, settings.model_copy(update={"model": model}), workers)
        for name in ("models", "regression_effects", "regressors"):
            made[name] = pd.concat([tables[name], fitted[name]], ignore_index=True)
    return made, names


def with_implied_benchmarks(tables: Tables, splits: Sequence[Split], settings: Settings) -> Tables:
    """Benchmark a total that is to be split to its parts' benchmarks, where it has none."""
    given, survey, implied = tables["benchmarks"], tables["standard_errors"], []
    census = set(survey["series"].unique()) - set(
        survey.loc[survey["value"].notna() & (survey["se"] != 0), "series"]
    )
    for split in splits:
        terms = split.wanted | split.known
        kinds = {settings.benchmark.for_series(name).kind for name in (split.total, *terms)}
        if not split.complete or split.total in census or len(kinds) > 1:
            continue
        rows = given[given["series"].isin(terms)]
        weights = rows["series"].map(terms).astype(float)
        spans = rows.assign(value=rows["value"] * weights, se=(rows["se"] * weights) ** 2).groupby(
            "period"
        )
        summed = spans.agg(
            value=("value", "sum"), se=("se", "sum"), file=("file", "first"), row=("row", "first")
        )
        taken = given.loc[given["series"] == split.total, "period"]
        summed = summed[(spans.size() == len(terms)) & ~summed.index.isin(taken)].reset_index()
        implied.append(
            summed.assign(series=split.total, se=np.sqrt(summed["se"]), alterability=np.nan)
        )
    if not any(map(len, implied)):
        return tables
    added = pd.concat(implied).drop_duplicates(["series", "period"])
    return {**tables, "benchmarks": within_spans(_joined(given, added), Panel.of(survey))}


def rebenchmarked(original: Tables, tables: Tables, settings: Settings, workers: Workers) -> Tables:
    """Run the benchmarking again, if series or benchmarks have been added."""
    return tables if tables is original else {**tables, **benchmark.run(tables, settings, workers)}


def within_spans(benchmarks: pd.DataFrame, panel: Panel) -> pd.DataFrame:
    """Drop any benchmark of the panel's series that runs beyond its periods."""

    def fits(name: str, span: str) -> bool:
        if name not in panel.rows:
            return True
        first, last = (end - panel.origin for end in parse_span(span, panel.frequency))
        return bool(
            panel.starts[panel.rows[name]] <= first and last < panel.stops[panel.rows[name]]
        )

    return benchmarks[list(map(fits, benchmarks["series"], benchmarks["period"]))]


def _joined(table: pd.DataFrame, more: pd.DataFrame) -> pd.DataFrame:
    return pd.concat([table, more]).sort_values(["series", "period"], ignore_index=True)

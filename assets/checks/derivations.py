"""Checks of the derived figures against the published ones."""

import numpy as np
import pandas as pd

from trueup.assets.checks.cells import KEYS, TOLERANCE, frequency_of, relative
from trueup.assets.checks.check import Check
from trueup.assets.checks.rules import never, within
from trueup.core.chaining import LEAST_NET
from trueup.periods import format_period, parse_span
from trueup.settings import Settings
from trueup.stages.data.hierarchy import Hierarchy
from trueup.stages.data.tables import Tables

DRIFT = 2.0


def spans_agree() -> Check:
    """Expect each span to be made of its published periods, and so blank if one of them is."""

    def measure(tables: Tables, settings: Settings) -> pd.DataFrame:
        spans, published = tables["spans"], tables["published"]
        wide, year = (
            published.pivot(index="series", columns="period", values="estimate"),
            frequency_of(published),
        )
        kinds = pd.Series({it: settings.benchmark.for_series(it).kind for it in wide.index})
        found = [spans[KEYS].head(0).assign(gap=0.0)]
        for span, rows in spans.groupby("period"):
            first, last = parse_span(str(span), year)
            own = wide.loc[
                rows["series"], [format_period(it, year) for it in range(first, last + 1)]
            ].to_numpy()
            ways = {
                "flow": own.sum(1),
                "average": own.mean(1),
                "stock": own[:, -1],
                "opening-stock": own[:, 0],
            }
            due = np.select(
                [(kinds[rows["series"]] == it).to_numpy() for it in ways], list(ways.values())
            )
            sizes = pd.Series(np.nansum(np.abs(own), axis=1), rows.index)
            gap = relative(rows["estimate"] - due, sizes).fillna(np.inf)
            found.append(rows[KEYS].assign(gap=gap)[rows["estimate"].notna()])
        return pd.concat(found)

    rule = within("gap", 0, TOLERANCE, "is not made of its published periods")
    return Check("spans_agree", "Each span follows from its published periods.", measure, [rule])


def reference_kept() -> Check:
    """Expect indices to average 100, and volumes the current prices, in the reference year.

    A series that crosses zero, or a balance of such series, cannot promise that.
    """

    def measure(tables: Tables, settings: Settings) -> pd.DataFrame:
        published = tables["published"]
        year = frequency_of(published)
        first, last = parse_span(str(settings.derive.reference or "0000"), year)
        periods = [format_period(it, year) for it in range(first, last + 1)]
        current, indices, volumes = (
            it[it["period"].isin(periods)]
            .groupby("series")["estimate"]
            .sum(min_count=year)
            .dropna()
            for it in (published, tables["indices"], tables["volumes"])
        )
        rated = tables["volumes"].dropna(subset="growth")["series"].unique()
        volumes = volumes[volumes.index.isin(rated)]
        gaps = pd.concat([indices / (100 * year), (volumes / current).dropna()])
        return pd.DataFrame({"series": gaps.index, "gap": (gaps - 1).abs().to_numpy()})

    rule = within("gap", 0, TOLERANCE, "misses its value for the reference year by {gap:.1e}")
    description = "In the reference year, indices average 100 and volumes equal current prices."
    return Check("reference_kept", description, measure, [rule])


def volumes_follow_prices() -> Check:
    """Expect the price that each volume implies to be one that its deflators could give.

    A chain drifts from its parts' prices, but not by a factor of `DRIFT`. A total that is exactly
    the sum of its parts' volumes needs no price.
    """

    def measure(tables: Tables, settings: Settings) -> pd.DataFrame:
        if tables["volumes"].empty:
            return tables["volumes"][KEYS].assign(astray=False)
        volumes, current, given = (
            tables[name].pivot(index="period", columns="series", values=column)
            for name, column in (
                ("volumes", "estimate"),
                ("published", "estimate"),
                ("deflators", "value"),
            )
        )
        year = frequency_of(tables["published"])
        first, last = parse_span(str(settings.derive.reference), year)
        base = given.reindex([format_period(it, year) for it in range(first, last + 1)])
        implied = (current / volumes.where(volumes != 0)).reindex_like(volumes)
        lowest, highest = ((given / it).reindex_like(volumes) for it in (base.max(), base.min()))
        summed = pd.DataFrame(False, volumes.index, volumes.columns)
        for breakdown in Hierarchy.of(tables["aggregates"]).in_order():
            total, weights = breakdown.total, pd.Series(breakdown.parts)
            if total in given or not {total, *weights.index} <= {*volumes}:
                continue
            terms = volumes[weights.index] * weights
            gross, net = terms.abs().sum(axis=1), terms.sum(axis=1, skipna=False)
            summed[total] |= (volumes[total] - net).abs() <= TOLERANCE * gross
            # A difference magnifies its terms' changes in price, by as much as they exceed it.
            room = (gross / net.abs()).clip(upper=1 / LEAST_NET)
            lowest[total] = np.fmin(lowest[total], lowest[weights.index].min(axis=1) / room)
            highest[total] = np.fmax(highest[total], highest[weights.index].max(axis=1) * room)
        astray = ((implied < lowest / DRIFT) | (implied > highest * DRIFT)) & ~summed
        return astray.melt(ignore_index=False, value_name="astray").reset_index()

    rule = never("astray", "has a volume that its prices cannot explain")
    description = "Each volume has the sign and about the size that its deflators give it."
    return Check("volumes_follow_prices", description, measure, [rule])


def blanks_underived() -> Check:
    """Expect no ratio or mark to be derived from a cell that is not published."""

    def measure(tables: Tables, settings: Settings) -> pd.DataFrame:
        blank = tables["published"].loc[tables["published"]["estimate"].isna(), KEYS]
        cells = [tables["marks"][KEYS]]
        for name, ratio in settings.derive.ratios.items():
            own = tables["ratios"][tables["ratios"]["series"] == name].dropna(subset="estimate")
            cells += [own[KEYS].assign(series=it) for it in (ratio.of, ratio.to)]
        shown = pd.concat(cells).drop_duplicates().assign(exposed=True)
        return blank.merge(shown, "left", KEYS).assign(exposed=lambda it: it["exposed"].notna())

    rule = never("exposed", "is blank, but has a derived figure")
    return Check("blanks_kept", "Nothing is derived from a blank cell.", measure, [rule])

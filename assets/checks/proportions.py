"""What the published shares and rates must satisfy."""

import numpy as np
import pandas as pd

from trueup.assets.checks.cells import KEYS, TOLERANCE, beside
from trueup.assets.checks.check import Check
from trueup.assets.checks.rules import never, unique, within
from trueup.settings import Settings
from trueup.stages.data.tables import Tables

_LEVELS = {"value": "reconciled", "seasonally_adjusted": "post_adjusted"}


def named_once() -> Check:
    """Expect one row for each share or rate and period."""
    return Check(
        "keys",
        "No share or rate has two rows for a period.",
        lambda tables, _: _stacked(tables),
        [unique(["kind", *KEYS], "appears more than once")],
    )


def sum_to_one() -> Check:
    """Expect a composition's shares to sum to one, wherever it has any."""

    def measure(tables: Tables, _: Settings) -> pd.DataFrame:
        shares = tables["shares"].rename(columns={"composition": "series"})
        sums = shares.groupby(KEYS)[["share", "seasonally_adjusted"]].sum(min_count=1)
        return sums.assign(gap=(sums - 1).abs().max(axis=1)).reset_index()

    rule = within("gap", 0, TOLERANCE, "its shares differ from one by {gap:.1e}")
    description = "Each composition's shares sum to one, before and after seasonal adjustment."
    return Check("shares_sum_to_one", description, measure, [rule])


def inside_bounds() -> Check:
    """Expect each proportion to lie in its interval, and both to lie between zero and one."""

    def measure(tables: Tables, _: Settings) -> pd.DataFrame:
        rows = _stacked(tables)
        figures = rows[["value", "lower", "upper", "seasonally_adjusted"]]
        return rows[KEYS].assign(
            outside=((figures <= 0) | (figures >= 1)).any(axis=1),
            astray=(rows["value"] < rows["lower"]) | (rows["value"] > rows["upper"]),
            unsound=(rows["se"] < 0) | np.isinf(rows["se"]),
        )

    rules = [
        never("outside", "or its interval, is not between zero and one"),
        never("astray", "lies outside its own interval"),
        never("unsound", "has a negative or infinite standard error"),
    ]
    description = "Shares and rates lie within their intervals, and those between zero and one."
    return Check("shares_inside_bounds", description, measure, rules)


def agree_with_levels() -> Check:
    """Expect the ratios of the published levels, or of those before rounding."""

    def measure(tables: Tables, settings: Settings) -> pd.DataFrame:
        terms, found = _terms(tables, settings), []
        if terms.empty:
            return terms
        for column, unrounded in _LEVELS.items():
            published = "estimate" if column == "value" else column
            rows = terms.merge(tables["published"][[*KEYS, published]], on="series")
            level = rows[published]
            if settings.publish.round_to:
                level = beside(rows, tables[unrounded], level="value")["level"].where(level.notna())
            rows = rows.assign(above=level * rows["above"], below=level * rows["below"])
            sums = rows.assign(usable=level > 0).groupby(["kind", "name", "period"])
            due = (sums["above"].sum() / sums["below"].sum()).rename("due")
            complete = sums["usable"].sum() == sums["parts"].first()
            wanted = due[complete].reset_index().rename(columns={"name": "series"})
            both = wanted.merge(_stacked(tables), "left", ["kind", *KEYS])
            found.append(both[KEYS].assign(gap=(both[column] - both["due"]).abs().fillna(1.0)))
        return pd.concat(found)

    rule = within("gap", 0, TOLERANCE, "is absent, or is not the ratio of the published levels")
    description = "Shares and rates are the ratios of the published levels, before any rounding."
    return Check("shares_match_levels", description, measure, [rule])


def blanks_unshared() -> Check:
    """Expect no share or rate in a period for which a part of its composition is unpublished."""

    def measure(tables: Tables, _: Settings) -> pd.DataFrame:
        rows = _stacked(tables)
        if rows.empty:
            return rows
        published = tables["published"].rename(columns={"series": "part"})
        parts = tables["compositions"].merge(published, on="part")
        blank = parts.loc[parts["estimate"].isna(), ["composition", "period"]].drop_duplicates()
        rows = rows.merge(blank)
        return rows[KEYS].assign(exposed=rows.select_dtypes("number").notna().any(axis=1))

    rule = never("exposed", "has a figure, though a part of its composition is blank")
    description = "Where a part is blank, its composition has no shares or rates to reveal it."
    return Check("blanks_stay_blank", description, measure, [rule])


def _stacked(tables: Tables) -> pd.DataFrame:
    shares = tables["shares"].rename(columns={"part": "series", "share": "value"})
    rates = tables["rates"].rename(columns={"rate": "series"})
    return pd.concat([shares.assign(kind="share"), rates.assign(kind="rate")], ignore_index=True)


def _terms(tables: Tables, settings: Settings) -> pd.DataFrame:
    """List, for each share and rate, every part of its composition and its side of the line."""
    rows = []
    for _, members in (
        tables["compositions"].groupby("composition") if "compositions" in tables else ()
    ):
        parts = members["part"].tolist()
        ratios = [("share", part, [part], parts) for part in parts]
        ratios += [
            ("rate", name, list(rate.above), list(rate.of))
            for name, rate in settings.shares.rates.items()
            if rate.of[0] in parts
        ]
        rows += [
            (kind, name, part, part in above, part in below, len(parts))
            for kind, name, above, below in ratios
            for part in parts
        ]
    return pd.DataFrame(rows, columns=["kind", "name", "series", "above", "below", "parts"])

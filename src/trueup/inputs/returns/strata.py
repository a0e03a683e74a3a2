"""The population: each stratum's number of units and its total of the auxiliary variable."""

from dataclasses import replace

import numpy as np
import pandas as pd

from trueup.errors import InputError
from trueup.inputs.cells import dates
from trueup.inputs.cells.names import names
from trueup.inputs.cells.numbers import numbers
from trueup.inputs.returns.cleaning import CleanReturns
from trueup.inputs.source import Source, first, located
from trueup.periods import format_period, parse_span
from trueup.settings.section import suggestion


def population(
    source: Source, sample: CleanReturns, sums: pd.DataFrame, *, ratio: bool
) -> pd.DataFrame:
    """Put `count`, `total` and `group` beside the sample's sums for each cell and period.

    Refuse a sampled stratum without a population, and a population without a sample.
    """
    strata = _table(source, sample.frequency, ratio)
    keys = [column for column in ("series", "stratum") if column in strata]
    sums = sums.join(sample.cells, on="cell")
    # A series needs every stratum that is its own, or in which it has ever had a return.
    owned = strata if "series" in strata else strata.merge(sample.cells, "left", "stratum")
    wanted = owned.merge(sums[["series", "t"]].drop_duplicates(), on="series")
    wanted = wanted[wanted["t"].between(wanted["first"], wanted["last"])]
    both = wanted.merge(sums, "outer", ["series", "stratum", "t"])
    both = both[(both["count"] != 0) | both["n"].notna()].reset_index(drop=True)

    def place(entry: int) -> str:
        series, stratum, t = (both[column][entry] for column in ("series", "stratum", "t"))
        return f"stratum {stratum} of {series} in {format_period(int(t), sample.frequency)}"

    if (unknown := both["count"].isna().to_numpy()).any():
        stratum, known = both["stratum"][first(unknown)], set(strata["stratum"])
        hint = "" if stratum in known else f" {suggestion(stratum, known)}"
        raise InputError(f"{source.name} has no row for {place(first(unknown))}. Add one.{hint}")
    unsampled = strata.merge(sums[keys].drop_duplicates(), "left", keys, indicator=True)
    current = unsampled["first"].le(sums["t"].max()) & unsampled["last"].ge(sums["t"].min())
    idle = (unsampled["_merge"] == "left_only") & unsampled["count"].gt(0) & current
    if idle.any():
        row = unsampled[idle].iloc[0]
        raise located(source.name, row["row"], f"stratum {row['stratum']} {_EMPTY}")
    problems = {
        "is also in an earlier row. Keep one row for each stratum and period.": both.duplicated(
            ["series", "stratum", "t"]
        ),
        _EMPTY: both["n"].isna(),
        "has more returns than its count of units. Correct the count.": both["n"] > both["count"],
        "has returns whose auxiliary adds up to zero, so it has no ratio. Merge it with a like "
        "stratum.": ratio & (both["x"] == 0) & (both["n"] < both["count"]),
        "has returns whose auxiliary adds up to more than its total. Give both in the same "
        "units and from the same frame.": ratio & (both["x"] > _ROUNDING * both["total"]),
    }
    for message, found in problems.items():
        if found.any():
            entry = first(found.to_numpy())
            others = f" So do {found.sum() - 1} more." if found.sum() > 1 else ""
            raise located(source.name, int(both["row"][entry]), f"{place(entry)} {message}{others}")
    both = both.astype({"cell": "int32", "t": "int32"}).sort_values(["cell", "t"])
    return both.drop(columns=["first", "last", "row"]).reset_index(drop=True)


_EMPTY = (
    "has units but no returns. Impute returns for it, or merge it with a like stratum in both "
    "files."
)
_ROUNDING = 1.01


def _table(source: Source, frequency: int, ratio: bool) -> pd.DataFrame:
    every = np.arange(len(source.rows))
    columns = [it for it in ("series", "stratum", "group") if it in source.columns]
    table = pd.DataFrame({it: names(source, it).take(every) for it in columns})
    table = table.assign(total=np.nan).assign(**numbers(source, ("count", "total")))
    if "group" not in table:
        table["group"] = ""
    count = table["count"].to_numpy()
    if (odd := ~((count >= 0) & (count == np.round(count)))).any():
        raise source.error(first(odd), "count is not a whole number of units. Correct it.")
    if ratio and (odd := ~(table["total"].to_numpy() >= 0) & (count > 0)).any():
        raise source.error(
            first(odd),
            "total is blank or negative. Give the stratum's total of the auxiliary variable, or "
            'set inputs.returns.estimator to "expansion".',
        )
    spans = np.tile([0, np.iinfo(np.int32).max], (len(table), 1))
    if "period" in source.columns:
        labels = dates.spans(replace(source, columns={"period": source.columns["period"]}))
        try:
            spans = np.array([parse_span(text, frequency) for text in labels.texts])[labels.codes]
        except ValueError:
            raise InputError(
                f"{source.name} has periods shorter than the returns'. Give quarters or years."
            ) from None
    return table.assign(first=spans[:, 0], last=spans[:, 1], row=source.rows)

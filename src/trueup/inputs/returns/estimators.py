"""Each estimator as a total for every stratum, and the linear terms that make up its error.

`strata` has a row for each cell and period: the population's `count` and auxiliary `total`, and
the sample's size `n` and sums `y` and `x`. A term is weight (y - slope x - centre), summed over
the returns of period `t - back`; or, where it is `paired`, over the units that returned in both
`t` and `t - 1`, with the earlier value for x (Cochran 1977, chapters 5 and 6).
"""

from collections.abc import Callable
from typing import NamedTuple

import pandas as pd

from trueup.inputs.returns.opening import Workspace


class Estimator(NamedTuple):
    """`totals` has the index of `strata`, as has `unmatched`, which marks a fallback."""

    totals: "pd.Series[float]"
    terms: pd.DataFrame
    unmatched: "pd.Series[bool] | None" = None


def expansion(strata: pd.DataFrame, space: Workspace) -> Estimator:
    """Weight each return by its stratum's count over its sample size."""
    weight = strata["count"] / strata["n"]
    return Estimator(
        weight * strata["y"], _terms(strata, weight=weight, centre=strata["y"] / strata["n"])
    )


def separate_ratio(strata: pd.DataFrame, space: Workspace) -> Estimator:
    """Apply each stratum's own ratio to its auxiliary total (Trujillo 2007, 4.4.1)."""
    weight = (strata["total"] / strata["x"]).where(strata["n"] < strata["count"], 1.0)
    return Estimator(
        weight * strata["y"], _terms(strata, weight=weight, slope=strata["y"] / strata["x"])
    )


def combined_ratio(strata: pd.DataFrame, space: Workspace) -> Estimator:
    """Apply one ratio of expansion estimates to the auxiliary total of a group of strata."""
    expand = strata["count"] / strata["n"]
    sums = strata.assign(y=expand * strata["y"], x=expand * strata["x"])
    group = sums.groupby(["series", "t", "group"])[["y", "x", "total"]].transform("sum")
    weight = expand * (group["total"] / group["x"]).where(group["x"] > 0, 1.0)
    slope = group["y"] / group["x"]
    centre = (strata["y"] - slope * strata["x"]) / strata["n"]
    return Estimator(
        weight * strata["y"], _terms(strata, weight=weight, slope=slope, centre=centre)
    )


def matched_pairs(strata: pd.DataFrame, space: Workspace) -> Estimator:
    """Move the last period's ratio estimate by the common units' growth (Trujillo 2007, 4.4.2)."""
    ratio = separate_ratio(strata, space)
    space.make(
        "pairs",
        """SELECT cell, t, unit, y, x FROM (
            SELECT cell, t, unit, y, lag(y) OVER history AS x, lag(t) OVER history AS before
            FROM returns WINDOW history AS (PARTITION BY cell, unit ORDER BY t))
        WHERE before = t - 1 ORDER BY cell, unit, t""",
    )
    keys = strata[["cell", "t"]]
    pairs = keys.merge(space.frame(sums_query("pairs")), "left")
    earlier = ratio.terms.assign(level=ratio.totals, t=strata["t"] + 1)
    earlier = keys.merge(earlier, "left")
    follows = (strata["n"] < strata["count"]) & earlier["level"].notna()
    matched = follows & (pairs["n"] > 1) & (pairs["x"] > 0)
    growth = pairs["y"] / pairs["x"]
    carried = earlier.assign(weight=earlier["weight"] * growth, back=1)
    moved = earlier.assign(
        weight=earlier["level"] / pairs["x"], slope=growth, n=pairs["n"], paired=True
    )
    terms = pd.concat([ratio.terms[~matched], carried[matched], moved[matched]])
    return Estimator(
        ratio.totals.mask(matched, growth * earlier["level"]),
        terms.astype({"back": "int32", "paired": bool}),
        follows & ~matched,
    )


def sums_query(table: str) -> str:
    """Count and add up a table of returns in each cell and period."""
    return f"SELECT cell, t, count(*) AS n, sum(y) AS y, sum(x) AS x FROM {table} GROUP BY ALL"


def _terms(strata: pd.DataFrame, **coefficients: "pd.Series[float]") -> pd.DataFrame:
    plain = strata[["cell", "t", "n", "count"]].assign(slope=0.0, centre=0.0, back=0, paired=False)
    return plain.assign(**coefficients)


ESTIMATORS: dict[str, Callable[[pd.DataFrame, Workspace], Estimator]] = {
    "separate-ratio": separate_ratio,
    "combined-ratio": combined_ratio,
    "matched-pairs": matched_pairs,
    "expansion": expansion,
}

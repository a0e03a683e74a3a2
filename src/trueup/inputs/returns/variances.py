"""Design variances and covariances, for simple random samples within strata."""

import numpy as np
import pandas as pd

from trueup.inputs.returns.opening import Workspace

_BATCH = 1_000_000
MOST_SHARING = 100
"""The most series in a stratum whose covariances with one another are worked out."""


def covariances(
    space: Workspace, terms: pd.DataFrame, lags: int, samples: "pd.Series[int]"
) -> pd.DataFrame:
    """Return `cell, other, t, lag, covariance`, of `cell` in `t` with `other` in `t - lag`.

    `samples` numbers each cell's sample. Cells that share one are related at lag 0.

    Means of samples of n and m from N, with c units in common, have the covariance
    (c / (n m) - 1 / N) S. The common units estimate S.
    """
    terms = terms[(terms["n"] > 1) & (terms["n"] < terms["count"])]
    terms = terms.assign(
        weight=terms["weight"] * np.sqrt(terms["n"] / (terms["n"] - 1)),
        term=np.arange(len(terms), dtype=np.int32),
        draw=terms["cell"].map(samples).astype("int32"),
    )
    sources = {"returns": "NOT paired"} | ({"pairs": "paired"} if terms["paired"].any() else {})
    found = []
    batches = terms.groupby("draw")["n"].sum().cumsum() // _BATCH
    for _, batch in terms.groupby(terms["draw"].map(batches)):
        parts = [
            f"""SELECT term, terms.cell, draw, terms.t, unit,
                weight * (y - slope * coalesce(x, 0) - centre) AS z
            FROM {table} JOIN terms ON terms.cell = {table}.cell AND terms.t - back = {table}.t
            WHERE {condition}"""
            for table, condition in sources.items()
        ]
        space.make("errors", " UNION ALL ".join(parts), terms=batch)
        pairs = [("a.cell = b.cell", lag) for lag in range(lags + 1)]
        pairs += [("a.draw = b.draw AND a.cell < b.cell", 0)] * bool(samples.duplicated().any())
        found += [space.frame(_products(cells, lag)).assign(lag=lag) for cells, lag in pairs]
    types = {"cell": "int32", "other": "int32", "t": "int32", "lag": "int64", "covariance": "f8"}
    return pd.concat(found or [pd.DataFrame(columns=list(types))]).astype(types)


def borrowed(strata: pd.DataFrame) -> "pd.Series[float]":
    """Give each stratum the relative variance of a unit in its series' other sampled strata."""
    n, count = strata["n"], strata["count"]
    scale = strata["estimate"] ** 2 * (1 / n - 1 / count)
    degrees_of_freedom = (n - 1).where(scale > 0, 0.0)
    pooled = pd.DataFrame(
        {"sum": degrees_of_freedom * strata["variance"] / scale, "freedom": degrees_of_freedom}
    )
    pooled = pooled.groupby([strata["series"], strata["t"]]).transform("sum")
    return scale * pooled["sum"] / pooled["freedom"]


def _products(cells: str, lag: int) -> str:
    return f"""SELECT now.cell, before.cell AS other, now.t,
        sum(product * (1 - now.n * before.n / (common * greatest(now.count, before.count))))
            AS covariance
    FROM (
        SELECT a.term AS later, b.term AS earlier, sum(a.z * b.z) AS product, count(*) AS common
        FROM errors a JOIN errors b ON {cells} AND a.unit = b.unit AND a.t - {lag} = b.t
        GROUP BY ALL)
    JOIN terms now ON now.term = later JOIN terms before ON before.term = earlier
    GROUP BY ALL"""

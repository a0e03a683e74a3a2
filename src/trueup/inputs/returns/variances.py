"""Design variances and covariances over time, for simple random samples within strata."""

import numpy as np
import pandas as pd

from trueup.inputs.returns.opening import Workspace

_BATCH = 1_000_000


def covariances(space: Workspace, terms: pd.DataFrame, lags: int) -> pd.DataFrame:
    """Return `cell, t, lag, covariance` between the errors of periods `t - lag` and `t`.

    Means of samples of n and m from N, with c units in common, have the covariance
    (c / (n m) - 1 / N) S. The common units estimate S.
    """
    terms = terms[(terms["n"] > 1) & (terms["n"] < terms["count"])]
    terms = terms.assign(
        weight=terms["weight"] * np.sqrt(terms["n"] / (terms["n"] - 1)),
        term=np.arange(len(terms), dtype=np.int32),
    )
    sources = {"returns": "NOT paired"} | ({"pairs": "paired"} if terms["paired"].any() else {})
    found = []
    batches = terms.groupby("cell")["n"].sum().cumsum() // _BATCH
    for _, batch in terms.groupby(terms["cell"].map(batches)):
        parts = [
            f"""SELECT term, terms.cell, terms.t, unit,
                weight * (y - slope * coalesce(x, 0) - centre) AS z
            FROM {table} JOIN terms ON terms.cell = {table}.cell AND terms.t - back = {table}.t
            WHERE {condition}"""
            for table, condition in sources.items()
        ]
        space.make("errors", " UNION ALL ".join(parts), terms=batch)
        found += [space.frame(_products(lag)).assign(lag=lag) for lag in range(lags + 1)]
    empty = pd.DataFrame({"cell": [], "t": [], "lag": [], "covariance": []})
    return pd.concat(found or [empty]).astype({"cell": "int32", "t": "int32", "lag": "int64"})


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


def _products(lag: int) -> str:
    return f"""SELECT now.cell, now.t,
        sum(product * (1 - now.n * before.n / (common * greatest(now.count, before.count))))
            AS covariance
    FROM (
        SELECT a.term AS later, b.term AS earlier, sum(a.z * b.z) AS product, count(*) AS common
        FROM errors a JOIN errors b ON a.cell = b.cell AND a.unit = b.unit AND a.t - {lag} = b.t
        GROUP BY ALL)
    JOIN terms now ON now.term = later JOIN terms before ON before.term = earlier
    GROUP BY ALL"""

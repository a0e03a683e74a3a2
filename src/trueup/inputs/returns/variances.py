"""Design variances and covariances, for simple random samples within strata."""

import numpy as np
import pandas as pd

from trueup.inputs.returns.opening import Workspace

_BATCH = 400_000
MOST_SHARING = 100
"""The most series in a stratum whose covariances with one another are worked out."""
_BETWEEN_CELLS = """
    SELECT a.term AS later, b.term AS earlier, sum(a.z * b.z) AS product, count(*) AS common
    FROM errors a JOIN errors b
        ON a.draw = b.draw AND a.cell < b.cell AND a.unit = b.unit AND a.t = b.t
    GROUP BY ALL"""


def covariances(
    space: Workspace, terms: pd.DataFrame, lags: int, samples: "pd.Series[int]"
) -> pd.DataFrame:
    """Return `cell, other, t, lag, covariance`, of `cell` in `t` with `other` in `t - lag`.

    `samples` numbers each cell's sample. Cells that share one are related at lag 0.

    Means of samples of n and m from N, with c units in common, have the covariance
    (c / (n m) - 1 / N) S. The common units estimate S.
    """
    terms = terms[(terms["n"] > 1) & (terms["n"] < terms["count"])]
    terms = terms.sort_values(["cell", "t"], kind="stable", ignore_index=True)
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
        found.append(_over_time(space, terms, lags))
        if samples.duplicated().any():
            found.append(space.frame(_BETWEEN_CELLS))
    types = {"cell": "int32", "other": "int32", "t": "int32", "lag": "int64", "covariance": "f8"}
    if not found:
        return pd.DataFrame(columns=list(types)).astype(types)
    pairs = pd.concat(found, ignore_index=True)
    now, before = (terms.loc[pairs[it]].set_axis(pairs.index) for it in ("later", "earlier"))
    shares = now["n"] * before["n"] / (pairs["common"] * np.maximum(now["count"], before["count"]))
    table = now[["cell", "t"]].assign(
        other=before["cell"], lag=now["t"] - before["t"], covariance=pairs["product"] * (1 - shares)
    )
    return table.groupby(list(types)[:-1], as_index=False).sum().astype(types)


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


def _over_time(space: Workspace, terms: pd.DataFrame, lags: int) -> pd.DataFrame:
    """Sum the products of each two terms' errors over their common units, within each cell.

    With each unit's errors in order, a row's partners are the few rows just before it.
    """
    errors = space.frame(
        """SELECT dense_rank() OVER (ORDER BY cell, unit) AS history, term, t, z FROM errors
        ORDER BY history, term"""
    )
    history, term, t, z = (errors[it].to_numpy() for it in errors)
    first, count = int(term.min()), int(np.ptp(term)) + 1
    width = int(terms.groupby(["cell", "t"]).size().max()) * (lags + 1)
    products, common = np.zeros((2, count * width))
    later = np.arange(len(z))
    for back in range(width):
        later = later[later >= back]
        later = later[
            (history[later - back] == history[later]) & (t[later] - t[later - back] <= lags)
        ]
        places = (term[later] - first).astype(np.int64) * width + term[later] - term[later - back]
        products += np.bincount(places, z[later] * z[later - back], len(products))
        common += np.bincount(places, minlength=len(common))
    (met,) = np.nonzero(common)
    pairs = pd.DataFrame(
        {"later": first + met // width, "product": products[met], "common": common[met]}
    )
    pairs["earlier"] = pairs["later"] - met % width
    periods = terms["t"].to_numpy()
    twice = pairs[(met % width > 0) & (periods[pairs["later"]] == periods[pairs["earlier"]])]
    return pd.concat([pairs, twice.rename(columns={"later": "earlier", "earlier": "later"})])

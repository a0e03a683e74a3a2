"""Who makes up each figure, for the rules of disclosure."""

import pandas as pd

from trueup.inputs.returns.opening import Workspace

MOST_UNITS = 10
"""A unit that is not among so many of the largest in any cell cannot dominate a sum of cells."""


def contributions(space: Workspace, strata: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return each figure's number of contributors, and the returns of the largest of them.

    A contributor is a unit whose return is not zero. Its amount is its own, and is not weighted.
    """
    ranked = space.frame(
        f"""SELECT cell, t, dense_rank() OVER (ORDER BY unit) AS unit, y AS value, contributors
        FROM (
            SELECT cell, t, unit, y, count(*) OVER (PARTITION BY code, t) AS contributors
            FROM returns JOIN cells USING (cell) WHERE y != 0
            QUALIFY row_number() OVER (PARTITION BY code, t ORDER BY abs(y) DESC, unit)
                <= {MOST_UNITS})"""
    )
    keys, named = ["series", "period"], strata[["cell", "t", "series", "period"]]
    ranked = ranked.merge(named).sort_values([*keys, "unit"], ignore_index=True)
    counts = named[keys].drop_duplicates().merge(ranked.drop_duplicates(keys), "left", keys)
    counts = counts[keys].assign(contributors=counts["contributors"].fillna(0).astype(float))
    return counts, ranked[[*keys, "unit", "value"]].astype({"unit": "int64", "value": float})

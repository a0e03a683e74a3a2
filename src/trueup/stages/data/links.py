"""The survey and its benchmarks, as the stages after `linked` see them: without their breaks."""

import numpy as np
import pandas as pd

from trueup.periods import format_period, parse_period
from trueup.stages.data.tables import KEYS, Tables


def with_links(tables: Tables) -> dict[str, pd.DataFrame]:
    """Return the tables with the linked figures in the place of those that were supplied."""
    found = dict(tables)
    if "linked" not in tables or tables["linked"].empty:
        return found
    links = tables["linked"]
    surveyed, benchmarked = (links[links["input"] == it] for it in ("estimates", "benchmarks"))

    def beside(keys: pd.DataFrame, rows: pd.DataFrame) -> pd.DataFrame:
        return keys.set_axis(KEYS, axis=1).merge(rows, "left", KEYS).set_index(keys.index)

    for name, rows in (("standard_errors", surveyed), ("benchmarks", benchmarked)):
        if name in tables:
            own = beside(tables[name][KEYS], rows)
            changed = {
                it: own[it].where(own["factor"].notna(), tables[name][it]) for it in ("value", "se")
            }
            found[name] = tables[name].assign(**changed)
    if len(tables.get("rotation_groups", ())):
        groups = tables["rotation_groups"]
        own = beside(groups[KEYS], surveyed).fillna({"factor": 1.0, "shift": 0.0})
        found["rotation_groups"] = groups.assign(
            value=groups["value"] * own["factor"] + own["shift"]
        )
    if len(tables.get("design_covariances", ())):
        given = tables["design_covariances"]
        earlier = [
            format_period(period.ordinal - lag, period.frequency)
            for period, lag in zip(map(parse_period, given["period"]), given["lag"], strict=True)
        ]
        pairs = given[KEYS], given[["other"]].assign(period=pd.array(earlier, "str"))
        factors = np.prod([beside(it, surveyed)["factor"].fillna(1.0) for it in pairs], axis=0)
        found["design_covariances"] = given.assign(covariance=given["covariance"] * factors)
    return found

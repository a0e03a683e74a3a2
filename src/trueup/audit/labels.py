"""The titles, units and order in which a revision's series are shown."""

import pandas as pd

from trueup.stages.data.hierarchy import Hierarchy
from trueup.stages.data.tables import Tables


def labels_of(tables: Tables) -> pd.DataFrame:
    """Return a row for each published series, in order. Without labels, totals come first."""
    names = pd.DataFrame({"series": tables["published"]["series"].unique()})
    given = tables.get("labels", names.head(0).assign(title="", unit="", order=0.0))
    rows = names.merge(given, "left", "series")
    texts = rows.columns.drop("order")
    rows[texts] = rows[texts].astype("str").fillna("")
    rows["title"] = rows["title"].where(rows["title"] != "", rows["series"])
    leaves = Hierarchy.of(tables["aggregates"]).leaves
    height = rows["series"].map(lambda it: -len(leaves.get(it, ())))
    return (
        rows.assign(height=height).sort_values(["order", "height", "series"]).drop(columns="height")
    )


def labelled(table: pd.DataFrame, labels: pd.DataFrame) -> pd.DataFrame:
    """Put a table of series in the labels' order, with their columns after its own."""
    added = labels.drop(columns=labels.columns.intersection(["order", *table]).drop("series"))
    places = table["series"].map({name: at for at, name in enumerate(labels["series"])})
    return table.iloc[places.fillna(len(labels)).argsort(kind="stable")].merge(
        added, "left", "series"
    )

"""Tables that say more of the series: their labels and their prices."""

import numpy as np
import pandas as pd

from trueup.inputs.cells import dates
from trueup.inputs.cells.names import free_text, names
from trueup.inputs.cells.numbers import numbers
from trueup.inputs.doubts import Doubt
from trueup.inputs.grid import listed
from trueup.inputs.kinds.keys import keyed, require_survey_frequency
from trueup.inputs.kinds.spec import InputSpec, Tables
from trueup.inputs.layouts.columns import FileLayout
from trueup.inputs.problems import gathering
from trueup.inputs.source import Source, located
from trueup.settings.section import suggestion

_LABELS = FileLayout(("series", "title"), ("unit", "order"), "labels", keeps_others=True)


def labels(source: Source) -> pd.DataFrame:
    """Read each series' title, unit and place, and any further columns as text."""
    others = [it for it in source.columns if it not in (*_LABELS.names, "file", "row")]
    with gathering(source) as problems:
        texts = {"series": names(source, "series", problems)}
        texts |= {it: free_text(source, it) for it in ("title", "unit", *others)}
        order = numbers(source, ["order"], problems).get("order", np.full(len(source.rows), np.nan))
    table = keyed(source, texts, {"order": order}, ["series"])
    return table[[*_LABELS.names, *others, "file", "row"]]


def deflators(source: Source) -> pd.DataFrame:
    """Read price indices, which must be positive."""
    with gathering(source) as problems:
        keys = {
            "series": names(source, "series", problems),
            "period": dates.periods(source, problems),
        }
        found = numbers(source, ["value"], problems)
        problems.add_each(
            found["value"] <= 0, lambda _: "the deflator is not positive. Give the price index."
        )
    return keyed(source, keys, found, list(keys))


def series_in(tables: Tables) -> set[str]:
    """Name the series that have estimates, or a place in the aggregates."""
    aggregates = tables["aggregates"]
    return {*tables["estimates"]["series"].unique(), *aggregates["total"], *aggregates["part"]}


def _checked_deflators(table: pd.DataFrame, tables: Tables) -> pd.DataFrame:
    """Refuse a deflator of no series, or one that lacks a period of its series."""
    known, estimates = series_in(tables), tables["estimates"]
    periods = dict(iter(estimates.groupby("series")["period"]))
    for key, rows in table.groupby("series"):
        name = str(key)
        place = rows["file"].iloc[0], rows["row"].iloc[0]
        if name not in known:
            raise located(*place, f"there is no series called {name}. {suggestion(name, known)}")
        given = set(rows.loc[rows["value"].notna(), "period"])
        if missing := sorted(set(periods.get(name, estimates["period"])) - given):
            near = rows[rows["period"] <= missing[0]].tail(1)["row"]
            cause = f"{name} has no deflator for {missing[0]}. Give one for each of its periods."
            raise located(place[0], next(iter(near), place[1]), cause)
    return table


def unknown_labels(tables: Tables) -> list[Doubt]:
    """Doubt the labels of series that do not exist."""
    if "labels" not in tables or not (odd := set(tables["labels"]["series"]) - series_in(tables)):
        return []
    message = (
        f"The labels name series that do not exist: {listed(sorted(odd))}. Check their spelling."
    )
    return [Doubt(None, None, "reading", message)]


LABELS = InputSpec(
    _LABELS,
    labels,
    description="Each series' title, with any further columns that were given.",
    columns="series:str title:str unit:str order",
    keys="series",
)
DEFLATORS = InputSpec(
    FileLayout(("series", "period", "value"), (), "deflators"),
    deflators,
    description="Each series' price index.",
    columns="series:str period:str value",
    keys="series period",
    require=require_survey_frequency,
    settle=_checked_deflators,
)

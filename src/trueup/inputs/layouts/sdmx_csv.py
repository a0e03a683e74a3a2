"""SDMX-CSV 1.0 and 2.0, in which the dimensions stand before the observation."""

from typing import Any

import numpy as np
import pandas as pd

from trueup.inputs.grid import Reading, Table, column_of, labels_of
from trueup.inputs.layouts.headings import key
from trueup.inputs.source import first

_STRUCTURAL = {"dataflow", "structure", "structureid", "structurename", "action", "lastupdate"}
_KEYS = {"serieskey", "obskey", "key"}


def is_sdmx(header: list[str]) -> bool:
    """Say whether a header is that of SDMX-CSV."""
    keys = [key(identifier(heading)) for heading in header]
    opening = key(header[0].partition("[")[0]) if header else ""
    return opening in ("dataflow", "structure") and "obsvalue" in keys


def identifier(text: str) -> str:
    """Drop the name from `FREQ: Frequency` or `M: Monthly`."""
    return text.partition(": ")[0]


def by_identifiers(table: Table, reading: Reading) -> tuple[Table, list[str]]:
    """Return the table with codes alone, and the headings of the dimensions other than time."""
    header = [identifier(heading.partition("[")[0]) for heading in table.header]
    keys = [key(heading) for heading in header]
    _refuse_deletions(table, keys, reading)
    places = [place for place, word in enumerate(keys) if word not in _STRUCTURAL | _KEYS]
    if "structurename" in keys:
        places = places[::2]  # Each column of codes is followed by one of their names.
    value = keys.index("obsvalue")
    columns = [
        _codes(table.columns[place])
        if place != value and header[place] != table.header[place]
        else table.columns[place]
        for place in places
    ]
    dimensions = [header[at] for at in places if at < value and keys[at] != "timeperiod"]
    return Table([header[place] for place in places], columns, table.rows), dimensions


def _codes(cells: "pd.Series[Any]") -> "pd.Series[Any]":
    labels = labels_of(cells)
    return column_of(np.array(list(map(identifier, labels.texts)), dtype=object)[labels.codes])


def _refuse_deletions(table: Table, keys: list[str], reading: Reading) -> None:
    if "action" in keys:
        actions = labels_of(table.columns[keys.index("action")])
        if "D" in actions.texts:
            raise reading.error(
                "the action D deletes an observation, so this is a list of changes. Ask for the "
                "whole data set.",
                table.rows[first(actions.codes == actions.texts.index("D"))],
            )

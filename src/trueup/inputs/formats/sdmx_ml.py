"""SDMX-ML data messages, generic or structure-specific, as the table that SDMX-CSV would be."""

import io
from collections import ChainMap

import pandas as pd

from trueup.inputs import limits
from trueup.inputs.formats import markup
from trueup.inputs.grid import Reading

_TIME, _VALUE = "TIME_PERIOD", "OBS_VALUE"
_HOLDERS = ("DataSet", "Group", "SiblingGroup", "Atts", "Series", "Obs")
_ABOUT_THE_MESSAGE = {"type", "dataScope", "structureRef", "setID", "schemaLocation"}


def observations(content: bytes, reading: Reading) -> pd.DataFrame:
    """Return a row for each observation, and one for each group's attributes.

    Where the dimensions are known, they come first.
    """
    limits.require_bytes(reading.name, len(content), limits.XML_BYTES)
    message = _Message(reading.name)
    message.feed(io.BytesIO(content))
    if not any(_VALUE in row for row in message.rows):
        raise reading.error(
            "this is XML without SDMX observations. Ask for the data, not its structure, or for "
            "the table as CSV or .xlsx."
        )
    table = pd.DataFrame(message.rows, dtype=object).rename(columns={"TIME": _TIME})
    table[_VALUE] = pd.Series([_number(row.get(_VALUE)) for row in message.rows])
    dimensions = [name for name in message.dimensions if name != _TIME]
    first = [*dimensions, _TIME, _VALUE] if message.dimensions else [_VALUE]
    table = table.reindex(columns=[*first, *table.columns.drop(first, errors="ignore")])
    return pd.concat([pd.Series("dataflow", table.index, name="STRUCTURE"), table], axis=1)


class _Message(markup.Target):
    """Gathers the rows. A cell that a series or a group gives is in each row within it."""

    def __init__(self, name: str) -> None:
        self.rows: list[dict[str, str]] = []
        self.dimensions: dict[str, None] = {}
        self._name, self._varying, self._component = name, _TIME, ""
        self._rows_before_series = 0
        self._columns: set[str] = set()
        self._path: list[str] = []
        self._cells: ChainMap[str, str] = ChainMap({"ACTION": ""})

    def opened(self, tag: str, attributes: dict[str, str]) -> None:
        parent = self._path[-1] if self._path else ""
        self._path.append(tag)
        limits.require_cells(self._name, len(self._path) ** 2)
        own = {
            key: it
            for key, it in reversed(attributes.items())
            if it and key not in _ABOUT_THE_MESSAGE
        }
        if tag == "DataSet":
            # Its other attributes are about the message, and are written in camel case.
            kept = {key: it for key, it in own.items() if key.isupper()}
            action = own.get("action") or self._cells["ACTION"].strip()
            self._cells = self._cells.new_child({"ACTION": action[:1]} | kept)
        elif tag in _HOLDERS:
            self._cells = self._cells.new_child(own)
            if tag == "Series":
                self._rows_before_series = len(self.rows)
        elif tag == "Structure":
            self._varying = own.get("dimensionAtObservation", self._varying)
        elif parent in ("SeriesKey", "ObsKey", "GroupKey", "Attributes"):
            self._cells[name := own.get("id") or own.get("concept", "")] = own.get("value", "")
            self.dimensions |= dict.fromkeys([name] if parent in ("SeriesKey", "ObsKey") else ())
        elif tag == "ObsDimension":
            self._cells[self._varying], self.dimensions[self._varying] = own.get("value", ""), None
        elif tag == "Comp":  # Version 3 may give an attribute as an element.
            self._component = own.get("id", "")
        elif tag == "ObsValue":
            self._cells[_VALUE] = own.get("value", "")

    def data(self, text: str) -> None:
        column = {"Time": _TIME, "DataSetAction": "ACTION"}.get(self._path[-1])
        if column := self._component if self._path[-2:] == ["Comp", "Value"] else column:
            self._cells[column] = self._cells.maps[0].get(column, "") + text

    def closed(self, tag: str) -> None:
        self._path.pop()
        if tag not in _HOLDERS:
            return
        if tag == "Obs":
            self._add({**self._cells, _VALUE: self._cells.get(_VALUE, "")})
        elif tag in ("Group", "Atts") or (
            tag == "Series" and len(self.rows) == self._rows_before_series
        ):
            self._add(dict(self._cells))
        self._cells = self._cells.parents

    def _add(self, row: dict[str, str]) -> None:
        self._columns.update(row)
        limits.require_cells(self._name, (len(self.rows) + 1) * len(self._columns))
        self.rows.append(row)


def _number(text: str | None) -> object:
    try:
        return float(text or "nan")
    except ValueError:
        return text

"""SDMX-ML data messages, generic or structure-specific, as the table that SDMX-CSV would be."""

from collections.abc import Iterator
from xml.etree.ElementTree import Element

import pandas as pd

from trueup.errors import InputError
from trueup.inputs.formats.markup import attributes, tag

Cells = dict[str, str]
_TIME, _VALUE, _YEAR_START = "TIME_PERIOD", "OBS_VALUE", "REPORTING_YEAR_START_DAY"
_CONFIDENTIALITY = "CONF_STATUS"
_KEYS = ("SeriesKey", "ObsKey")


def observations(root: Element, name: str) -> pd.DataFrame:
    """Return a row for each observation. Where the dimensions are known, they come first."""
    structure = root.find("{*}Header/{*}Structure")
    varying = "" if structure is None else structure.get("dimensionAtObservation", "")
    dimensions: dict[str, None] = {}
    rows: list[Cells] = []
    for dataset in (it for it in root.iter() if tag(it) == "DataSet"):
        action = {"ACTION": attributes(dataset).get("action", "I")[:1]}
        own = list(
            _rows(dataset, action | _year_start(dataset, name), varying or _TIME, dimensions)
        )
        rows += _with_confidentiality(dataset, own)
    if not rows:
        raise InputError(
            f"{name} is an SDMX message without observations. Ask for the data, not the structure."
        )
    table = pd.DataFrame(rows, dtype=object).rename(columns={"TIME": _TIME})
    table[_VALUE] = pd.Series([_number(it.get(_VALUE)) for it in rows])
    first = [*(it for it in dimensions if it != _TIME), _TIME, _VALUE] if dimensions else [_VALUE]
    table = table.reindex(columns=[*first, *table.columns.drop(first, errors="ignore")])
    return pd.concat([pd.Series("dataflow", table.index, name="STRUCTURE"), table], axis=1)


def _rows(parent: Element, above: Cells, varying: str, keys: dict[str, None]) -> Iterator[Cells]:
    for element in parent:
        if tag(element) not in ("Group", "SiblingGroup", "Series", "Obs"):
            continue
        cells = above | {it: own for it, own in element.attrib.items() if "}" not in it}
        for child in element:
            if tag(child) in (*_KEYS, "Attributes"):
                cells |= (listed := _listed(child))
                keys |= dict.fromkeys(listed if tag(child) in _KEYS else ())
            elif tag(child) == "ObsDimension":
                cells[varying], keys[varying] = child.get("value", ""), None
            elif tag(child) == "Time":
                cells[_TIME] = child.text or ""
            elif tag(child) == "ObsValue":
                cells[_VALUE] = child.get("value", "")
        yield from [cells] if tag(element) == "Obs" else _rows(element, cells, varying, keys)


def _listed(element: Element) -> Cells:
    return {it.get("id") or it.get("concept", ""): it.get("value", "") for it in element}


def _year_start(dataset: Element, name: str) -> Cells:
    """Find a reporting year's start that is attached above the series."""
    holders = [dataset, *(it for it in dataset if tag(it) in ("Group", "Atts"))]
    found = {it.get(_YEAR_START) for it in holders}
    found |= {
        _listed(own).get(_YEAR_START) for it in holders for own in it.findall("{*}Attributes")
    }
    starts = sorted(it for it in found if it)
    if starts[1:]:
        raise InputError(
            f"{name}: groups of series have different reporting years. Ask for it as SDMX-CSV."
        )
    return {_YEAR_START: starts[0]} if starts else {}


def _with_confidentiality(dataset: Element, rows: list[Cells]) -> list[Cells]:
    """Give the observations any restriction that is attached to their group, or to them all."""
    for holder in (dataset, *(it for it in dataset if tag(it) in ("Group", "Atts"))):
        cells = {it: own for it, own in holder.attrib.items() if "}" not in it}
        for child in (it for it in holder if tag(it) in ("GroupKey", "Attributes")):
            cells |= _listed(child)
        status = cells.pop(_CONFIDENTIALITY, "F")
        for row in rows if status != "F" else ():
            if all(row.get(it, own) == own for it, own in cells.items()):
                row[_CONFIDENTIALITY] = status
    return rows


def _number(text: str | None) -> object:
    try:
        return float(text or "nan")
    except ValueError:
        return text

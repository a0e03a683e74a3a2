"""A message as SDMX-CSV 2.0, or as structure-specific SDMX-ML 2.1. Either replaces what it keys."""

import re
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime
from pathlib import Path
from xml.sax.saxutils import quoteattr

import pandas as pd

from trueup.errors import InputError
from trueup.publication.sdmx.coding import Message
from trueup.publication.sdmx.structure import TIME, VALUE, Structure
from trueup.store.exports import csv_bytes

_NO_NUMBER, _NO_TEXT = "NaN", "#N/A"
"""An empty field would tell the recipient to keep what it had."""
_SCHEMAS = "http://www.sdmx.org/resources/sdmxml/schemas/v2_1"
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")
_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_-]*")


def encoded(message: Message, path: Path, sender: str) -> bytes:
    """Write a message in the format that the file's name asks for."""
    rows = message.rows.assign(**{VALUE: message.rows[VALUE].replace("", _NO_NUMBER)})
    if path.suffix.lower() == ".xml":
        return "\n".join(_xml_lines(rows, message.structure, sender)).encode()
    return _csv(rows, message.structure)


def _csv(rows: pd.DataFrame, structure: Structure) -> bytes:
    heading = {
        "STRUCTURE": "dataflow" if structure.dataflow else "datastructure",
        "STRUCTURE_ID": structure.dataflow or structure.definition,
        "ACTION": "R",
    }
    filled = {
        name: rows[name].replace("", _NO_NUMBER if name == "STANDARD_ERROR" else _NO_TEXT)
        for name in rows.columns
    }
    return csv_bytes(pd.DataFrame(heading | filled))


def _xml_lines(rows: pd.DataFrame, structure: Structure, sender: str) -> Iterator[str]:
    attributes = [attribute for attribute in structure.attributes if attribute.name in rows]
    for name in (name for name in rows.columns if not _NAME.fullmatch(name)):
        raise InputError(
            f"SDMX-ML cannot have a component called {name}. Name it with Latin letters, digits, "
            "- and _, beginning with a letter."
        )
    for key in (key for key in structure.keys if rows[key].str.contains(_NOT_IN_XML.pattern).any()):
        raise InputError(f"A code of {key} has a control character. Remove it, or write SDMX-CSV.")
    whole = [attribute.name for attribute in attributes if attribute.depends_on == ()]
    by_observation = [attribute.name for attribute in attributes if attribute.depends_on is None]
    by_series = [own.name for own in attributes if own.depends_on and not own.group]
    yield _header(structure, sender)
    yield (
        '<message:DataSet ss:structureRef="STRUCTURE" ss:dataScope="DataStructure" '
        f'ss:action="Replace" xsi:type="ns1:DataSetType"{_written(rows.head(1), whole).iloc[0]}>'
    )
    for group, keys in {own.group: own.depends_on for own in attributes if own.group}.items():
        names = [*(keys or ()), *(own.name for own in attributes if own.group == group)]
        for cells in _written(rows[names].drop_duplicates(), names):
            yield f"<Group xsi:type={quoteattr(f'ns1:{group}')}{cells}/>"
    observations = "<Obs" + _written(rows, [TIME, VALUE, *by_observation]) + "/>"
    for cells, own in observations.groupby(_written(rows, structure.keys + by_series), sort=False):
        yield f"<Series{cells}>"
        yield from own.tolist()
        yield "</Series>"
    yield "</message:DataSet>\n</message:StructureSpecificData>\n"


def _header(structure: Structure, sender: str) -> str:
    identifier, kind, tag = (
        (structure.definition, "DataStructure", "Structure")
        if structure.definition
        else (structure.dataflow, "Dataflow", "StructureUsage")
    )
    agency, _, rest = identifier.partition(":")
    name, _, version = rest.removesuffix(")").partition("(")
    urn = f"urn:sdmx:org.sdmx.infomodel.datastructure.{kind}={identifier}:ObsLevelDim:{TIME}"
    now = datetime.now(UTC)
    return f"""<?xml version="1.0" encoding="UTF-8"?>
<message:StructureSpecificData xmlns:message="{_SCHEMAS}/message" xmlns:common="{_SCHEMAS}/common" \
xmlns:ss="{_SCHEMAS}/data/structurespecific" xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" \
xmlns:ns1={quoteattr(urn)}>
<message:Header>
<message:ID>TRUEUP{now:%Y%m%d%H%M%S%f}</message:ID>
<message:Test>false</message:Test>
<message:Prepared>{now:%Y-%m-%dT%H:%M:%SZ}</message:Prepared>
<message:Sender id={quoteattr(sender)}/>
<message:Structure structureID="STRUCTURE" namespace={quoteattr(urn)} \
dimensionAtObservation="{TIME}">
<common:{tag}><Ref agencyID={quoteattr(agency)} id={quoteattr(name)} \
version={quoteattr(version)}/></common:{tag}>
</message:Structure>
<message:DataSetAction>Replace</message:DataSetAction>
</message:Header>"""


def _written(rows: pd.DataFrame, names: Iterable[str]) -> "pd.Series[str]":
    """Write some columns as each row's XML attributes, without those that are empty."""
    text = pd.Series("", rows.index, dtype="str")
    for name in names:
        quoted = {
            value: value and f" {name}={quoteattr(_NOT_IN_XML.sub(' ', value))}"
            for value in rows[name].unique()
        }
        text += rows[name].map(quoted)
    return text

"""JSON-stat: a data set, or one from a bundle or a collection."""

import json
from math import prod
from typing import Any

import numpy as np

from trueup.errors import InputError
from trueup.inputs.formats.cubes import Cube, Dimension, require_room
from trueup.inputs.formats.encoding import decode
from trueup.inputs.grid import Cells, listed
from trueup.settings.inputs import FileSettings
from trueup.settings.section import suggestion


def read(content: bytes, name: str, settings: FileSettings) -> tuple[Cube, list[str]]:
    """Read the only data set, or the one that `table` names. No link is followed."""
    text, remarks = decode(content, name, settings.encoding)
    dataset = _chosen(json.loads(text), name, settings.table)
    about = dataset if "id" in dataset else dataset["dimension"]  # Version 1 keeps these lower.
    timed = (about.get("role") or {}).get("time") or ()
    dimensions = [_dimension(it, dataset["dimension"][it], it in timed) for it in about["id"]]
    if (sizes := [len(it.labels) for it in dimensions]) != list(about["size"]):
        raise ValueError("its sizes are not those of its dimensions")
    require_room(sizes, name)
    status = dataset.get("status")
    # One status, alone or in a list, is that of every cell.
    if isinstance(status, str) or (isinstance(status, list) and len(status) == 1):
        status = ([status] if isinstance(status, str) else status) * prod(sizes)
    flags = _by_cell(status, prod(sizes)) if status else None
    return Cube(dimensions, _by_cell(dataset["value"], prod(sizes)), flags), remarks


def _by_cell(given: Any, size: int) -> Cells:
    cells = np.full(size, None, dtype=object)
    if isinstance(given, dict):
        cells[[int(it) for it in given]] = list(given.values())
    elif len(given) == size:
        cells[:] = given
    else:
        raise ValueError(f"it has {len(given):,} values for {size:,} cells")
    return cells


def _chosen(document: Any, name: str, wanted: str | None) -> Any:
    def is_dataset(it: Any) -> bool:
        return isinstance(it, dict) and {"dimension", "value"} <= it.keys()

    top = document if isinstance(document, dict) else {}
    items = top["link"].get("item", ()) if isinstance(top.get("link"), dict) else ()
    offered = {it.get("label", str(at)): it for at, it in enumerate(items, 1)} | top
    found = (
        {"data": top} if is_dataset(top) else {k: it for k, it in offered.items() if is_dataset(it)}
    )
    if not found:
        kind = (
            "SDMX-JSON"
            if {"dataSets", "data"} & top.keys() and "structure" in str(top)[:99_999]
            else "JSON, but not JSON-stat"
        )
        raise InputError(
            f"{name} is {kind}, which trueup does not read. "
            "Ask for it as CSV, JSON-stat or SDMX-ML."
        )
    if len(found) > 1 and wanted is None:
        raise InputError(
            f"{name} has several data sets. "
            f'Set table = "{min(found)}", or another of {listed(found)}.'
        )
    if len(found) > 1 and wanted not in found:
        raise InputError(
            f"{name} has no data set called {wanted}. {suggestion(str(wanted), found)}"
        )
    return found.get(wanted or "", next(iter(found.values())))


def _dimension(code: str, about: Any, timed: bool) -> Dimension:
    category = about["category"]
    labels = category.get("label") or {}
    index = category.get("index", list(labels))
    codes = sorted(index, key=index.__getitem__) if isinstance(index, dict) else list(index)
    titles = [str(labels.get(it, it)) for it in codes]
    return Dimension(str(about.get("label") or code), titles, list(map(str, codes)), timed)

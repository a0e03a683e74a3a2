"""JSON-stat: a data set, or one from a bundle or a collection."""

import json
from collections import Counter
from typing import Any

import numpy as np

from trueup.inputs.formats.cubes import Cube, Dimension, require_room
from trueup.inputs.formats.encoding import decode
from trueup.inputs.grid import Reading, listed
from trueup.settings.section import suggestion


def read(content: bytes, reading: Reading) -> Cube:
    """Read the only data set, or the one that `table` names. No link is followed."""
    text = decode(content, reading.name, reading.settings.encoding)
    dataset = _chosen(json.loads(text), reading)
    about = dataset if "id" in dataset else dataset["dimension"]  # Version 1 keeps these lower.
    timed = (about.get("role") or {}).get("time") or ()
    if len(set(about["id"])) < len(about["id"]):
        raise ValueError("it names a dimension twice")
    dimensions = [_dimension(it, dataset["dimension"][it], it in timed) for it in about["id"]]
    if [len(it.labels) for it in dimensions] != list(about["size"]):
        raise ValueError("its sizes are not those of its dimensions")
    size = require_room(dimensions, reading.name)
    values, status = _by_position(dataset["value"], size), dataset.get("status") or {}
    # One status, alone or in a list, is that of every cell.
    if isinstance(status, str) or (isinstance(status, list) and len(status) == 1):
        status = dict.fromkeys(values, status if isinstance(status, str) else status[0])
    flags = _by_position(status, size)
    positions = sorted(values.keys() | flags.keys())
    cells = (np.fromiter(map(it.get, positions), object) for it in (values, flags))
    return Cube(dimensions, np.array(positions, dtype=np.int64), *cells)


def _by_position(given: Any, size: int) -> dict[int, object]:
    if isinstance(given, list) and len(given) != size:
        raise ValueError(f"it has {len(given):,} values for {size:,} cells")
    pairs = enumerate(given) if isinstance(given, list) else given.items()
    cells = {int(at): float(str(cell)) if type(cell) is int else cell for at, cell in pairs}
    if not all(0 <= position < size for position in cells):
        raise ValueError("a value lies outside its dimensions")
    return cells


def _chosen(document: Any, reading: Reading) -> Any:
    top = document if isinstance(document, dict) else {}
    items = top["link"].get("item", ()) if isinstance(top.get("link"), dict) else ()
    uses = Counter(it.get("label") for it in items)
    offered = {
        it["label"] if it.get("label") and uses[it["label"]] == 1 else f"data set {number}": it
        for number, it in enumerate(items, 1)
    }
    found = {
        name: it
        for name, it in ({"data": top} if "dimension" in top else offered | top).items()
        if isinstance(it, dict) and {"dimension", "value"} <= it.keys()
    }
    if not found:
        raise reading.error(
            "this is JSON, but not JSON-stat. Other kinds, such as SDMX-JSON, are not read: ask "
            "for it as CSV, JSON-stat or SDMX-ML."
        )
    wanted = reading.settings.table
    if len(found) > 1 and wanted is None:
        raise reading.error(
            f'there are several data sets. Set table = "{min(found)}", or another of '
            f"{listed(found)}."
        )
    if len(found) > 1 and wanted not in found:
        raise reading.error(f"no data set is called {wanted}. {suggestion(str(wanted), found)}")
    return found.get(wanted or "", next(iter(found.values())))


def _dimension(code: str, about: Any, timed: bool) -> Dimension:
    category = about["category"]
    labels = category.get("label") or {}
    index = category.get("index", list(labels))
    codes = sorted(index, key=index.__getitem__) if isinstance(index, dict) else list(index)
    titles = [str(labels.get(it, it)) for it in codes]
    return Dimension(str(about.get("label") or code), titles, list(map(str, codes)), timed)

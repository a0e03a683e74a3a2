"""PC-Axis files, in their main language."""

import re
from collections.abc import Sequence
from math import prod

import numpy as np

from trueup.errors import InputError
from trueup.inputs.formats.cubes import Cube, Dimension, require_room
from trueup.inputs.formats.encoding import decode
from trueup.settings.inputs import FileSettings

_QUOTED = r'"[^"]*"'
_ENTRY = re.compile(rf'\s*([\w-]+)(\[[^\]]*\])?\s*(\((?:{_QUOTED}|[^")])*\))?\s*=')
_CONTENT = re.compile(rf'(?:{_QUOTED}|[^";])*;')
_TOKEN = re.compile(rf'{_QUOTED}|[^\s,;"]+')
_LETTERS = {"Q": "Q", "H": "H", "M": "M", "A": ""}
Entries = dict[tuple[str, ...], str]


def read(content: bytes, name: str, settings: FileSettings) -> tuple[Cube, list[str]]:
    """Read the cube, whole or as rows of `KEYS`."""
    page = re.search(rb'CODEPAGE\s*=\s*"([\w-]+)"', content)
    declared = page[1].decode() if page else "cp1252" if b'"ANSI"' in content else None
    text, remarks = decode(content, name, settings.encoding or declared)
    entries, data = _entries(text)
    stub, heading = (_texts(entries.get((it,), "")) for it in ("STUB", "HEADING"))
    dimensions = [_dimension(it, entries) for it in (*stub, *heading)]
    sizes = [len(it.labels) for it in dimensions]
    require_room(sizes, name)
    tokens = _TOKEN.findall(data)
    if any(key[0] == "KEYS" for key in entries):
        tokens = _unkeyed(tokens, dimensions[: len(stub)], entries, prod(sizes[len(stub) :]))
    if len(tokens) != prod(sizes):
        raise InputError(
            f"{name} has {len(tokens):,} figures, but its variables call for {prod(sizes):,}. It "
            "may be cut short: copy or save it again."
        )
    cells = {it: _figure(it, settings) for it in set(tokens)}
    if cells.get('"-"') == 0:
        remarks.append(f"{name}: read a dash as zero, as PC-Axis defines it. See the setting dash.")
    return Cube(dimensions, np.array([cells[it] for it in tokens], dtype=object)), remarks


def _entries(text: str) -> tuple[Entries, str]:
    entries: Entries = {}
    at = 0
    while entry := _ENTRY.match(text, at):
        if entry[1] == "DATA":
            return entries, text[entry.end() :]
        if not (content := _CONTENT.match(text, entry.end())):
            break
        if not entry[2]:
            entries[entry[1], *_texts(entry[3] or "")] = content[0][:-1]
        at = content.end()
    raise ValueError("it has no DATA")


def _texts(content: str) -> list[str]:
    """List quoted texts. Those with no comma between them are one that was too long for a line."""
    runs = re.findall(rf"(?:{_QUOTED}\s*)+", content)
    return ["".join(it[1:-1] for it in re.findall(_QUOTED, run)) for run in runs]


def _dimension(name: str, entries: Entries) -> Dimension:
    labels, codes = _texts(entries["VALUES", name]), _texts(entries.get(("CODES", name), ""))
    scale = re.search(r"TLIST\((\w)1", timed := entries.get(("TIMEVAL", name), ""))
    if scale and len(times := _texts(timed)) == len(labels):
        letter = _LETTERS.get(scale[1], scale[1])
        codes = [f"{it[:4]}{letter}{it[4:]}" if it.isdigit() else it for it in times]
    return Dimension(name, labels, codes if len(codes) == len(labels) else labels, bool(scale))


def _unkeyed(
    tokens: list[str], stub: Sequence[Dimension], entries: Entries, width: int
) -> list[str]:
    """Fill in the rows that were left out, which PC-Axis takes to be zeros."""
    keys = [it.codes if "CODES" in entries["KEYS", it.name] else it.labels for it in stub]
    places = [{f'"{key}"': at for at, key in enumerate(it)} for it in keys]
    rows = np.full((*map(len, keys), width), '"-"', dtype=object)
    for start in range(0, len(tokens), len(stub) + width):
        record = tokens[start : start + len(stub) + width]
        if len(record) < len(stub) + width:
            raise ValueError("its last row is incomplete")
        rows[tuple(it[key] for it, key in zip(places, record, strict=False))] = record[len(stub) :]
    return list(rows.ravel())


def _figure(token: str, settings: FileSettings) -> object:
    if token == '"-"' and settings.dash is None:
        return 0.0
    try:
        return float(token)
    except ValueError:
        return token.strip('"')

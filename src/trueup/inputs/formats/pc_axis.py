"""PC-Axis files, in their main language."""

import re
from collections.abc import Sequence
from math import prod

import numpy as np

from trueup.core.arrays import Mask
from trueup.inputs import limits
from trueup.inputs.cells.marks import HINT, Mark, flagged
from trueup.inputs.cells.period_forms import form_of
from trueup.inputs.formats.cubes import Cube, Dimension, require_room
from trueup.inputs.formats.encoding import decode
from trueup.inputs.grid import Reading
from trueup.inputs.source import shown

_QUOTED = r'"[^"]*"'
_KEYWORD = re.compile(rf'\s*([\w-]+)(\[[^\]]*\])?\s*(\((?:{_QUOTED}|[^")])*+\))?\s*=')
_CONTENT = re.compile(rf'(?:{_QUOTED}|[^";])*+;')
_TOKEN = re.compile(rf'{_QUOTED}|[^\s,;"]+')
_RANGE = re.compile(r'(\d{4})(\d{0,2})(?="\s*-|.*\))"?\s*-\s*"?(\d{4})(\d{0,2})')
_SYMBOLS = {"." * dots: str(dots) for dots in range(1, 7)} | {"." * 7: "SUM", "-": "NIL"}
_IN_A_YEAR = {"A": 1, "H": 2, "Q": 4, "M": 12}
Entries = dict[tuple[str, ...], str]


def read(content: bytes, reading: Reading) -> Cube:
    """Read the cube, whole or as rows of `KEYS`. `CHARSET="ANSI"` names no one code page."""
    page = re.search(rb'CODEPAGE\s*=\s*"([\w-]+)"', content)
    text = decode(content, reading.name, reading.settings.encoding or (page and page[1].decode()))
    entries, data = _entries(text)
    stub, heading = (_texts(entries.get((it,), "")) for it in ("STUB", "HEADING"))
    if len({*stub, *heading}) < len(stub) + len(heading):
        raise ValueError("it names a variable twice")
    dimensions = [_dimension(it, entries, reading) for it in (*stub, *heading)]
    size = require_room(dimensions, reading.name)
    tokens = _TOKEN.findall(data)
    if any(key[0] == "KEYS" for key in entries):
        width = prod(len(it.labels) for it in dimensions[len(stub) :])
        tokens = _unkeyed(tokens, dimensions[: len(stub)], entries, width)
    if len(tokens) != size:
        raise ValueError(f"it has {len(tokens):,} figures, but its variables call for {size:,}")
    cells = {token: _cell(token, entries, reading) for token in set(tokens)}
    values, status = np.array([cells[token] for token in tokens], dtype=object).reshape(-1, 2).T
    return Cube(
        dimensions, np.arange(size), values, np.where(_secrets(entries, dimensions), "c", status)
    )


def _secrets(entries: Entries, dimensions: Sequence[Dimension]) -> Mask:
    """Mark the cells whose note or attribute says that they are confidential. `*` is any value."""
    attributes = _texts(entries.get(("ATTRIBUTE-ID",), ""))
    secret = np.zeros([len(it.labels) for it in dimensions], dtype=bool)
    for (keyword, *keys), content in entries.items():
        if keyword not in ("ATTRIBUTES", "CELLNOTE", "CELLNOTEX"):
            continue
        given = dict(zip(attributes, _texts(content), strict=False))
        restricted = keyword == "ATTRIBUTES" and given.get("CONF_STATUS", "F") not in ("F", "")
        if not (restricted or HINT.search(content)):
            continue
        places = [
            _places(key, dimension, entries)
            for dimension, key in zip(dimensions, keys or "*" * len(dimensions), strict=True)
        ]
        if not all(places):
            raise ValueError(f"{keyword} marks a cell that it does not have: {', '.join(keys)}")
        secret[np.ix_(*places)] = True
    return secret.ravel()


def _places(key: str, dimension: Dimension, entries: Entries) -> list[int]:
    codes = _texts(entries.get(("CODES", dimension.name), ""))
    labels = enumerate(dimension.labels)
    return [at for at, label in labels if key in ("*", label, *codes[at : at + 1])]


def _entries(text: str) -> tuple[Entries, str]:
    """A statement without a keyword goes on with the one before, as a note's paragraphs do."""
    statements: dict[tuple[str, ...], list[str]] = {}
    current: list[str] = []
    at = 0
    while True:
        if keyword := _KEYWORD.match(text, at):
            if keyword[1] == "DATA":
                return {key: ",".join(it) for key, it in statements.items()}, text[keyword.end() :]
            current, at = [], keyword.end()
            if keyword[1].startswith("DATASYMBOL"):  # Any language may tell of a secret.
                current = statements.setdefault((keyword[1],), [])
            elif not keyword[2]:
                statements[keyword[1], *_texts(keyword[3] or "")] = current
        if not (content := _CONTENT.match(text, at)):
            raise ValueError("it has no DATA")
        current.append(content[0][:-1])
        at = content.end()


def _texts(content: str) -> list[str]:
    """List quoted texts. Those with no comma between them are one that was too long for a line."""
    runs = re.findall(rf"(?:{_QUOTED}\s*)+", content)
    return ["".join(it[1:-1] for it in re.findall(_QUOTED, run)) for run in runs]


def _dimension(name: str, entries: Entries, reading: Reading) -> Dimension:
    labels, codes = (_texts(entries.get((it, name), "")) for it in ("VALUES", "CODES"))
    times = _times(entries.get(("TIMEVAL", name), ""))
    if not (labels := labels or times):
        raise ValueError(f"{name} has no VALUES")
    if len(codes) not in (0, len(labels)):
        raise ValueError(f"{name} has {len(codes)} CODES for {len(labels)} VALUES")
    # An extract may keep the TIMEVAL of the whole table.
    extract = {*map(form_of, labels)} <= {*map(form_of, times)} - {None}
    if len(times) == len(labels):
        codes = times
    elif times and not extract and reading.mapped("period") != (f"{name} labels",):
        raise reading.error(
            f"TIMEVAL gives {shown(name)} {len(times)} period(s), from {times[0]}, but it has "
            f"{len(labels)} VALUES, from {shown(labels[0])}. Correct one or, to go by the VALUES, "
            f'set columns.period = "{name} labels".'
        )
    return Dimension(name, labels, codes or labels, bool(times))


def _times(timeval: str) -> list[str]:
    """Spell out a list of periods, or a range such as `TLIST(Q1, "20191"-"20204")`."""
    if not (scale := re.search(r"TLIST\(\s*(\w)1", timeval)):
        return []
    letter, times = scale[1].replace("A", ""), _texts(timeval)
    ends = _RANGE.search(timeval)
    if ends and (count := _IN_A_YEAR.get(scale[1])):
        first, last = (int(ends[at]) * count + int(ends[at + 1] or 1) - 1 for at in (1, 3))
        if abs(last - first) > limits.SERIES_YEARS * count:
            raise ValueError(f"its TIMEVAL runs for over {limits.SERIES_YEARS} years")
        steps = range(first, last + 1) or range(first, last - 1, -1)
        times = [f"{it // count}{it % count + 1 if letter else ''}" for it in steps]
    return [f"{it[:4]}{letter}{it[4:]}" if it.isdigit() else it for it in times]


def _unkeyed(
    tokens: list[str], stub: Sequence[Dimension], entries: Entries, width: int
) -> list[str]:
    """Fill in the rows that were left out, which PC-Axis takes to be zeros."""
    keys = [
        _texts(entries["CODES", it.name]) if "CODES" in entries["KEYS", it.name] else it.labels
        for it in stub
    ]
    places = [{f'"{key}"': at for at, key in enumerate(it)} for it in keys]
    rows = np.full((*map(len, keys), width), '"-"', dtype=object)
    seen = set()
    for start in range(0, len(tokens), len(stub) + width):
        record = tokens[start : start + len(stub) + width]
        row = tuple(it[key] for it, key in zip(places, record, strict=False))
        if len(record) < len(stub) + width or row in seen:
            raise ValueError(f"the row {' '.join(record[: len(stub)])} is incomplete or repeated")
        seen.add(row)
        rows[row] = record[len(stub) :]
    return list(rows.ravel())


def _cell(token: str, entries: Entries, reading: Reading) -> tuple[object, str]:
    """Return a figure and its status. That of dots or a dash is what their `DATASYMBOL` says."""
    sign = token.strip('"')
    symbols = _texts(entries.get((f"DATASYMBOL{_SYMBOLS[sign]}",), "")) if sign in _SYMBOLS else []
    if any(HINT.search(it) or flagged(it) == Mark.CONFIDENTIAL for it in symbols):
        return sign.replace("-", ".."), symbols[0] if symbols[0] in reading.settings.marks else "c"
    if token == '"-"' and reading.settings.dash is None:
        reading.remark("read a dash as zero, as PC-Axis defines it. See the setting dash.")
        return 0.0, ""
    try:
        return float(token), ""
    except ValueError:
        return sign, symbols[0] if symbols and sign != "-" else ""

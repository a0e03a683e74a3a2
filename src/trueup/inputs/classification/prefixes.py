"""Codes that nest by their first characters: 4411 within 441, within 44, within 44-45."""

import re
from collections.abc import Collection

from trueup.inputs.classification.hierarchy import Path

# An X marks a special grouping, as in 441X, which may overlap the codes beside it.
_CODE = re.compile(r"[A-Z]|[A-Za-z]{0,3}\d[\dA-WYZa-wyz.]*")
_RANGE = re.compile(r"([A-Za-z]*)(\d{1,6})\s*[-\N{EN DASH}]\s*(?:\1)?(\d{1,6})")
_WIDEST_RANGE = 100


def is_code(label: str) -> bool:
    """Tell a code, or a range of codes, from a name such as `retail` or `441X`."""
    return bool(_CODE.fullmatch(label) or _members(label))


def paths(codes: Collection[str], lengths: Collection[int]) -> dict[str, Path]:
    """Return each code's line of descent. Prefixes of the given lengths count as codes too.

    Raises `ValueError` if two ranges overlap and neither holds the other.
    """
    ranges = {code: members for code in sorted(codes) if (members := _members(code))}
    plain = set(codes) - set(ranges)
    stems = {*plain, *(min(members) for members in ranges.values())}
    plain |= {
        prefix
        for stem in stems
        for length in lengths
        if len(prefix := _prefix(stem, length)) < len(stem)
    }
    holding: dict[str, list[str]] = {}
    for code in sorted(ranges, key=lambda code: -len(ranges[code])):
        for member in ranges[code]:
            wider = holding.setdefault(member, [])
            if wider and not ranges[code] < ranges[wider[-1]]:
                raise ValueError(f"the ranges {wider[-1]} and {code} overlap")
            wider.append(code)

    def descent(code: str) -> Path:
        stem = min(ranges[code]) if code in ranges else code
        line: list[str] = []
        for length in range(1, len(stem) + 1):
            line += holding.get(stem[:length], [])
            if stem[:length] in plain:
                line.append(stem[:length])
        return tuple(line[: line.index(code) + 1])

    return {code: descent(code) for code in codes}


def _prefix(code: str, length: int) -> str:
    """Points are not counted, so 47.11 has 47.1 as its prefix of length 3."""
    found = re.match(rf"(?:\.*[^.]){{{length}}}", code)
    return found[0] if found else code


def _members(label: str) -> frozenset[str]:
    found = _RANGE.fullmatch(label)
    if not found or len(found[2]) != len(found[3]):
        return frozenset()
    letters, first, last = found[1], int(found[2]), int(found[3])
    if not 0 < last - first <= _WIDEST_RANGE:
        return frozenset()
    return frozenset(f"{letters}{number:0{len(found[2])}}" for number in range(first, last + 1))

"""Settings given one at a time, as `--set section.name=value` gives them."""

import tomllib
from collections.abc import Mapping, Sequence
from functools import reduce
from typing import Any

from trueup.errors import InputError


def overridden(given: Mapping[str, Any], overrides: Sequence[str]) -> dict[str, Any]:
    """Return nested settings with each override applied in turn."""
    return reduce(_merge, map(_parse_override, overrides), dict(given))


def _parse_override(override: str) -> dict[str, Any]:
    """Read `a.b=c` as TOML, in which a value that is not a number, list or truth is text."""
    for position in (at for at, character in enumerate(override) if character == "="):
        try:
            nested = tomllib.loads(f"{override[:position]} = 0")
        except tomllib.TOMLDecodeError:
            continue
        inner = nested
        while isinstance(deeper := inner.get(name := next(iter(inner), "")), dict):
            inner = deeper
        text = override[position + 1 :].strip()
        try:
            inner[name] = tomllib.loads(f"value = {text}")["value"]
        except tomllib.TOMLDecodeError:
            inner[name] = text
        return nested
    raise InputError(f"--set {override}: write section.name=value, as in model.transform=log.")


def _merge(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    merged = dict(base)
    for name, value in changes.items():
        both = isinstance(value, dict) and isinstance(base.get(name), dict)
        merged[name] = _merge(base[name], value) if both else value
    return merged

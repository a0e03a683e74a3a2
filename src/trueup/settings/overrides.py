"""Settings given one at a time, as `--set section.name=value` gives them."""

import tomllib
from collections.abc import Mapping, Sequence
from functools import reduce
from typing import Any

from trueup.errors import InputError

_DEEPEST = 20


def parse_toml(text: str) -> dict[str, Any]:
    """Read TOML, or raise a `ValueError`. No setting is deeply nested, or a vast number."""
    try:
        settings = tomllib.loads(text)
    except RecursionError:
        raise ValueError(f"a setting is nested over {_DEEPEST} deep") from None
    level: list[Any] = [settings]
    for _ in range(_DEEPEST):
        if any(isinstance(value, int) and value.bit_length() > 64 for value in level):
            raise ValueError("a whole number is longer than TOML allows")
        level = [
            *(inner for value in level if isinstance(value, dict) for inner in value.values()),
            *(inner for value in level if isinstance(value, list) for inner in value),
        ]
    if level:
        raise ValueError(f"a setting is nested over {_DEEPEST} deep")
    return settings


def overridden(given: Mapping[str, Any], overrides: Sequence[str]) -> dict[str, Any]:
    """Return nested settings with each override applied in turn."""
    return reduce(merged, map(_parse_override, overrides), dict(given))


def _parse_override(override: str) -> dict[str, Any]:
    """Read `a.b=c` as TOML, in which a value that is not a number, list or truth is text."""
    for position in (at for at, character in enumerate(override) if character == "="):
        try:
            nested = parse_toml(f"{override[:position]} = 0")
        except ValueError:
            continue
        inner = nested
        while isinstance(deeper := inner.get(name := next(iter(inner), "")), dict):
            inner = deeper
        text = override[position + 1 :].strip()
        try:
            inner[name] = parse_toml(f"value = {text}")["value"]
        except ValueError:
            inner[name] = text
        return nested
    raise InputError(f"--set {override}: write section.name=value, as in model.transform=log.")


def merged(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Return nested settings with some changed, and the rest of their sections kept."""
    settings = dict(base)
    for name, value in changes.items():
        both = isinstance(value, dict) and isinstance(base.get(name), dict)
        settings[name] = merged(base[name], value) if both else value
    return settings

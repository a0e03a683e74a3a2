"""Settings by their dotted TOML keys, which `--set` accepts."""

import json
from collections.abc import Iterator, Mapping
from typing import Any

from trueup.settings.project import Settings

PROCEDURAL = ("run", "schedule", "approval", "publication", "sdmx")
"""The sections that say how a release is made or shown, and nothing of what is in it."""


def flattened(settings: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Yield each key with its value."""
    for name, value in settings.items():
        bare = name.isascii() and name.replace("_", "").isalnum()
        key = prefix + (name if bare else json.dumps(name, ensure_ascii=False))
        if isinstance(value, Mapping):
            yield from flattened(value, f"{key}.")
        else:
            yield key, value


def differences(base: Settings, other: Settings) -> dict[str, Any]:
    """Return the other's value of each setting that differs, unless it is `PROCEDURAL`."""
    first, second = (
        dict(flattened(settings.model_dump(mode="json", exclude={*PROCEDURAL})))
        for settings in (base, other)
    )
    return {
        key: second.get(key)
        for key in sorted({*first, *second})
        if first.get(key) != second.get(key)
    }


def as_overrides(values: Mapping[str, Any]) -> str:
    """Word some settings as they would be typed."""
    return ", ".join(f"{key}={json.dumps(it, ensure_ascii=False)}" for key, it in values.items())

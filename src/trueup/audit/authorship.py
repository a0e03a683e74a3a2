"""Who made a draft, with what overrides, and whose drafts it replaced."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from trueup.errors import InputError
from trueup.settings.flat import as_overrides
from trueup.store.publication import manifest_of
from trueup.store.revisions import Revision

CODE_LENGTH = 8


@dataclass(frozen=True)
class Authorship:
    """`rivals` describes each earlier draft that had another maker or other overrides."""

    by: str
    overrides: Mapping[str, Any]
    rivals: tuple[str, ...] = ()

    @classmethod
    def of(cls, manifest: Mapping[str, str]) -> "Authorship":
        """Read a draft's manifest."""
        return cls(
            manifest.get("drafted_by", "someone"),
            json.loads(manifest.get("overrides", "{}")),
            tuple(json.loads(manifest.get("rival_drafts", "[]"))),
        )

    def entries(self) -> dict[str, str]:
        """Return what the manifest keeps."""
        return {
            "drafted_by": self.by,
            "overrides": json.dumps(self.overrides),
            "rival_drafts": json.dumps(self.rivals),
        }

    def replacing(self, draft: Revision | None, identity: str) -> "Authorship":
        """Remember the draft that is about to be replaced, and those that it replaced.

        One with this `identity` is being made again, and so is no rival.
        """
        try:
            manifest = manifest_of(draft) if draft else None
        except InputError:  # A damaged draft could not have been approved.
            manifest = None
        if manifest is None:
            return self
        earlier = Authorship.of(manifest)
        rivals = earlier.rivals
        if (earlier.by, earlier.overrides) != (self.by, self.overrides):
            rivals += (f"draft {manifest.get('identity', '')[:CODE_LENGTH]}, {earlier}",)
        others = (it for it in rivals if not it.startswith(f"draft {identity[:CODE_LENGTH]}"))
        return Authorship(self.by, self.overrides, tuple(others))

    def __str__(self) -> str:
        overrides = as_overrides(self.overrides) or "no overrides"
        return f"made by {self.by} with {overrides}"

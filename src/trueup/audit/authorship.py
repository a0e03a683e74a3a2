"""Who made a draft, with what overrides, and whose drafts it replaced."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from trueup.errors import InputError
from trueup.settings.flat import as_overrides
from trueup.store.publication import manifest_of
from trueup.store.revisions import Revision

CODE_LENGTH = 8


@dataclass(frozen=True)
class Authorship:
    """`rivals` describes, by its code, each earlier draft with another maker or other overrides."""

    by: str
    overrides: Mapping[str, Any]
    rivals: Mapping[str, str] = field(default_factory=dict)

    @classmethod
    def of(cls, manifest: Mapping[str, str]) -> "Authorship":
        """Read a draft's manifest."""
        return cls(
            manifest.get("drafted_by", "someone"),
            json.loads(manifest.get("overrides", "{}")),
            json.loads(manifest.get("rival_drafts", "{}")),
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
        rivals = dict(earlier.rivals)
        if (earlier.by, earlier.overrides) != (self.by, self.overrides):
            rivals[manifest.get("identity", "")[:CODE_LENGTH]] = str(earlier)
        rivals.pop(identity[:CODE_LENGTH], None)
        return replace(self, rivals=rivals)

    def sentences(self) -> list[str]:
        """Say who made the draft, and then which drafts it replaced."""
        replaced = (f"It replaced draft {code}, {made}." for code, made in self.rivals.items())
        return [f"It was {self}.", *replaced]

    def __str__(self) -> str:
        overrides = as_overrides(self.overrides) or "no overrides"
        return f"made by {self.by} with {overrides}"

"""A project's files as they were at one moment."""

import hashlib
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from trueup.errors import InputError
from trueup.inputs.formats.opening import require_readable

CONFIDENTIAL = ("returns", "strata")
"""The kinds of file that can show a single unit's figures. Only their hash is ever stored."""


@dataclass(frozen=True)
class Snapshot:
    """A file's bytes, read once, so that what is hashed is what is used.

    Returns are too large for that: they have a `digest` and no content.
    """

    kind: str
    name: str
    content: bytes
    digest: str | None = None

    @property
    def sha256(self) -> str:
        """The file's hash."""
        return self.digest or hashlib.sha256(self.content).hexdigest()


def take_snapshot(folder: Path, kind: str, name: str) -> Snapshot | None:
    """Read a file, if it exists."""
    path = folder / name
    try:
        if kind == "returns":
            with path.open("rb") as file:
                return Snapshot(kind, name, b"", hashlib.file_digest(file, "sha256").hexdigest())
        require_readable(path, name)
        return Snapshot(kind, name, path.read_bytes())
    except FileNotFoundError:
        return None
    except OSError as error:
        raise InputError(
            f"{path} cannot be read ({error.strerror}). Check that it is a file that you may read, "
            "and that no other program has locked it."
        ) from None


def snapshot_table(*snapshots: Snapshot | None) -> pd.DataFrame:
    """Tabulate files with their hashes; an absent one has no row."""
    rows = [
        (file.kind, file.name, file.sha256, b"" if file.kind in CONFIDENTIAL else file.content)
        for file in snapshots
        if file
    ]
    return pd.DataFrame(rows, columns=["kind", "name", "sha256", "content"])

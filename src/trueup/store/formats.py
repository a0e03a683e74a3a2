"""The format of stored files, and how each older one is brought up to it."""

from collections.abc import Mapping
from importlib.resources import files
from pathlib import Path

from trueup.errors import InputError

FORMAT_VERSION = 2


MIGRATIONS: Mapping[int, str] = {
    version: (files("trueup.store") / "migrations" / f"{version}.sql").read_text("utf-8")
    for version in range(1, FORMAT_VERSION)
}
"""For each older format, the SQL that turns a copy of a revision into the next format.

Nothing else knows what an older format lacked.
"""


class NewerFormatError(InputError):
    """A file that only a later version can read."""


def migrations_from(path: Path, version: str) -> list[str]:
    """Return the steps from a file's format to the present one, or refuse the file."""
    if version.isdecimal():
        if int(version) > FORMAT_VERSION:
            raise NewerFormatError(
                f"{path} has format {version}, from a newer trueup; this one reads format "
                f"{FORMAT_VERSION}. Upgrade trueup."
            )
        older = range(int(version), FORMAT_VERSION)
        if all(step in MIGRATIONS for step in older):
            return [MIGRATIONS[step] for step in older]
    raise InputError(f"{path} has the unknown format {version!r}. Restore it from a backup.")

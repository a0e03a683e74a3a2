"""Where a project's working state and locks are kept."""

import os
import re
from pathlib import Path

import platformdirs

from trueup.errors import InputError
from trueup.store.fingerprints import fingerprint

STATE_VARIABLE = "TRUEUP_STATE"
_OWN = ".trueup"
_URL_SYNTAX = re.compile(r"\?|%[0-9A-Fa-f]{2}")


def working_folder(project: Path) -> Path:
    """Return the folder that can be deleted, between runs, without loss to any release.

    It is in the project, unless `TRUEUP_STATE` names another place or Dagster could not work there.
    """
    chosen = os.environ.get(STATE_VARIABLE)
    if not chosen and suits_sqlite(project.absolute()):
        return project / _OWN
    root = (
        Path(chosen).expanduser().absolute() if chosen else platformdirs.user_state_path("trueup")
    )
    if not suits_sqlite(root):
        raise InputError(
            f"Dagster cannot keep its history under {root}, because of a ? or % in that path. Set "
            f"{STATE_VARIABLE} to another folder."
        )
    place = project.resolve()
    return root / f"{re.sub(r'[^A-Za-z0-9]+', '-', place.name)}-{fingerprint(str(place))[:12]}"


def locks_folder(project: Path) -> Path:
    """Return the folder of locks. It stays in the project, so that every user sees the same."""
    return project / _OWN / "locks"


def suits_sqlite(folder: Path) -> bool:
    """Say whether a path survives being put, unquoted, in a URL, as Dagster does with SQLite's."""
    return not _URL_SYNTAX.search(str(folder))

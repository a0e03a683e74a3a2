"""Find the release that a new one follows on from."""

import json
from pathlib import Path

import pandas as pd

from trueup.errors import InputError
from trueup.settings import Settings
from trueup.settings.model import ModelSettings
from trueup.stages.data.previous import COMPARED, last_release, previous_tables, wanted
from trueup.stages.data.tables import Tables
from trueup.store.database import open_database
from trueup.store.revisions import revision_before


def previous_release(folder: Path, release: str, settings: Settings) -> dict[str, pd.DataFrame]:
    """Return what is needed of the latest revision of any earlier release.

    Without a revision policy that is only compared with, so a damaged one stops nothing.
    """
    earlier, follows = revision_before(folder, release), settings.revision.looks_back
    if earlier is None:
        return {}
    try:
        with open_database(earlier.database) as database:
            policy = set(wanted(settings)) & set(database.names())
            tables = {name: database.table(name) for name in {*COMPARED, *policy}}
            model = json.loads(database.table("model_settings")["json"].iloc[0])
    except InputError:
        if follows:
            raise
        return {}
    found = last_release(earlier.name, tables)
    if follows:
        kept = {name: tables[name] for name in wanted(settings) if name in tables}
        found |= previous_tables(earlier.name, kept, ModelSettings.parse(model))
    return found


def require_right_predecessor(
    folder: Path, release: str, tables: Tables, settings: Settings
) -> None:
    """Refuse figures that would undo any which were published while they were made or held."""
    if not settings.revision.looks_back:
        return
    followed = str(tables["previous"]["release"].iloc[0]) if "previous" in tables else None
    earlier = revision_before(folder, release)
    if followed != (earlier and earlier.name):
        basis = f"follows on from {followed}" if followed else "was made as a first release"
        now = f"{earlier.name} has been published since" if earlier else "that is no longer there"
        raise InputError(f"{release} {basis}, but {now}. Run the release again from the start.")

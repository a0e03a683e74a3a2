"""Find the release that a new one follows on from."""

import json
from pathlib import Path

import pandas as pd

from trueup.errors import InputError
from trueup.settings import Settings
from trueup.settings.model import ModelSettings
from trueup.stages.data.previous import previous_tables, wanted
from trueup.stages.data.tables import Tables
from trueup.store.database import open_database
from trueup.store.revisions import revision_before


def previous_release(folder: Path, release: str, settings: Settings) -> dict[str, pd.DataFrame]:
    """Return what the revision policy needs of the latest revision of any earlier release."""
    if not settings.revision.looks_back:
        return {}
    earlier = revision_before(folder, release)
    if earlier is None:
        return {}
    with open_database(earlier.database) as database:
        tables = {name: database.table(name) for name in wanted(settings)}
        model = json.loads(database.table("model_settings")["json"].iloc[0])
    return previous_tables(earlier.name, tables, ModelSettings.parse(model))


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

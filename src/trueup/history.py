"""Find the release that a new one follows on from."""

import json
from pathlib import Path

import pandas as pd

from trueup.settings import Settings
from trueup.settings.model import ModelSettings
from trueup.stages.previous import previous_tables, wanted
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

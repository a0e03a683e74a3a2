"""Find the release that a new one follows on from."""

from pathlib import Path

import pandas as pd

from trueup.errors import InputError
from trueup.settings import Settings
from trueup.stages.data.previous import COMPARED, INHERITED, following, wanted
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
            tables = {name: database.table(name) for name in {*COMPARED, *policy, "model_settings"}}
    except InputError:
        if follows:
            raise
        return {}
    return following(earlier.name, tables, settings)


def require_right_predecessor(
    folder: Path, release: str, tables: Tables, settings: Settings
) -> None:
    """Refuse figures that would undo any which were published while they were made or held."""
    if not settings.revision.looks_back:
        return
    followed = str(tables["previous"]["release"].iloc[0]) if "previous" in tables else None
    earlier = revision_before(folder, release)
    moving_in = earlier is None and str(followed).endswith(INHERITED)
    if followed != (earlier and earlier.name) and not moving_in:
        basis = f"follows on from {followed}" if followed else "was made as a first release"
        now = f"{earlier.name} has been published since" if earlier else "that is no longer there"
        raise InputError(f"{release} {basis}, but {now}. Run the release again from the start.")

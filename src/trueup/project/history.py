"""Find the release that a new one follows on from."""

from pathlib import Path

import pandas as pd

from trueup.core.arrays import Mask
from trueup.errors import InputError
from trueup.settings import Settings
from trueup.stages.data.earlier import EARLIER_CELLS, SOURCES, published_before, record_after
from trueup.stages.data.panel import Panel
from trueup.stages.data.previous import COMPARED, INHERITED, following, wanted
from trueup.stages.data.tables import KEYS, Tables
from trueup.store.database import open_database
from trueup.store.revisions import Revision, list_revisions, revision_before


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


def earlier_record(folder: Path, release: str) -> dict[str, pd.DataFrame]:
    """Return what the project's revisions have published and withheld, if it has any.

    Each revision carries the record of all that were published before it, unless it is of format 1.
    """
    revisions = [
        revision
        for revision in list_revisions(folder)
        if ("Q" in revision.release) == ("Q" in release)
    ]
    before = revision_before(folder, release)
    recent = [revision for revision in revisions if before is None or revision >= before]
    try:
        order = sorted(recent, key=_published_at)
        if not order:
            return {}
        tables = _cells_of(order[-1])
        if EARLIER_CELLS.name in tables:
            return record_after(tables)
        record: dict[str, pd.DataFrame] = {}
        for revision in [*(revision for revision in revisions if revision not in recent), *order]:
            record = record_after(_cells_of(revision), record)
    except InputError as error:
        return {EARLIER_CELLS.name: EARLIER_CELLS.of([(None, str(error), "damaged", -1, False)])}
    return record


def _published_at(revision: Revision) -> str:
    with open_database(revision.database) as database:
        return database.manifest().get("published_at", "")


def _cells_of(revision: Revision) -> dict[str, pd.DataFrame]:
    with open_database(revision.database) as database:
        return {name: database.table(name) for name in SOURCES if name in database.names()}


def require_same_secrets(folder: Path, release: str, tables: Tables) -> None:
    """Refuse figures that were protected without regard to a revision which is out by now."""
    now = earlier_record(folder, release).get(EARLIER_CELLS.name, EARLIER_CELLS.of())
    then = tables.get(EARLIER_CELLS.name, EARLIER_CELLS.of())
    panel = Panel.of(tables["published"])
    shown = tables["published"].dropna(subset="estimate")

    def among(cells: pd.DataFrame, others: pd.DataFrame) -> Mask:
        return cells.set_index(KEYS).index.isin(others.set_index(KEYS).index)

    rows, columns = panel.places(tables["suppressions"])
    out_since = published_before(now, panel) & ~published_before(then, panel)
    withheld_since = now[(now["group"] >= 0) & ~among(now, then[then["group"] >= 0])]
    if out_since[rows, columns][(rows >= 0) & (columns >= 0)].any() or (
        len(withheld_since) and among(withheld_since, shown).any()
    ):
        raise InputError(
            f"{release} withholds other figures than a revision that has been published since it "
            "was begun, and the two together could give a secret away. Run the release again from "
            "the start."
        )


def require_right_predecessor(
    folder: Path, release: str, tables: Tables, settings: Settings
) -> None:
    """Refuse figures that would undo any which were published while they were made or held."""
    require_same_secrets(folder, release, tables)
    if not settings.revision.looks_back:
        return
    followed = str(tables["previous"]["release"].iloc[0]) if "previous" in tables else None
    earlier = revision_before(folder, release)
    moving_in = earlier is None and str(followed).endswith(INHERITED)
    if followed != (earlier and earlier.name) and not moving_in:
        basis = f"follows on from {followed}" if followed else "was made as a first release"
        now = f"{earlier.name} has been published since" if earlier else "that is no longer there"
        raise InputError(f"{release} {basis}, but {now}. Run the release again from the start.")

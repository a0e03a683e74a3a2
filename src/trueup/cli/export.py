"""`trueup export`."""

from typing import Annotated

import typer

from trueup.cli.options import Confidential, Folder, Release, Target, chosen_revision
from trueup.cli.printing import note, shown
from trueup.cli.targets import require_free
from trueup.errors import InputError


def export(
    folder: Folder,
    table: Annotated[
        str, typer.Argument(metavar="TABLE", help="Such as published. `contents` lists others.")
    ],
    release: Release = None,
    to: Target = None,
    confidential: Confidential = False,
) -> None:
    """Print a stored table of a release as CSV."""
    from trueup.audit.labels import labelled, labels_of
    from trueup.audit.public import PUBLIC
    from trueup.audit.queries import extract
    from trueup.cli.extracts import deliver
    from trueup.project import require_folder
    from trueup.settings.section import suggestion
    from trueup.store.database import open_database

    require_folder(folder)
    require_free(to, folder)
    revision = chosen_revision(folder, release)
    with open_database(revision.database) as database:
        if table not in (names := database.names()):
            raise InputError(f"{revision.name} has no table {table}. {suggestion(table, names)}")
        found = extract(database, table, confidential=confidential)
        if "series" in found.rows and table in PUBLIC and "labels" in names:
            labels = labels_of(
                {it: database.table(it) for it in ("published", "labels", "aggregates")}
            )
            found = found._replace(rows=labelled(found.rows, labels))
    deliver(found, revision, to, folder, confidential=confidential)
    if to:
        note(f"Wrote {len(found.rows):,} rows of {table} from {revision.name} to {shown(to)}.")

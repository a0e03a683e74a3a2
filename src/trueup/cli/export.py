"""`trueup export`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from trueup.cli.options import Confidential, Folder, Overrides, Release, Target, chosen_revision
from trueup.cli.printing import note, shown
from trueup.cli.targets import require_free
from trueup.errors import InputError

if TYPE_CHECKING:
    from trueup.store.revisions import Revision


def export(
    folder: Folder,
    table: Annotated[
        str,
        typer.Argument(
            metavar="TABLE",
            help="Such as published. `contents` lists others. For SDMX, join several by commas.",
        ),
    ],
    release: Release = None,
    to: Target = None,
    confidential: Confidential = False,
    overrides: Overrides = None,
) -> None:
    """Print a stored table of a release as CSV."""
    from trueup.audit.labels import labelled, labels_of
    from trueup.audit.public import PUBLIC
    from trueup.audit.queries import extract
    from trueup.cli.extracts import deliver
    from trueup.project import require_folder
    from trueup.settings.section import suggestion
    from trueup.store.database import open_database
    from trueup.store.exports import is_sdmx

    require_folder(folder)
    require_free(to, folder)
    revision = chosen_revision(folder, release)
    if to and is_sdmx(to):
        count = _transmit(folder, revision, table, to, overrides or [], confidential=confidential)
        note(f"Wrote {count:,} observations of {table} from {revision.name} to {shown(to)}.")
        return
    if overrides:
        raise InputError("--set bears only on SDMX. Remove it, or write a .sdmx.csv or an .xml.")
    with open_database(revision.database) as database:
        if table not in (names := database.names()):
            raise InputError(f"{revision.name} has no table {table}. {suggestion(table, names)}")
        found = extract(database, table, confidential=confidential)
        if "series" in found.rows and table in PUBLIC and "labels" in names:
            labels = labels_of(
                {it: database.table(it) for it in ("published", "labels", "aggregates")}
            )
            found = found._replace(rows=labelled(found.rows, labels))
    deliver(found, to, confidential=confidential)
    if to:
        note(f"Wrote {len(found.rows):,} rows of {table} from {revision.name} to {shown(to)}.")


def _transmit(
    folder: Path,
    revision: "Revision",
    tables: str,
    target: Path,
    overrides: list[str],
    *,
    confidential: bool,
) -> int:
    import pandas as pd

    from trueup.cli.extracts import transmit
    from trueup.project import Project
    from trueup.publication.sdmx import Source

    project = Project.open(folder, overrides)
    names = dict.fromkeys(name.strip() for name in tables.split(","))
    source = Source.read(revision, names, confidential=confidential)
    observations = pd.concat(map(source.of_table, names), ignore_index=True)
    return transmit(observations, source, target, project)

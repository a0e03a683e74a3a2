"""Hand over the rows that `export` or `sql` found."""

from pathlib import Path

from trueup.audit.queries import Extract, suppressed_in
from trueup.cli.printing import emit, note
from trueup.project import Project
from trueup.store.database import open_database
from trueup.store.exports import csv_bytes, export_table, is_sdmx
from trueup.store.privacy import EVERYONE, OWNER
from trueup.store.revisions import Revision


def deliver(
    found: Extract, revision: Revision, target: Path | None, folder: Path, *, confidential: bool
) -> None:
    """Write the rows to a file, or else print them. `revision` says which cells are suppressed.

    A file of `confidential` rows is for its owner alone.
    """
    if target:
        with open_database(revision.database) as database:
            publication = Project.open(folder).settings.publication if is_sdmx(target) else None
            export_table(
                target,
                found.rows,
                suppressed_in(database),
                publication,
                OWNER if confidential else EVERYONE,
            )
    else:
        emit(csv_bytes(found.rows))
    if found.withheld:
        note("What could give a withheld figure away was left out. --confidential includes it.")

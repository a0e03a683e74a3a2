"""Hand over the rows that `export` or `sql` found."""

from pathlib import Path

from trueup.audit.queries import Extract, suppressed_in
from trueup.cli.printing import emit, note
from trueup.store.database import open_database
from trueup.store.exports import csv_bytes, export_table
from trueup.store.revisions import Revision


def deliver(found: Extract, revision: Revision, target: Path | None) -> None:
    """Write the rows to a file, or else print them. `revision` says which cells are suppressed."""
    if target:
        with open_database(revision.database) as database:
            export_table(target, found.rows, suppressed_in(database))
    else:
        emit(csv_bytes(found.rows))
    if found.withheld:
        note("What concerns blank cells was left out. --confidential includes it.")

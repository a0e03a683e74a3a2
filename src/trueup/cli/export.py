"""`trueup export`."""

from pathlib import Path
from typing import Annotated

import typer

from trueup.cli.options import Folder
from trueup.cli.printing import emit, note, shown
from trueup.errors import InputError


def export(
    folder: Folder,
    table: Annotated[
        str, typer.Argument(metavar="TABLE", help="Such as published. `contents` lists others.")
    ],
    release: Annotated[
        str | None,
        typer.Option(
            metavar="P", help="2022-11, 2022-11/r1 or 2022-11/draft. By default, the latest."
        ),
    ] = None,
    to: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write a .csv or .parquet file instead.")
    ] = None,
) -> None:
    """Print a stored table of a release as CSV."""
    from trueup.project import require_folder
    from trueup.settings.section import suggestion
    from trueup.store.database import open_database
    from trueup.store.exports import csv_bytes, export_table
    from trueup.store.revisions import drafts_folder, find_revision, releases_folder

    require_folder(folder)
    if to and to.resolve().is_relative_to(releases_folder(folder).resolve()):
        raise InputError(f"{to} is among the releases, which never change. Write it elsewhere.")
    if to and to.resolve().is_relative_to(drafts_folder(folder).resolve()):
        raise InputError(f"{to} is among the drafts, which must not be edited. Write it elsewhere.")
    revision = find_revision(folder, release)
    with open_database(revision.database) as database:
        if table not in (names := database.names()):
            raise InputError(f"{revision.name} has no table {table}. {suggestion(table, names)}")
        rows = database.table(table)
    if to:
        export_table(to, rows)
        note(f"Wrote {len(rows):,} rows of {table} from {revision.name} to {shown(to)}.")
    else:
        emit(csv_bytes(rows))

"""`trueup sql`."""

from typing import Annotated

import typer

from trueup.cli.options import Folder, Target, require_outside_releases
from trueup.cli.printing import emit


def sql(
    folder: Folder,
    query: Annotated[str, typer.Argument(metavar="QUERY", help="A query in DuckDB's SQL.")],
    to: Target = None,
) -> None:
    """Query every release at once. Each table gains release, revision and latest."""
    from trueup.store.exports import csv_bytes, export_table
    from trueup.store.queries import query_releases

    require_outside_releases(to, folder)
    rows = query_releases(folder, query)
    if to:
        export_table(to, rows)
    else:
        emit(csv_bytes(rows))

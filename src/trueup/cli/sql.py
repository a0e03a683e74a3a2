"""`trueup sql`."""

from typing import Annotated

import typer

from trueup.cli.options import Confidential, Folder, Target
from trueup.cli.targets import require_free


def sql(
    folder: Folder,
    query: Annotated[str, typer.Argument(metavar="QUERY", help="A query in DuckDB's SQL.")],
    to: Target = None,
    confidential: Confidential = False,
) -> None:
    """Query every release at once. Each table gains release, revision and latest."""
    from trueup.audit.queries import query_releases
    from trueup.cli.extracts import deliver
    from trueup.store.revisions import find_revision, list_revisions

    require_free(to, folder)
    deliver(
        query_releases(folder, query, confidential=confidential),
        list_revisions(folder)[-1] if list_revisions(folder) else find_revision(folder),
        to,
        folder,
        confidential=confidential,
    )

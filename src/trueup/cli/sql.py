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
    from trueup.cli.extracts import deliver, transmit
    from trueup.project import Project
    from trueup.publication.sdmx import Source
    from trueup.store.exports import is_sdmx
    from trueup.store.revisions import find_revision, list_revisions

    require_free(to, folder)
    found = query_releases(folder, query, confidential=confidential)
    if to and is_sdmx(to):
        latest = (list_revisions(folder) or [find_revision(folder)])[-1]
        source = Source.read(latest, (), confidential=confidential)
        transmit(source.of_query(found.rows), source, to, Project.open(folder))
    else:
        deliver(found, to, confidential=confidential)

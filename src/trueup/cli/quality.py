"""`trueup quality`."""

from pathlib import Path
from typing import Annotated

import typer

from trueup.cli.options import Folder, Release, chosen_revision
from trueup.cli.printing import say, shown
from trueup.cli.targets import file_for


def quality(
    folder: Folder,
    release: Release = None,
    to: Annotated[
        Path | None, typer.Option(metavar="FILE", help="By default, in the folder `quality`.")
    ] = None,
) -> None:
    """Write a public page of a release's accuracy, revisions, seasonal adjustment and methods."""
    from trueup.audit.stored import Stored
    from trueup.project import Project
    from trueup.publication.quality import quality_report
    from trueup.store.files import write_text
    from trueup.store.revisions import standing_revisions

    publication = Project.open(folder).settings.publication
    revision = chosen_revision(folder, release)
    to = file_for(revision, to, folder, "quality", ".html")
    write_text(to, quality_report(Stored.read(revision), publication, standing_revisions(folder)))
    say(f"The quality report of {revision.name} is {shown(to)}")

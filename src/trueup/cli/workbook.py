"""`trueup workbook`."""

from pathlib import Path
from typing import Annotated

import typer

from trueup.cli.options import Folder, Release, chosen_revision
from trueup.cli.printing import say, shown
from trueup.cli.targets import file_for


def workbook(
    folder: Folder,
    release: Release = None,
    to: Annotated[
        Path | None, typer.Option(metavar="FILE", help="By default, in the folder `workbooks`.")
    ] = None,
) -> None:
    """Write a release as an accessible workbook, with its labels, marks and margins of error."""
    from trueup.audit.stored import Stored
    from trueup.project import Project
    from trueup.publication.workbook import workbook as content
    from trueup.store.files import whole_file

    publication = Project.open(folder).settings.publication
    revision = chosen_revision(folder, release)
    to = file_for(revision, to, folder, "workbooks", ".xlsx")
    made = content(Stored.read(revision), publication)
    with whole_file(to) as draft:
        draft.write_bytes(made)
    say(f"The workbook of {revision.name} is {shown(to)}")

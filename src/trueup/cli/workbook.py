"""`trueup workbook`."""

from pathlib import Path
from typing import Annotated

import typer

from trueup.cli.options import Folder, Release, chosen_revision
from trueup.cli.printing import say, shown
from trueup.cli.targets import require_free
from trueup.errors import InputError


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
    require_free(to, folder)
    revision = chosen_revision(folder, release)
    if to is None:
        to = folder / "workbooks" / f"{revision.name.replace('/', '-')}.xlsx"
        to.parent.mkdir(exist_ok=True)
    if to.suffix.lower() != ".xlsx" or not to.parent.is_dir():
        raise InputError(f"{to}: name an .xlsx file in a folder that exists.")
    made = content(Stored.read(revision), publication)
    with whole_file(to) as draft:
        draft.write_bytes(made)
    say(f"The workbook of {revision.name} is {shown(to)}")

"""`trueup compare`."""

from pathlib import Path
from typing import Annotated

import typer

from trueup.cli.options import Folder, Release, chosen_revision
from trueup.cli.printing import note
from trueup.cli.study import write_study


def compare(
    folder: Folder,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The figures that you publish now.")],
    adjusted: Annotated[
        bool, typer.Option("--adjusted", help="The file's values are seasonally adjusted.")
    ] = False,
    release: Release = None,
) -> None:
    """Compare a release with a file of your present figures, as a page and a table."""
    from trueup.inputs.tables import content_of, load_with_remarks
    from trueup.store.database import open_database
    from trueup.store.privacy import Readers
    from trueup.studies import comparison

    with open_database(chosen_revision(folder, release).database) as database:
        published = database.table("published")
    theirs, remarks = load_with_remarks("estimates", content_of(file), file.name)
    for remark in remarks:
        note(remark)
    found = comparison.compare(published, theirs, adjusted=adjusted)
    write_study(found, folder / "studies" / "comparison", Readers.of([file], folder))

"""The arguments that several commands share."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from trueup.cli.printing import note

if TYPE_CHECKING:
    from trueup.store.revisions import Revision

Folder = Annotated[Path, typer.Argument(metavar="FOLDER", help="The project's folder.")]
Overrides = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="NAME=VALUE", help="Override a setting, as in model.transform=log."
    ),
]
Release = Annotated[
    str | None,
    typer.Option(metavar="P", help="2022-11, 2022-11/r1 or 2022-11/draft. By default, the latest."),
]
Target = Annotated[
    Path | None,
    typer.Option(
        metavar="FILE", help="Write the table to .csv, .parquet, .xlsx, .sdmx.csv or .xml."
    ),
]
Confidential = Annotated[
    bool,
    typer.Option(
        "--confidential",
        help="Include what concerns withheld figures. Do not make the result public.",
    ),
]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON instead of text.")]
Reason = Annotated[
    str,
    typer.Option(
        metavar="TEXT", help="Why there is a new revision, or why a grave surprise may go out."
    ),
]


def chosen_revision(folder: Path, name: str | None) -> "Revision":
    """Find a revision, and say so if it has been withdrawn."""
    from trueup.store.revisions import find_revision

    revision = find_revision(folder, name)
    if revision.withdrawal:
        note(f"{revision.name} no longer stands. {revision.withdrawal}")
    return revision

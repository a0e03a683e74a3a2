"""The arguments that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

from trueup.errors import InputError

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
    typer.Option(metavar="FILE", help="Write the table to a .csv, .parquet, .xlsx or .sdmx.csv."),
]
Confidential = Annotated[
    bool,
    typer.Option(
        "--confidential",
        help="Include what concerns withheld figures. Do not make the result public.",
    ),
]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON instead of text.")]


def require_outside_releases(target: Path | None, folder: Path) -> None:
    """Refuse to write among what must never change."""
    from trueup.store.revisions import drafts_folder, releases_folder

    if target and target.resolve().is_relative_to(releases_folder(folder).resolve()):
        raise InputError(f"{target} is among the releases, which never change. Write it elsewhere.")
    if target and target.resolve().is_relative_to(drafts_folder(folder).resolve()):
        raise InputError(
            f"{target} is among the drafts, which must not be edited. Write it elsewhere."
        )

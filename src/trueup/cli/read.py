"""`trueup read`."""

from pathlib import Path
from typing import Annotated

import typer

from trueup.cli.printing import emit, note


def read(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="Any input file but returns.")],
    overrides: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="NAME=VALUE", help="A reading setting, as in sheet=Data."),
    ] = None,
) -> None:
    """Print a file as it is understood, as CSV. Remarks go to standard error."""
    from trueup.inputs import read_with_remarks
    from trueup.settings.inputs import FileSettings
    from trueup.settings.overrides import overridden
    from trueup.store.exports import csv_bytes

    given = overridden({}, overrides or ())
    if isinstance(sheet := given.get("sheet"), int):
        given["sheet"] = str(sheet)  # Sheets are often named for years.
    table, remarks = read_with_remarks(file, FileSettings.parse(given, "--set"))
    for remark in remarks:
        note(remark)
    emit(csv_bytes(table))

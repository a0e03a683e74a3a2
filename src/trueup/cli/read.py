"""`trueup read`."""

from pathlib import Path
from typing import Annotated

import typer

from trueup.cli.printing import emit, note


def read(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="Estimates, benchmarks or aggregates.")
    ],
) -> None:
    """Print a file as it is understood, as CSV. Remarks go to standard error."""
    from trueup.inputs import read_with_remarks
    from trueup.store.exports import csv_bytes

    table, remarks = read_with_remarks(file)
    for remark in remarks:
        note(remark)
    emit(csv_bytes(table))

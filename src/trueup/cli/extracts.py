"""Hand over the rows that `export` or `sql` found."""

from pathlib import Path

import pandas as pd

from trueup.audit.queries import Extract
from trueup.cli.printing import emit, note
from trueup.errors import InputError
from trueup.project import Project
from trueup.publication import sdmx
from trueup.store.exports import csv_bytes, export_table, require_parent
from trueup.store.files import whole_file
from trueup.store.privacy import EVERYONE, OWNER


def deliver(found: Extract, target: Path | None, *, confidential: bool) -> None:
    """Write the rows to a file, or else print them.

    A file of `confidential` rows is for its owner alone.
    """
    if target:
        export_table(target, found.rows, OWNER if confidential else EVERYONE)
    else:
        emit(csv_bytes(found.rows))
    if found.withheld:
        note("What could give a withheld figure away was left out. --confidential includes it.")


def transmit(
    observations: pd.DataFrame, source: sdmx.Source, target: Path, project: Project
) -> int:
    """Write observations as an SDMX message, and return how many it holds."""
    require_parent(target)
    settings = project.settings
    if (structure := settings.sdmx.structure) and (
        (project.folder / structure).resolve() == target.resolve()
    ):
        raise InputError(f"{target} is read as sdmx.structure. Write the message elsewhere.")
    message = sdmx.coded(observations, source.labels, settings, project.folder)
    content = sdmx.encoded(message, target, settings.sdmx.sender)
    with whole_file(target, OWNER if source.confidential else EVERYONE) as draft:
        draft.write_bytes(content)
    if message.left_out:
        note(f"Left out {', '.join(message.left_out)}, which {message.structure.place} lacks.")
    if message.suppressed:
        hint = "The release has none." if source.confidential else "--confidential includes them."
        note(f"{message.suppressed:,} withheld observation(s) go without their values. {hint}")
    return len(message.rows)

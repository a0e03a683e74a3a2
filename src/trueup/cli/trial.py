"""`trueup try`."""

import json
from pathlib import Path
from typing import Annotated

import typer

from trueup.cli.options import Folder, Overrides
from trueup.cli.study import write_study
from trueup.errors import InputError


def trial(
    folder: Folder,
    overrides: Overrides = None,
    corrections: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Corrections to try, in place of the project's own."),
    ] = None,
    release: Annotated[
        str | None, typer.Option(metavar="P", help="Use the data up to this period, not the last.")
    ] = None,
) -> None:
    """Compare the release with and without some settings or corrections. Nothing is published."""
    from trueup.cli.progress import Display
    from trueup.project import Project
    from trueup.stages.execution.workers import Workers
    from trueup.studies import trial

    tried = list(overrides or ())
    if corrections:
        if not corrections.is_file():
            raise InputError(f"--corrections: there is no file {corrections}. Name one.")
        path = json.dumps(str(corrections.absolute()), ensure_ascii=False)
        tried.append(f"inputs.corrections.path={path}")
    project, changed = Project.open(folder), Project.open(folder, tried)
    with Display() as display:
        display.started("trying")
        workers = Workers.of(changed.settings.run, display.advanced)
        found = trial.run(project, changed, release, workers)
    write_study(found, project.folder / "studies" / "try", changed.readers())

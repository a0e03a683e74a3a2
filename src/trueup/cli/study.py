"""`trueup study`."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from trueup.cli.options import Folder, Overrides
from trueup.cli.printing import say, shown
from trueup.studies import STUDIES

if TYPE_CHECKING:
    from trueup.store.privacy import Readers
    from trueup.studies.study import Study


def study(
    name: Annotated[str, typer.Argument(metavar="NAME", help=f"One of: {', '.join(STUDIES)}.")],
    folder: Folder,
    overrides: Overrides = None,
    vintages: Annotated[
        Path | None, typer.Option(metavar="FILE", help="For revisions: past releases to load.")
    ] = None,
    adjusted: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The same, seasonally adjusted.")
    ] = None,
    replay: Annotated[
        int | None, typer.Option(metavar="N", min=2, help="For revisions: release N past periods.")
    ] = None,
    span: Annotated[
        str | None, typer.Option(metavar="P/P", help="For revisions: the periods to analyse.")
    ] = None,
) -> None:
    """Compare methods on the project's own data. Nothing is published."""
    from trueup.cli.progress import Display
    from trueup.project import Project
    from trueup.stages.execution.workers import Workers
    from trueup.studies.running import run_study

    project = Project.open(folder, overrides or [])
    options = {"vintages": vintages, "adjusted": adjusted, "replay": replay, "span": span}
    with Display() as display:
        display.started(name)
        workers = Workers.of(project.settings.run, display.advanced)
        found = run_study(name, project, workers, options, prefix="--")
    write_study(found, project.folder / "studies" / name, project.readers())


def write_study(found: "Study", place: Path, readers: "Readers") -> None:
    """Write a study's tables and pages, for the readers of its inputs, and print its summary."""
    replace(found, _readers=readers).save(place)
    say(str(found))
    say(f"\nThe tables are in {shown(place)}")

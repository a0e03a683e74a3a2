"""`trueup study`."""

from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from trueup.cli.options import Folder, Overrides
from trueup.cli.printing import say, shown
from trueup.errors import InputError

if TYPE_CHECKING:
    from trueup.store.privacy import Readers
    from trueup.studies.study import Study

STUDIES = {
    "aggregation": "trueup.studies.aggregation",
    "benchmarking": "trueup.studies.benchmarking",
    "periodic": "trueup.studies.periodic",
    "post-adjustment": "trueup.studies.post_adjustment",
    "seasonal": "trueup.studies.seasonal",
    "revisions": "trueup.studies.revisions",
}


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
    from trueup.settings.section import suggestion
    from trueup.stages.execution.workers import Workers

    if name not in STUDIES:
        raise InputError(f"There is no study called {name}. {suggestion(name, STUDIES)}")
    project = Project.open(folder, overrides or [])
    module = import_module(STUDIES[name])
    options = {"vintages": vintages, "adjusted": adjusted, "replay": replay, "span": span}
    options = {option: value for option, value in options.items() if value is not None}
    if options and name != "revisions":
        raise InputError(f"--{min(options)} belongs to the study of revisions. Remove it.")
    if hasattr(module, "tables_of"):
        tables = module.tables_of(project, **options)
    else:
        tables = {kind: made[kind] for kind, made in project.deliver().inputs.items()}
    with Display() as display:
        display.started(name)
        found = module.run(
            tables, project.settings, Workers.of(project.settings.run, display.advanced)
        )
    write_study(found, project.folder / "studies" / name, project.readers())


def write_study(found: "Study", place: Path, readers: "Readers") -> None:
    """Write a study's tables and pages, for the readers of its inputs, and print its summary."""
    from trueup.store.exports import export_table
    from trueup.store.files import write_text

    place.mkdir(parents=True, exist_ok=True)
    for title, table in {"summary": found.summary, **found.tables}.items():
        export_table(place / f"{title}.csv", table, readers=readers)
    for title, page in found.pages.items():
        write_text(place / title, page, readers)
    say(found.summary.to_string(index=False, float_format="{:.3f}".format, na_rep="-"))
    say(f"\n{found.legend}\n\nThe tables are in {shown(place)}")

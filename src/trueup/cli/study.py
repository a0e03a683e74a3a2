"""`trueup study`."""

from importlib import import_module
from typing import Annotated

import typer

from trueup.cli.options import Folder, Overrides
from trueup.cli.printing import say, shown
from trueup.errors import InputError

STUDIES = {
    "aggregation": "trueup.studies.aggregation",
    "benchmarking": "trueup.studies.benchmarking",
    "periodic": "trueup.studies.periodic",
    "post-adjustment": "trueup.studies.post_adjustment",
}


def study(
    name: Annotated[str, typer.Argument(metavar="NAME", help=f"One of: {', '.join(STUDIES)}.")],
    folder: Folder,
    overrides: Overrides = None,
) -> None:
    """Compare methods on the project's own data. Nothing is published."""
    from trueup.cli.progress import Display
    from trueup.project import Project
    from trueup.settings.section import suggestion
    from trueup.stages.execution.workers import Workers
    from trueup.store.exports import export_table
    from trueup.store.files import write_text

    if name not in STUDIES:
        raise InputError(f"There is no study called {name}. {suggestion(name, STUDIES)}")
    project = Project.open(folder, overrides or [])
    tables = {kind: made[kind] for kind, made in project.deliver().inputs.items()}
    with Display() as display:
        display.started(name)
        workers = Workers.of(project.settings.run, display.advanced)
        found = import_module(STUDIES[name]).run(tables, project.settings, workers)
    place = project.folder / "studies" / name
    place.mkdir(parents=True, exist_ok=True)
    for title, table in {"summary": found.summary, **found.tables}.items():
        export_table(place / f"{title}.csv", table)
    for title, page in found.pages.items():
        write_text(place / title, page)
    say(found.summary.to_string(index=False, float_format="{:.3f}".format, na_rep="-"))
    say(f"\n{found.legend}\n\nThe tables are in {shown(place)}")

"""`trueup charts`."""

from pathlib import Path
from typing import Annotated

import typer

from trueup.cli.options import Folder, Release, chosen_revision
from trueup.cli.printing import say, shown
from trueup.cli.targets import require_free
from trueup.errors import InputError


def charts(
    folder: Folder,
    series: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="SERIES...", help="Series, rates or ratios. By default, the headline."
        ),
    ] = None,
    release: Release = None,
    to: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="By default, under the folder `charts`.")
    ] = None,
    years: Annotated[int, typer.Option(min=1, help="The latest years to draw.")] = 3,
) -> None:
    """Save charts of published levels and changes as SVG files, for a press release."""
    from trueup.audit.stored import Stored
    from trueup.project import Project
    from trueup.publication.charts import press_charts
    from trueup.publication.key_figures import KeyFigures, leading_series
    from trueup.publication.wording import source_of
    from trueup.store.files import write_text

    publication = Project.open(folder).settings.publication
    revision = chosen_revision(folder, release)
    stored = Stored.read(revision)
    tables = stored.tables
    names = list(dict.fromkeys(series or [leading_series(tables, publication)]))
    figures = KeyFigures(tables, publication)
    drawn = list(press_charts([figures.named(name) for name in names], years))
    if not drawn:
        raise InputError(f"{names[0]} has no published figure to draw. Name another series.")
    to = to or folder / "charts" / revision.name.replace("/", "-")
    for chart in drawn:
        require_free(to / chart.file, folder)
    to.mkdir(parents=True, exist_ok=True)
    source = source_of(stored, publication)
    for chart in drawn:
        write_text(to / chart.file, chart.document(source))
        say(shown(to / chart.file))

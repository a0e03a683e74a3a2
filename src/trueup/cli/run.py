"""`trueup run`."""

from typing import Annotated

import typer

from trueup.cli.options import Folder, Overrides, Reason
from trueup.cli.printing import FAILED
from trueup.errors import InputError


def run(
    folder: Folder,
    release: Annotated[
        str | None,
        typer.Option(metavar="P", help="Release the data up to this period, not the last."),
    ] = None,
    start: Annotated[
        str | None,
        typer.Option(
            "--from", metavar="STAGE", help="Reuse what the last run stored before this stage."
        ),
    ] = None,
    overrides: Overrides = None,
    reason: Reason = "",
    by: Annotated[
        str, typer.Option(metavar="NAME", help="Who makes the draft. By default, your login.")
    ] = "",
) -> None:
    """Run every stage and its checks, and publish the release."""
    from trueup.cli.progress import Display
    from trueup.project import Project, release_month
    from trueup.project.delivery import INPUTS

    # Mistakes in the files are reported before the seconds that it takes to load Dagster.
    project = Project.open(folder, overrides or [])
    try:
        delivery = project.deliver(release)
        month = release_month(delivery.release)
    except InputError:
        if release is None or start is None or start in INPUTS:
            raise
        delivery, month = None, release_month(release)  # Its snapshot stands in for the files.
    if start is not None:
        _require_stage(start)
    with Display() as display:
        from trueup.assets.run import Caller
        from trueup.cli.summary import report_failure, report_success
        from trueup.pipelines.launch import run_release

        caller = Caller(started=display.started, progress=display.advanced)
        outcome = run_release(
            project, delivery, month, overrides or [], start, caller, by=by, reason=reason
        )
    if outcome.revision is None:
        report_failure(folder, outcome)
        raise typer.Exit(FAILED)
    report_success(folder, outcome, outcome.revision)


def _require_stage(name: str) -> None:
    from trueup.settings.section import suggestion
    from trueup.stages.release import GRAPH

    if name not in (names := GRAPH.nodes):
        raise InputError(f"--from: there is no stage called {name}. {suggestion(name, names)}")

"""`trueup approve`."""

from typing import Annotated

import typer

from trueup.cli.options import Folder, Reason
from trueup.cli.printing import say, shown


def approve(
    folder: Folder,
    by: Annotated[str, typer.Option(metavar="NAME", help="Who approves it.")],
    release: Annotated[
        str | None, typer.Option(metavar="P", help="Which release, if several have drafts.")
    ] = None,
    draft: Annotated[
        str | None,
        typer.Option(metavar="CODE", help="Refuse any draft but the one with this code."),
    ] = None,
    reason: Reason = "",
) -> None:
    """Publish a draft that is held for sign-off."""
    from trueup.audit.approval import approve_draft
    from trueup.project import require_folder

    require_folder(folder)
    revision = approve_draft(folder, by, release, draft, reason)
    say(f"Published {revision.name}.")
    say(f"Report    {shown(revision.report)}")
    say(f"Figures   {shown(revision.figures)}")

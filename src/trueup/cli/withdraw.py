"""`trueup withdraw`."""

from typing import Annotated

import typer

from trueup.cli.options import Folder
from trueup.cli.printing import say


def withdraw(
    folder: Folder,
    release: Annotated[
        str, typer.Option(metavar="P", help="2022-11/r2, or 2022-11 for its latest revision.")
    ],
    by: Annotated[str, typer.Option(metavar="NAME", help="Who withdraws it.")],
    reason: Annotated[str, typer.Option(metavar="TEXT", help="Why. It may be made public.")],
) -> None:
    """Mark a revision as withdrawn, so that it is no longer the latest or followed on from."""
    from trueup.audit.withdrawal import followers, withdraw_revision
    from trueup.project import require_folder
    from trueup.store.revisions import standing_revisions

    require_folder(folder)
    revision = withdraw_revision(folder, release, by, reason)
    say(f"Withdrew {revision.name}. Its files are kept.")
    if standing := standing_revisions(folder):
        say(f"The latest revision is now {standing[-1].name}.")
    for later in followers(folder, revision):
        say(f"{later.name} followed on from it, and still stands. Consider running it again.")

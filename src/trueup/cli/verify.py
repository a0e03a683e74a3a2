"""`trueup verify`."""

import typer

from trueup.cli.options import Folder, Release, chosen_revision
from trueup.cli.printing import FAILED, say


def verify(folder: Folder, release: Release = None) -> None:
    """Check that a release's files are unaltered, and recompute it from its own snapshot."""
    from trueup.audit.seal import file_hash
    from trueup.audit.verify import verify as check
    from trueup.cli.progress import Display
    from trueup.stages.execution.workers import Workers

    revision = chosen_revision(folder, release)
    with Display() as display:
        display.started("verifying")
        found = check(revision, Workers(None, display.advanced))
    if found.altered:
        say(f"{revision.name} has been altered since it was written. Restore it from a backup.")
        for alteration in found.altered:
            say(f"  - {alteration}")
        raise typer.Exit(FAILED)
    say(f"{revision.name}: the files are intact. Database SHA-256: {file_hash(revision.database)}")
    for finding in found.findings():
        say(finding)
    if not found.passed:
        raise typer.Exit(FAILED)

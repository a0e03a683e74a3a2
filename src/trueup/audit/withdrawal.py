"""Mark a revision as withdrawn. Its own files stay as they are, since readers have seen them."""

import json
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

from trueup.errors import InputError
from trueup.store.database import open_database
from trueup.store.files import write_text
from trueup.store.occupancy import publishing
from trueup.store.revisions import Revision, find_revision, standing_revisions


def withdraw_revision(project: Path, name: str, by: str, reason: str) -> Revision:
    """Withdraw `2022-11/r2`, or the latest revision of `2022-11`."""
    for option, text in (("--by", by), ("--reason", reason)):
        if not text.strip():
            raise InputError(f"{option} is empty. A withdrawal records who made it, and why.")
    with publishing(project):
        revision = find_revision(project, name)
        if revision.draft:
            raise InputError(f"{revision.name} was never published. Delete {revision.folder}.")
        if revision.withdrawal:
            raise InputError(f"{revision.name} is withdrawn already. {revision.withdrawal}")
        if revision not in standing_revisions(project):
            raise InputError(f"{project} is one revision's folder. Name the project's folder.")
        now = datetime.now(UTC).isoformat(timespec="seconds")
        record = {"by": by.strip(), "at": now, "reason": reason.strip()}
        write_text(revision.marker, json.dumps(record, ensure_ascii=False, indent=2) + "\n")
    return revision


def followers(project: Path, revision: Revision) -> list[Revision]:
    """List the standing revisions whose policy followed on from one."""
    found = []
    for later in (it for it in standing_revisions(project) if it.release > revision.release):
        with suppress(InputError), open_database(later.database) as database:
            if "previous" in database.names() and revision.name in {
                *database.table("previous")["release"]
            }:
                found.append(later)
    return found

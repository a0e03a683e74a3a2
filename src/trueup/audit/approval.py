"""Publish a draft exactly as it stands, with who approved it and when."""

from datetime import UTC, datetime
from pathlib import Path

from trueup.audit.authorship import CODE_LENGTH, Authorship
from trueup.audit.errata import replaced_entry
from trueup.audit.record import open_grave, require_not_withdrawn
from trueup.audit.seal import altered_tables, is_whole, record_hash, write_sealed
from trueup.audit.staleness import require_current_draft
from trueup.audit.stored import Stored
from trueup.errors import InputError
from trueup.project.history import require_right_predecessor
from trueup.store.database import copy_database
from trueup.store.exports import csv_bytes
from trueup.store.publication import identity_of, promote
from trueup.store.revisions import Revision, list_drafts, revision_before


def draft_code(draft: Revision) -> str:
    """Return the short code that tells a draft from one that replaces it."""
    return identity_of(draft)[:CODE_LENGTH]


def approve_draft(
    project: Path, by: str, release: str | None, code: str | None, reason: str = ""
) -> Revision:
    """Publish the draft of a release, provided that it has `code` if one is given."""
    if not by.strip():
        raise InputError("--by is empty. Give the name of the person who approves the release.")

    def write(draft: Revision, revision: Revision) -> None:
        if code is not None and code != draft_code(draft):
            raise InputError(
                f"{draft.name} is now the draft {draft_code(draft)}, not {code}. Read "
                f"{draft.report}, and approve that draft."
            )
        now = datetime.now(UTC).isoformat(timespec="seconds")
        approval = {"approved_by": by.strip(), "approved_at": now, "published_at": now}
        stored = Stored.read(draft)
        _require_unedited(stored)
        if code is None:
            _require_no_rival(stored)
        require_current_draft(project, stored)
        if reason.strip():
            approval["reason"] = f"{stored.manifest.get('reason', '')} {reason.strip()}".strip()
        else:
            _require_none_grave(stored)
        if "reason" not in approval | stored.manifest:
            require_not_withdrawn(project, draft.release, stored.tables)
        # The revision that it replaces may have been withdrawn since.
        approval |= replaced_entry(project, draft.release) if "replaces" in stored.manifest else {}
        if not stored.is_current and len(stored.tables["suppressions"]):
            raise InputError(
                f"{draft.name} has secrets, and was made by a trueup that did not protect them. "
                "Run the release again."
            )
        require_right_predecessor(project, draft.release, stored.tables, stored.settings)
        if stored.settings.revision.looks_back:
            _require_no_earlier_draft(project, draft)
        write_sealed(
            revision,
            stored.tables,
            stored.manifest | approval,
            lambda hashes: copy_database(draft.database, revision.database, approval | hashes),
        )

    return promote(project, release, write, is_whole)


def _require_unedited(stored: Stored) -> None:
    draft, tables = stored.revision, stored.as_written()
    edited = [f"The table {name}" for name in altered_tables(tables)]
    if record_hash(tables) != stored.manifest.get("record_sha256"):
        edited.append("The record of settings, files and checks")
    if not edited and draft.figures.read_bytes() != csv_bytes(tables["published"]):
        edited = [draft.figures.name]
    if edited:
        raise InputError(
            f"{edited[0]} in {draft.name} has been edited since it was checked. Delete "
            f"{draft.folder}, and run the release again."
        )


def _require_no_rival(stored: Stored) -> None:
    """Refuse to guess which draft was reviewed."""
    made, draft = Authorship.of(stored.manifest), stored.revision
    if made.rivals:
        raise InputError(
            f"{draft.name} is now the draft {draft_code(draft)}. {' '.join(made.sentences())} "
            f"If the present one is meant, give --draft {draft_code(draft)}. Otherwise run the "
            "other again."
        )


def _require_none_grave(stored: Stored) -> None:
    if len(grave := open_grave(stored.tables)):
        series, period = grave.iloc[0][["series", "period"]]
        raise InputError(
            f"{stored.revision.name} has {len(grave)} grave surprise(s), such as {series} in "
            f"{period}. Correct or accept each in the corrections and run again, or say with "
            "--reason why the release may go out."
        )


def _require_no_earlier_draft(project: Path, draft: Revision) -> None:
    """Refuse to pass over a release that the revision policy should have followed on from."""
    before = revision_before(project, draft.release)
    for other in list_drafts(project):
        if (before.release if before else "") < other.release < draft.release:
            raise InputError(
                f"{other.name} comes before {draft.name}, and is not approved. Approve it and run "
                f"{draft.release} again, or delete {other.folder}."
            )

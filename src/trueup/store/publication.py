"""Add a revision, or hold it as a draft, by one rename: no reader or crash finds part of one."""

import errno
import shutil
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from trueup.errors import InputError
from trueup.store.database import open_database
from trueup.store.files import flush_file, flush_folder, rename
from trueup.store.locations import working_folder
from trueup.store.occupancy import publishing
from trueup.store.revisions import (
    Revision,
    drafts_folder,
    find_draft,
    list_revisions,
    releases_folder,
)

Writer = Callable[[Revision], None]
Inspector = Callable[[Revision], bool]
"""Says whether a revision's files are as they were written."""


def publish(
    project: Path, release: str, identity: str, write: Writer, whole: Inspector, hold: bool = False
) -> tuple[Revision, bool]:
    """Add a revision unless the latest has this `identity`; return it, and whether it is new.

    `write` fills a folder, with `identity` in its manifest. With `hold`, that folder becomes the
    release's draft instead. Any other draft of the release is superseded. One that is no longer
    `whole` stands for nothing, so the same figures are then published again.
    """
    with publishing(project):
        latest, revision = _latest_and_next(project, release)
        draft = replace(revision, folder=drafts_folder(project) / release, draft=True)
        if latest and identity_of(latest) == identity and whole(latest):
            _discard(draft.folder)
            return latest, False
        if hold and _is_current(draft, identity) and whole(draft):
            return draft, False
        _install(project, draft if hold else revision, write)
        if not hold:
            _discard(draft.folder)
        return (draft if hold else revision), True


def promote(
    project: Path,
    release: str | None,
    write: Callable[[Revision, Revision], None],
    whole: Inspector,
) -> Revision:
    """Publish a draft. `write` is given the draft, and the revision to fill from it."""
    with publishing(project):
        draft = find_draft(project, release)
        latest, revision = _latest_and_next(project, draft.release)
        if latest and identity_of(latest) == identity_of(draft) and whole(latest):
            # An approval was interrupted after it had published.
            _discard(draft.folder)
            return latest
        if manifest_of(draft).get("revision") != str(revision.number):
            raise InputError(
                f"The revisions of {draft.release} have changed since {draft.name} was made. "
                "Run the release again."
            )
        _install(project, revision, lambda unfinished: write(draft, unfinished))
        _discard(draft.folder)
        return revision


def identity_of(revision: Revision) -> str:
    """Return the hash that tells a revision or draft from any that differs."""
    return manifest_of(revision).get("identity", "")


def manifest_of(revision: Revision) -> dict[str, str]:
    """Return a revision's manifest."""
    with open_database(revision.database) as database:
        return database.manifest()


def _is_current(draft: Revision, identity: str) -> bool:
    with suppress(InputError):
        manifest = manifest_of(draft)
        return (manifest.get("identity"), manifest.get("revision")) == (identity, str(draft.number))
    return False


def _latest_and_next(project: Path, release: str) -> tuple[Revision | None, Revision]:
    """Return a release's latest standing revision, and the next. No number is used twice."""
    own = list_revisions(project, release)
    latest = max((found for found in own if not found.withdrawal), default=None)
    number = own[-1].number + 1 if own else 1
    return latest, Revision(release, number, releases_folder(project) / release / f"r{number}")


def _install(project: Path, revision: Revision, write: Writer) -> None:
    unfinished, parent = working_folder(project) / "unfinished", revision.folder.parent
    shutil.rmtree(unfinished, ignore_errors=True)
    unfinished.mkdir(parents=True)
    try:
        write(replace(revision, folder=unfinished))
        parent.mkdir(parents=True, exist_ok=True)
        if revision.draft:
            _discard(revision.folder)
        _move(unfinished, revision.folder)
    finally:
        shutil.rmtree(unfinished, ignore_errors=True)
    for folder in (parent, parent.parent, project):
        flush_folder(folder)


def _move(unfinished: Path, folder: Path) -> None:
    try:
        _flush_and_rename(unfinished, folder)
    except OSError as error:
        if error.errno != errno.EXDEV:
            raise
        # The destination is on another disk, so the last step must start from there.
        beside = folder.with_name(".unfinished")
        shutil.rmtree(beside, ignore_errors=True)
        try:
            shutil.copytree(unfinished, beside)
            _flush_and_rename(beside, folder)
        finally:
            shutil.rmtree(beside, ignore_errors=True)


def _flush_and_rename(source: Path, folder: Path) -> None:
    for path in source.iterdir():
        flush_file(path)
    flush_folder(source)
    rename(source, folder)


def _discard(draft: Path) -> None:
    aside = draft.with_name(".discarded")
    shutil.rmtree(aside, ignore_errors=True)
    if draft.exists():
        rename(draft, aside)
        shutil.rmtree(aside, ignore_errors=True)

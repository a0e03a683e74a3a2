"""Published revisions, such as `releases/2022-11/r1/`, which are only ever added."""

import errno
import re
import shutil
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from filelock import FileLock

from trueup.errors import InputError
from trueup.store.database import open_database
from trueup.store.working import working_folder

_NAME = re.compile(r"([0-9]{4}-(?:[0-9]{2}|Q[1-4]))/r([1-9][0-9]*)")


@dataclass(frozen=True, order=True)
class Revision:
    """One publication of a release."""

    release: str
    number: int
    folder: Path

    @property
    def name(self) -> str:
        """The name that users give it, such as `2022-11/r1`."""
        return f"{self.release}/r{self.number}"

    @property
    def database(self) -> Path:
        """The file that holds every table."""
        return self.folder / "release.duckdb"

    @property
    def figures(self) -> Path:
        """The published table as CSV."""
        return self.folder / "published.csv"

    @property
    def report(self) -> Path:
        """The page for people to read."""
        return self.folder / "report.html"


def releases_folder(project: Path) -> Path:
    """Return the folder that holds every revision."""
    return project / "releases"


def list_revisions(project: Path) -> list[Revision]:
    """List a project's revisions, from the earliest release to the latest."""
    return sorted(
        Revision(match[1], int(match[2]), folder)
        for folder in releases_folder(project).glob("*/r*")
        if (match := _NAME.fullmatch(f"{folder.parent.name}/{folder.name}"))
    )


def find_revision(project: Path, name: str | None = None) -> Revision:
    """Find `2022-11/r1`, the latest revision of `2022-11`, or the latest of all."""
    revisions = list_revisions(project)
    if not revisions:
        raise InputError(f"{project} has no releases. Make one with `trueup run`.")
    matches = [found for found in revisions if name in (None, found.release, found.name)]
    if not matches:
        latest = ", ".join(found.name for found in revisions[-6:])
        raise InputError(f"{project} has no release {name}. Its latest are {latest}.")
    return matches[-1]


def publish(
    project: Path, release: str, identity: str, write: Callable[[Revision], None]
) -> tuple[Revision, bool]:
    """Add a revision unless the latest has this `identity`; return it, and whether it is new.

    `write` fills a draft, whose manifest must hold `identity`. The draft becomes the revision by
    one rename, so that no reader or crash ever finds part of one.
    """
    draft = working_folder(project) / "draft"
    draft.parent.mkdir(exist_ok=True)
    with FileLock(draft.with_suffix(".lock")):
        earlier = [found for found in list_revisions(project) if found.release == release]
        if earlier:
            with open_database(earlier[-1].database) as database:
                if database.manifest().get("identity") == identity:
                    return earlier[-1], False
        number = earlier[-1].number + 1 if earlier else 1
        revision = Revision(release, number, releases_folder(project) / release / f"r{number}")
        shutil.rmtree(draft, ignore_errors=True)
        draft.mkdir()
        try:
            write(Revision(release, number, draft))
            revision.folder.parent.mkdir(parents=True, exist_ok=True)
            _move(draft, revision.folder)
        finally:
            shutil.rmtree(draft, ignore_errors=True)
    return revision, True


def _move(draft: Path, folder: Path) -> None:
    try:
        draft.rename(folder)
    except OSError as error:
        if error.errno != errno.EXDEV:
            raise
        # `releases` is on another disk, so the last step must start from there.
        beside = folder.with_name(".draft")
        shutil.copytree(draft, beside, dirs_exist_ok=True)
        beside.rename(folder)

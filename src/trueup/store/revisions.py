"""Published revisions, such as `releases/2022-11/r1/`, which are only ever added; and drafts."""

import json
import re
from dataclasses import dataclass
from pathlib import Path

from trueup.errors import InputError
from trueup.store.database import open_database

_RELEASE = r"[0-9]{4}-(?:[0-9]{2}|Q[1-4])"
_NAME = re.compile(rf"({_RELEASE})/r([1-9][0-9]*)")


@dataclass(frozen=True, order=True)
class Revision:
    """One publication of a release, or the `draft` of one."""

    release: str
    number: int
    folder: Path
    draft: bool = False

    @property
    def name(self) -> str:
        """The name that users give it, such as `2022-11/r1` or `2022-11/draft`."""
        return f"{self.release}/draft" if self.draft else f"{self.release}/r{self.number}"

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

    @property
    def marker(self) -> Path:
        """The file that marks it as withdrawn. It lies beside the folder, which is sealed."""
        return self.folder.absolute().with_name(f"r{self.number}.withdrawn.json")

    @property
    def withdrawal(self) -> str:
        """Who withdrew it, when and why; or nothing if it stands."""
        if self.draft or not self.marker.exists():
            return ""
        try:
            record = json.loads(self.marker.read_bytes())
            return f"It was withdrawn by {record['by']} on {record['at'][:10]}: {record['reason']}"
        except (ValueError, KeyError, TypeError):
            return f"It was withdrawn, and {self.marker.name} no longer says why."


def releases_folder(project: Path) -> Path:
    """Return the folder that holds every revision."""
    return project / "releases"


def drafts_folder(project: Path) -> Path:
    """Return the folder that holds what awaits approval."""
    return project / "drafts"


def list_revisions(project: Path, release: str | None = None) -> list[Revision]:
    """List a project's revisions, or one release's, from the earliest to the latest."""
    return sorted(
        Revision(match[1], int(match[2]), folder)
        for folder in releases_folder(project).glob("*/r*")
        if (match := _NAME.fullmatch(f"{folder.parent.name}/{folder.name}"))
        and release in (None, match[1])
    )


def standing_revisions(project: Path) -> list[Revision]:
    """List those that have not been withdrawn."""
    return [found for found in list_revisions(project) if not found.withdrawal]


def revision_before(project: Path, release: str) -> Revision | None:
    """Return the latest standing revision of any earlier release of the same frequency."""
    earlier = (
        found
        for found in standing_revisions(project)
        if found.release < release and ("Q" in found.release) == ("Q" in release)
    )
    return max(earlier, default=None)


def find_revision(project: Path, name: str | None = None) -> Revision:
    """Find `2022-11/r1`, the latest revision of `2022-11`, the latest of all, or a named draft.

    One that is withdrawn is found only by its full name.
    """
    if not project.exists():
        raise InputError(f"There is no folder {project}. Name the project's folder.")
    name = name and name.replace("\\", "/")  # As it is copied from a path on Windows.
    if name and name.endswith("/draft"):
        return find_draft(project, name)
    revisions = list_revisions(project) or _alone(project)
    if not revisions:
        raise InputError(f"{project} has no releases. Make one with `trueup run`.")
    matches = [found for found in revisions if name in (None, found.release, found.name)]
    if not matches:
        latest = ", ".join(found.name for found in revisions[-6:])
        raise InputError(f"{project} has no release {name}. Its latest are {latest}.")
    standing = [found for found in matches if found.name == name or not found.withdrawal]
    if not standing:
        last = matches[-1]
        raise InputError(
            f"{last.name} no longer stands. {last.withdrawal} To see it, ask for {last.name}."
        )
    return standing[-1]


def _alone(folder: Path) -> list[Revision]:
    """Take a folder that an auditor was handed as the one revision that it is."""
    path = Revision("", 0, folder).database
    if not path.exists():
        return []
    with open_database(path) as database:
        manifest = database.manifest()
    return [Revision(manifest["release"], int(manifest["revision"]), folder)]


def list_drafts(project: Path) -> list[Revision]:
    """List the drafts that await approval, each with the number that it would take."""
    numbers = {found.release: found.number for found in list_revisions(project)}
    return sorted(
        Revision(folder.name, numbers.get(folder.name, 0) + 1, folder, draft=True)
        for folder in drafts_folder(project).glob("*")
        if re.fullmatch(_RELEASE, folder.name)
    )


def find_draft(project: Path, release: str | None = None) -> Revision:
    """Find the draft of a release, or the only draft."""
    drafts = list_drafts(project)
    if not drafts:
        raise InputError(
            f"{project} has no draft. `trueup run` makes one if approval.required is true."
        )
    matches = [found for found in drafts if release in (None, found.release, found.name)]
    if len(matches) != 1:
        names = ", ".join(found.name for found in drafts)
        raise InputError(f"{project} has the drafts {names}. Name one of them with --release.")
    return matches[0]

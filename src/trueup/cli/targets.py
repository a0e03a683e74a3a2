"""The files that a command is asked to write."""

import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING

from trueup.errors import InputError

if TYPE_CHECKING:
    from trueup.store.revisions import Revision


def require_free(target: Path | None, folder: Path) -> None:
    """Refuse to write over an input, or among what must never change, in any project."""
    from trueup.project import SETTINGS_FILE
    from trueup.store.revisions import Revision, drafts_folder, releases_folder

    if target is None:
        return
    place = target.resolve()
    others = (
        it for it in place.parents if (it / SETTINGS_FILE).exists() or (it / ".trueup").is_dir()
    )
    for project in (folder, *others):
        if place.is_relative_to(releases_folder(project).resolve()):
            raise InputError(
                f"{target} is among the releases, which never change. Write it elsewhere."
            )
        if place.is_relative_to(drafts_folder(project).resolve()):
            raise InputError(
                f"{target} is among the drafts, which must not be edited. Write it elsewhere."
            )
        for path in _inputs(project):
            if path.resolve() == place or (
                path.exists() and place.exists() and place.samefile(path)
            ):
                raise InputError(f"{target} is read as an input of {project}. Write it elsewhere.")
    if Revision("", 0, place.parent).database.exists():
        raise InputError(
            f"{target} is in a revision's folder, which never changes. Write it elsewhere."
        )


def file_for(
    revision: "Revision", target: Path | None, folder: Path, kind: str, suffix: str
) -> Path:
    """Check where a revision's file is to go. By default that is the project's folder `kind`."""
    require_free(target, folder)
    if target is None:
        target = folder / kind / f"{revision.name.replace('/', '-')}{suffix}"
        target.parent.mkdir(exist_ok=True)
    if target.suffix.lower() != suffix or not target.parent.is_dir():
        raise InputError(f"{target}: name an {suffix} file in a folder that exists.")
    return target


@contextmanager
def tidy_if_stopped() -> Iterator[None]:
    """Unwind on a request to terminate, so that a half-written file is removed."""
    before = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)


def _inputs(folder: Path) -> list[Path]:
    from trueup.project import Project
    from trueup.settings import Settings

    with suppress(InputError):
        return Project.open(folder).input_paths()
    return Project(folder, Settings(), None).input_paths()

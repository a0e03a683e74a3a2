"""Who is using the working state, whose turn it is, and clearing the state when nobody is.

Each user holds a lock of its own, which the operating system releases if the process is killed.
"""

import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import BaseFileLock, FileLock, Timeout

from trueup.errors import InputError
from trueup.store.files import rename
from trueup.store.locations import locks_folder, working_folder


@contextmanager
def in_use(project: Path, user: str | None = None) -> Iterator[None]:
    """Keep the working state from being cleared. `is_alive` can be asked about a named `user`."""
    mark = _mark(project, user or uuid.uuid4().hex)
    lock = _lock(mark)
    with _gate(project):
        lock.acquire()
        # Windows removes a lock's file whenever it is released, so this is what a kill leaves.
        mark.with_suffix(".began").touch()
    try:
        yield
    finally:
        with _gate(project):
            lock.release()
            _forget(mark)


def is_alive(project: Path, user: str) -> bool | None:
    """Say whether a user is at work or was killed at it. None if it has not begun, or has left."""
    mark = _mark(project, user)
    with _gate(project):
        return _is_held(mark) if mark.with_suffix(".began").exists() else None


def releasing(project: Path) -> BaseFileLock:
    """Return the lock that a run holds from start to end, so that releases are made one by one."""
    return _lock(locks_folder(project) / "releasing")


@contextmanager
def publishing(project: Path) -> Iterator[None]:
    """Wait for the turn to change the revisions or the drafts."""
    with in_use(project), _lock(locks_folder(project) / "publishing"):
        yield


def clear_working_state(project: Path) -> int:
    """Delete the working state unless it is in use, and return the bytes that it held."""
    working, locks = working_folder(project), locks_folder(project)
    if not working.is_dir():
        return 0
    with _gate(project):
        for mark in list(locks.glob("*.user")):
            if _is_held(mark):
                raise InputError(
                    f"{project} is in use by a run or by `trueup ui`. Wait for the run to end, or "
                    "stop the UI, and clean again."
                )
            _forget(mark)
        # Each part is first moved aside, so that an interruption leaves it whole or absent.
        parts = [path for path in working.iterdir() if path != locks]
        discarded = working / f"discarded-{uuid.uuid4().hex[:12]}"
        size = sum(path.stat().st_size for path in working.rglob("*") if path.is_file())
        aside = [rename(part, Path(f"{discarded}-{number}")) for number, part in enumerate(parts)]
        for part in aside:
            if part.is_dir() and not part.is_symlink():
                shutil.rmtree(part)
            else:
                part.unlink()
    return size


def _mark(project: Path, user: str) -> Path:
    return locks_folder(project) / f"{user}.user"


def _forget(mark: Path) -> None:
    for path in (mark, mark.with_suffix(".began")):
        path.unlink(missing_ok=True)


def _is_held(mark: Path) -> bool:
    try:
        with _lock(mark).acquire(timeout=0):
            return False
    except Timeout:
        return True


def _lock(path: Path) -> BaseFileLock:
    """Whoever may enter the folder of locks may take any of them."""
    return FileLock(path, mode=0o666, thread_local=False)


def _gate(project: Path) -> BaseFileLock:
    locks_folder(project).mkdir(parents=True, exist_ok=True)
    return _lock(locks_folder(project) / "gate")

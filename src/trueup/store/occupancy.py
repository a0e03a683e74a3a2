"""Who is using the working state, and clearing it when nobody is.

Each user holds a lock of its own, which the operating system releases if the process is killed.
"""

import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from trueup.errors import InputError
from trueup.store.files import rename
from trueup.store.working import working_folder


@contextmanager
def in_use(project: Path) -> Iterator[None]:
    """Keep the working state from being cleared."""
    mark = _locks(project) / f"{uuid.uuid4().hex}.user"
    lock = FileLock(mark, thread_local=False)
    with _gate(project):
        lock.acquire()
    try:
        yield
    finally:
        with _gate(project):
            lock.release()
            mark.unlink(missing_ok=True)


@contextmanager
def publishing(project: Path) -> Iterator[None]:
    """Wait for the turn to change the revisions or the drafts."""
    with in_use(project), FileLock(_locks(project) / "publishing"):
        yield


def clear_working_state(project: Path) -> int:
    """Delete the working state unless it is in use, and return the bytes that it held."""
    working, locks = working_folder(project), _locks(project)
    if not working.is_dir():
        return 0
    with _gate(project):
        for mark in list(locks.glob("*.user")):
            try:
                with FileLock(mark, timeout=0):
                    pass
            except Timeout:
                raise InputError(
                    f"{project} is in use by a run or by `trueup ui`. Wait for the run to end, or "
                    "stop the UI, and clean again."
                ) from None
            mark.unlink(missing_ok=True)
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


def _locks(project: Path) -> Path:
    return working_folder(project) / "locks"


def _gate(project: Path) -> FileLock:
    _locks(project).mkdir(parents=True, exist_ok=True)
    return FileLock(_locks(project) / "gate")

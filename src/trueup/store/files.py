"""Write files whole or not at all."""

import os
import shutil
import socket
import time
import uuid
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

from trueup.store.privacy import EVERYONE, Readers

_PAUSES = (0.05, 0.15, 0.3, 0.5, 1.0) if os.name == "nt" else ()
_MACHINE = f"{zlib.crc32(socket.gethostname().encode()):08x}"


@contextmanager
def whole_file(path: Path, readers: Readers = EVERYONE) -> Iterator[Path]:
    """Give a temporary path to write, which replaces `path` only if the block finishes.

    It is for its `readers` alone, and for nobody who could not read the file that it replaces.
    While it is being written, it lies in a folder that only its owner can open.
    """
    _remove_abandoned(path.parent)
    folder = path.with_name(f".{_MACHINE}-{os.getpid()}-{uuid.uuid4().hex[:8]}.draft")
    draft = folder / "draft"
    try:
        folder.mkdir(0o777 if os.name == "nt" else 0o700)
        yield draft
        flush_file(draft)
        for allowed in (readers, Readers.of([path], path.parent)):
            allowed.restrict(draft)
        rename(draft, path)
        flush_folder(path.parent)
    except OSError as error:
        if error.errno and error.filename in (
            None,
            str(draft),
            str(folder),
        ):  # Unknown to the user.
            raise type(error)(error.errno, error.strerror, str(path)) from error
        raise
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def _remove_abandoned(folder: Path) -> None:
    """Remove what any process of this machine was writing when it was killed."""
    for left in folder.glob(f".{_MACHINE}-*-*.draft"):
        if (process := left.name.split("-")[1]).isdecimal() and not psutil.pid_exists(int(process)):
            shutil.rmtree(left, ignore_errors=True)


def rename(source: Path, target: Path) -> Path:
    """Move a file over any other, or a folder to where there is none, in one step.

    Windows refuses while any program has either open, as a virus scanner briefly has each new file.
    """
    for pause in _PAUSES:
        with suppress(PermissionError):
            return source.replace(target)
        time.sleep(pause)
    try:
        return source.replace(target)
    except PermissionError as error:
        held = target if target.exists() else source
        cause = "It is read-only or in use. Close any program that has it open, and try again"
        raise PermissionError(error.errno, cause, str(held)) from error


def flush_file(path: Path) -> None:
    """Wait until a file's bytes are on the disk."""
    with path.open("r+b") as written:
        os.fsync(written.fileno())


def flush_folder(folder: Path) -> None:
    """Wait until a folder's entries are on the disk. Windows and some shares cannot be asked."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def write_text(path: Path, text: str, readers: Readers = EVERYONE) -> None:
    """Write UTF-8 text, with the same bytes on every platform."""
    with whole_file(path, readers) as draft:
        draft.write_bytes(text.encode())

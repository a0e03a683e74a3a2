"""Write files whole or not at all."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path


@contextmanager
def whole_file(path: Path) -> Iterator[Path]:
    """Give a temporary path to write, which replaces `path` only if the block finishes."""
    draft = path.with_name(f".{uuid.uuid4().hex[:12]}.draft")
    try:
        yield draft
        flush_file(draft)
        draft.replace(path)
        flush_folder(path.parent)
    finally:
        draft.unlink(missing_ok=True)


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


def write_text(path: Path, text: str) -> None:
    """Write UTF-8 text, with the same bytes on every platform."""
    with whole_file(path) as draft:
        draft.write_bytes(text.encode())

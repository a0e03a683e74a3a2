"""What every command prints, and the statuses that it exits with."""

import io
import os
import re
import shlex
import sys
from pathlib import Path

FAILED = 1
BAD_INPUT = 2

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def use_utf8() -> None:
    """Print any name in any locale; Windows would give a pipe its legacy code page."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding="utf-8", errors="backslashreplace")


def say(text: str = "") -> None:
    """Print a result."""
    print(_plain(text), flush=True)


def note(text: str) -> None:
    """Print a remark, apart from the results."""
    print(_plain(text), file=sys.stderr, flush=True)


def complain(text: str) -> None:
    """Print why a command failed."""
    note(f"Error: {text}")


def emit(data: bytes) -> None:
    """Print a file's bytes exactly."""
    sys.stdout.buffer.write(data)
    sys.stdout.buffer.flush()


def shown(path: Path) -> str:
    """Write a path as briefly as the current folder allows."""
    here = Path.cwd()
    return str(path.relative_to(here) if path.is_relative_to(here) else path)


def quoted(path: Path) -> str:
    """Write a path so that it can be pasted into a command."""
    text = shown(path)
    if os.name != "nt":
        return shlex.quote(text)
    return text if re.fullmatch(r"[\w.:\\-]+", text) else f'"{text}"'


def _plain(text: str) -> str:
    """Keep users' text from driving the terminal."""
    return _CONTROL.sub(lambda match: repr(match[0])[1:-1], text)

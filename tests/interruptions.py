"""Run `trueup` in a process of its own, which can be killed at a chosen moment or denied disk.

Each process is forked from a server that has already imported Dagster and Great Expectations.
"""

import multiprocessing
import os
import re
import signal
import sys
from contextlib import contextmanager

from trueup.cli import main


def _context():
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["trueup.pipelines.job", "trueup.assets.checks.suites"])
    return context


def _run_until(arguments, pattern, pipe):
    def wait_before_renaming(event, details):
        if event == "os.rename" and re.search(pattern, f"{details[0]} -> {details[1]}"):
            pipe.send(os.getpid())
            pipe.recv()

    sys.addaudithook(wait_before_renaming)
    main(arguments)


@contextmanager
def killed_before_renaming(pattern, *arguments):
    """Halt a command as it is about to rename `source -> target`, and kill it after the block."""
    context = _context()
    ours, theirs = context.Pipe()
    process = context.Process(target=_run_until, args=([*map(str, arguments)], pattern, theirs))
    process.start()
    theirs.close()
    try:
        assert ours.poll(300), f"The command did not reach {pattern}."
        assert ours.recv() == process.pid
        yield
    finally:
        process.kill()
        process.join()
    assert process.exitcode == -signal.SIGKILL


def _run_within(arguments, size, log):
    import resource

    resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))
    sys.stderr = log.open("w", buffering=1, encoding="utf-8")
    main(arguments)


def run_with_files_limited(size, log, *arguments):
    """Run a command that can write no file beyond `size` bytes; return its status and errors."""
    process = _context().Process(target=_run_within, args=([*map(str, arguments)], size, log))
    process.start()
    process.join()
    return process.exitcode, log.read_text(encoding="utf-8")

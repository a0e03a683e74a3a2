"""Give back the memory that a large step has freed."""

import ctypes
import sys
from typing import TypeVar

import psutil

Outcome = TypeVar("Outcome")
LARGE = 2e9


def trimmed(outcome: Outcome) -> Outcome:
    """Pass on a step's outcome. glibc would keep its freed matrices, each for one thread alone."""
    large = sys.platform == "linux" and psutil.Process().memory_info().rss > LARGE
    if large and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)
    return outcome

"""Overlapping stretches of a long series.

Dense algebra costs the cube of the length, though errors that lie years apart are nearly unrelated.
So a long series is worked a stretch at a time, and each result is kept away from its edges.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from trueup.core.arrays import Mask, Matrix

WHOLE = 480
"""A series of up to this many periods is one stretch."""
KEPT, MARGIN = 168, 36


class Stretch(NamedTuple):
    """The periods that are worked together, and those of them whose results are kept."""

    span: slice
    kept: slice

    @property
    def inner(self) -> slice:
        """The kept periods, counted from the stretch's first."""
        return slice(self.kept.start - self.span.start, self.kept.stop - self.span.start)


def stretches(length: int, uncut: Mask | None = None) -> list[Stretch]:
    """Cover the periods. Those that are `uncut` stay with the period before them."""
    if length <= WHOLE:
        return [Stretch(slice(0, length), slice(0, length))]
    # Counted from the end, so that the latest periods always have a full stretch behind them.
    cuts = [length]
    for t in range(length - KEPT - MARGIN, MARGIN + KEPT // 4, -1):
        if t <= cuts[-1] - KEPT and (uncut is None or not uncut[t]):
            cuts.append(t)
    return [
        Stretch(slice(max(start - MARGIN, 0), min(stop + MARGIN, length)), slice(start, stop))
        for start, stop in pairwise([0, *reversed(cuts)])
    ]


def by_stretches(length: int, work: Callable[[slice], Matrix]) -> Matrix:
    """Join the results of `work` on each stretch, which have a row for each of its periods."""
    return np.concatenate([work(it.span)[it.inner] for it in stretches(length)])

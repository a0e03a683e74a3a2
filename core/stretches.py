"""Overlapping stretches of a long series.

Dense algebra costs the cube of the length, though errors that lie years apart are nearly unrelated.
So a long series is worked a stretch at a time, and each result is kept away from its edges.
"""

from collections.abc import Collection, Iterable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from trueup.core.arrays import Mask, Vector


class Cut(NamedTuple):
    """The most periods that are worked `whole`, and else those of a stretch and of its margins."""

    whole: int
    before: int
    kept: int
    after: int


LONG = Cut(480, 36, 168, 36)
CROSSED = 12
"""A table whose `crossing` is greater costs so much for each period that stretches are short."""


class Stretch(NamedTuple):
    """The periods that are worked together, and those of them whose results are kept."""

    span: slice
    kept: slice

    @property
    def inner(self) -> slice:
        """The kept periods, counted from the stretch's first."""
        return slice(self.kept.start - self.span.start, self.kept.stop - self.span.start)

    def seam(self, joined: Vector, variances: Vector) -> Vector:
        """Return what scales this stretch's errors, in its first margin, to those already `joined`.

        Both are variances. A change across the seam would otherwise take their gap for its error.
        """
        scale, earlier = np.ones(len(variances)), joined[self.span.start : self.kept.start]
        known = np.flatnonzero((earlier > 0) & (variances[: len(earlier)] > 0))
        scale[known] = np.sqrt(earlier[known] / variances[known])
        return scale


def stretches(length: int, uncut: Mask | None = None, cut: Cut | None = None) -> list[Stretch]:
    """Cover the periods. Those that are `uncut` stay with the period before them."""
    whole, before, kept, after = cut or LONG
    if length <= whole:
        return [Stretch(slice(0, length), slice(0, length))]
    # Counted from the end, so that the latest periods always have a full stretch behind them.
    cuts = [length]
    for t in range(length - kept - after, before + kept // 4, -1):
        if t <= cuts[-1] - kept and (uncut is None or not uncut[t]):
            cuts.append(t)
    return [
        Stretch(slice(max(start - before, 0), min(stop + after, length)), slice(start, stop))
        for start, stop in pairwise([0, *reversed(cuts)])
    ]


def crossing(memberships: Iterable[Collection[int]]) -> float:
    """Return how many groups the mean one shares a series with, given the groups of each series."""
    pairs = {(one, other) for groups in memberships for one in groups for other in groups}
    return len(pairs) / max(len({one for one, _ in pairs}), 1)

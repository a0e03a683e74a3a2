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
    """How a series is cut, in periods.

    A series no longer than `whole` is not cut. Otherwise each stretch keeps the results of about
    `kept` periods, and is worked with a margin `before` and `after` them.
    """

    whole: int
    before: int
    kept: int
    after: int


LONG = Cut(whole=480, before=36, kept=168, after=36)
CROSSED = 12
"""Above this `crossing`, each period of a table costs so much that its stretches are shortened."""


class Stretch(NamedTuple):
    """The periods that are worked together, and those of them whose results are kept."""

    span: slice
    kept: slice

    @property
    def inner(self) -> slice:
        """The kept periods, counted from the stretch's first."""
        return slice(self.kept.start - self.span.start, self.kept.stop - self.span.start)

    def seam(self, joined: Vector, variances: Vector) -> Vector:
        """Return the factors that bring this stretch's errors into line with the earlier ones.

            factor = √(joined / variances) in the margin before the kept periods, and 1 elsewhere

        `joined` has the whole series' variances so far, and `variances` has this stretch's. Without
        the factors, a gap between the two would count as error in a change across the seam.
        """
        factors = np.ones(len(variances))
        earlier = joined[self.span.start : self.kept.start]
        positive = np.flatnonzero((earlier > 0) & (variances[: len(earlier)] > 0))
        factors[positive] = np.sqrt(earlier[positive] / variances[positive])
        return factors


def stretches(length: int, uncut: Mask | None = None, cut: Cut | None = None) -> list[Stretch]:
    """Return stretches that keep each period once.

    A period that is marked `uncut` is kept by the same stretch as the period before it.
    """
    cut = cut or LONG
    if length <= cut.whole:
        return [Stretch(span=slice(0, length), kept=slice(0, length))]
    # The cuts are counted from the end, so that the latest periods always have a full stretch
    # behind them. That stretch has no margin after it, and keeps so many more periods instead.
    latest_cut = length - cut.kept - cut.after
    too_early = cut.before + cut.kept // 4  # The first stretch would not be worth its margins.
    boundaries = [length]
    for period in range(latest_cut, too_early, -1):
        may_cut = uncut is None or not uncut[period]
        if may_cut and boundaries[-1] - period >= cut.kept:
            boundaries.append(period)
    return [
        Stretch(
            span=slice(max(start - cut.before, 0), min(stop + cut.after, length)),
            kept=slice(start, stop),
        )
        for start, stop in pairwise([0, *reversed(boundaries)])
    ]


def crossing(memberships: Iterable[Collection[int]]) -> float:
    """Return the mean number of groups, itself included, with which a group shares a series.

    `memberships` lists the groups of each series. The result is small for a tree, and large for a
    table whose every row meets every column.
    """
    pairs = {(one, other) for groups in memberships for one in groups for other in groups}
    all_groups = {one for one, _ in pairs}
    return len(pairs) / max(len(all_groups), 1)

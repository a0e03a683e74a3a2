"""Draws for errors that series share as they share their movements."""

from collections.abc import Callable

import numpy as np

from trueup.core.arrays import Matrix
from trueup.core.classification.structure import connected
from trueup.core.uncertainty.roots import moving_together
from trueup.stages.data.panel import Panel
from trueup.stages.data.view import ReleaseData


def as_they_move(data: ReleaseData, panel: Panel, adjusted: Matrix) -> Callable[[Matrix], Matrix]:
    """Return what relates the draws of a panel's series as their adjusted changes are related.

    Series that no total or composition connects stay independent.
    """
    sets = [[breakdown.total, *breakdown.parts] for breakdown in data.hierarchy.breakdowns]
    sets += [list(parts) for _, parts in data["compositions"].groupby("composition")["part"]]
    links = [[panel.rows[name] for name in names if name in panel.rows] for names in sets]
    labels = connected(links, len(panel.names))
    groups = [np.flatnonzero(labels == label) for label in np.flatnonzero(np.bincount(labels) > 1)]
    steps = [(members, moving_together(adjusted[members])) for members in groups]

    def relate(draws: Matrix) -> Matrix:
        for members, step in steps:
            draws[members] = step(draws[members])
        return draws

    return relate

"""What a reader can make of the withheld figures: certain bounds, and a model's guesses."""

from functools import partial

import numpy as np

from trueup.core.arrays import Mask, Matrix, Vector
from trueup.core.disclosure.guessing import Guesses, conditioned
from trueup.core.disclosure.protection import Protection
from trueup.core.disclosure.reach import Distances, among, bounds, linked_groups
from trueup.stages.models import from_published, prepare_engine
from trueup.stages.protect.table import Table

MOST_WORK = 400_000
"""A group of n linked cells takes 2n programmes of n variables to bound. This many take seconds."""


def distances(protection: Protection, sizes: Vector, listed: Mask) -> tuple[Distances, Mask]:
    """Return how far the `listed` cells could be from the truth, and mark where that is exact.

    The latest groups are bounded exactly. In a very large table the others get the distances that
    were seen while proving them safe, which a reader cannot narrow either.
    """
    puzzle = protection.puzzle
    reader = puzzle.readers[0]
    unknown = np.flatnonzero(protection.withheld & ~reader.known)
    groups = linked_groups(among(reader.relations, unknown))
    work = 2 * np.bincount(groups) ** 2
    latest = np.full(len(work), -1)
    np.maximum.at(latest, groups, np.where(listed[unknown], unknown % puzzle.shape[1], -1))
    order = np.argsort(-latest, kind="stable")
    order = order[(latest[order] >= 0) & (work[order] <= MOST_WORK)]
    exact = np.zeros_like(listed)
    exact[unknown[np.isin(groups, order[work[order].cumsum() <= MOST_WORK])]] = True
    furthest = bounds(reader.relations, puzzle.room, exact, sizes * listed)
    return Distances(*np.where(exact, furthest, protection.seen)), exact | reader.known


def guesses(table: Table, unpublished: Mask, listed: Mask) -> Guesses:
    """Guess the `listed` cells as a reader could, by each series' model and then by the totals."""
    panel, workers = table.panel, table.data.workers
    shown = np.where(unpublished, np.nan, table.values)
    rows = np.flatnonzero(listed.any(axis=1))
    prepare_engine(workers)
    alone = np.full((2, *shown.shape), np.nan)
    modelled = workers.map(
        partial(_alone, panel.frequency, panel.origin), list(shown[rows]), "guessing"
    )
    for row, own in zip(rows, modelled, strict=True):
        alone[:, row] = own
    # Of a series with too few published figures, a reader knows only that it is no vast one.
    vague = 100 * np.nan_to_num(np.abs(shown)).max() or 1.0
    cells = np.flatnonzero(unpublished)
    means, errors = alone.reshape(2, -1)[:, cells]
    priors = Guesses(np.where(errors > 0, means, 0.0), np.where(errors > 0, errors, vague))
    relations = among(table.relations, cells)
    groups = linked_groups(relations)
    wanted = np.flatnonzero(np.isin(groups, groups[listed.flat[cells]]))
    made = conditioned(
        among(relations, wanted),
        table.values.flat[cells[wanted]],
        Guesses(priors.values[wanted], priors.se[wanted]),
    )
    guessed = np.full((2, shown.size), np.nan)
    guessed[:, cells[wanted]] = np.where(
        made.se < np.minimum(np.abs(made.values), vague / 100), made, np.nan
    )
    return Guesses(*guessed)


def _alone(frequency: int, origin: int, values: Vector) -> Matrix:
    estimated = from_published(values, frequency, origin)
    return (
        np.array([estimated[0], estimated[1].se])
        if estimated
        else np.full((2, len(values)), np.nan)
    )

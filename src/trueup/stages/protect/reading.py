"""What a reader can make of the withheld figures: certain bounds, and a model's guesses."""

from functools import partial

import numpy as np
from scipy.sparse import block_array, csc_array, csr_array, diags_array

from trueup.core.arrays import Indices, Mask, Matrix, Vector
from trueup.core.disclosure.guessing import Guesses, conditioned, interpolated
from trueup.core.disclosure.protection import Protection
from trueup.core.disclosure.reach import Distances, among, bounds, linked_groups
from trueup.stages.models import from_published, prepare_engine
from trueup.stages.protect.table import Table

MOST_WORK = 400_000
"""A group of n linked cells takes 2n programmes of n variables to bound. This many take seconds."""
_LEAST_ERROR = 1e-6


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


def guesses(table: Table, earlier: Mask, unpublished: Mask, listed: Mask) -> Guesses:
    """Guess the `listed` cells as a reader could, by each series' model and then by the totals.

    The reader also has the `earlier` cells, as the last release gave them.
    """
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
    groups = linked_groups(among(table.relations, cells))
    cells = cells[np.isin(groups, groups[listed.flat[cells]])]
    means, errors = alone.reshape(2, -1)[:, cells]
    priors = Guesses(np.where(errors > 0, means, 0.0), np.where(errors > 0, errors, vague))
    made = conditioned(*_equations(table, earlier, shown, cells, priors))
    values, se = np.array(made)[:, : len(cells)]
    guessed = np.full((2, shown.size), np.nan)
    guessed[:, cells] = np.where(se < np.minimum(np.abs(values), vague / 100), [values, se], np.nan)
    return Guesses(*guessed)


def _equations(
    table: Table, earlier: Mask, shown: Matrix, cells: Indices, priors: Guesses
) -> tuple[csc_array, Vector, Guesses]:
    """Return the relations among some cells, their sums and priors, with the last release's added.

    If two withheld cells were revised by different factors, which their published neighbours show,
    their total's revision tells them apart. Each cell's old figure is its new one times its factor,
    plus a further unknown for the error in that.
    """
    relations = table.relations[:, cells]
    sums, last = relations @ table.values.flat[cells], table.data["last_release"]
    last = last[table.numbers(last) >= 0]
    if last.empty:
        return relations, sums, priors
    old = table.signs[:, None] * table.panel.arrays(last, "estimate")[0]
    old[~earlier] = np.nan
    factors = np.full((2, *shown.shape), np.nan)
    for row in np.unique(cells // table.panel.length):
        factors[:, row] = interpolated(old[row] / np.where(shown[row] != 0, shown[row], np.nan))
    factor, factor_se = factors.reshape(2, -1)[:, cells]
    old.flat[cells] = np.where(table.panel.marked(last).flat[cells], 0.0, np.nan)
    old_sums = -(table.relations @ old.ravel())
    then = csc_array(csr_array(relations)[np.flatnonzero(np.isfinite(old_sums))])
    sizes = np.abs(priors.values) + priors.se
    errors = sizes * np.nan_to_num(factor_se, nan=1.0).clip(_LEAST_ERROR)
    blocks = [[relations, None], [then @ diags_array(np.nan_to_num(factor, nan=1.0)), then]]
    return (
        csc_array(block_array(blocks)),
        np.append(sums, old_sums[np.isfinite(old_sums)]),
        Guesses(np.append(priors.values, np.zeros(len(cells))), np.append(priors.se, errors)),
    )


def _alone(frequency: int, origin: int, values: Vector) -> Matrix:
    estimated = from_published(values, frequency, origin)
    return (
        np.array([estimated[0], estimated[1].se])
        if estimated
        else np.full((2, len(values)), np.nan)
    )

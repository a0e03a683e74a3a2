"""How the parts of one sample err together, as their totals' own standard errors show."""

from collections.abc import Collection, Iterator

import numpy as np

from trueup.core.arrays import Indices, Matrix
from trueup.core.classification.structure import connected
from trueup.core.uncertainty.roots import with_sum_variances
from trueup.stages.data.hierarchy import Hierarchy
from trueup.stages.data.panel import Panel

INDEPENDENT = 0.02
"""A total whose variance is within this share of its parts' together shows no relation."""

Mixing = tuple[Indices, Matrix]
"""Some series' rows, and the matrix that relates their draws. It may have one for each period."""


def implied_mixings(
    panel: Panel, se: Matrix, hierarchy: Hierarchy, totals: Collection[str]
) -> Iterator[Mixing]:
    """Yield each connected set of parts that some `totals` show not to be independent."""
    sums = []
    for total in (name for name in hierarchy.leaves if name in totals):
        weights = hierarchy.weights(total, panel.ordinals)
        rows = np.array([panel.rows[part] for part in weights])
        total_se = se[panel.rows[total]]
        sizes = np.array([*weights.values()])
        sizes = np.where(sizes != 0, sizes * se[rows], 0.0)
        independent_se = np.linalg.norm(sizes, axis=0)
        if (here := (independent_se > 0) & (total_se >= 0)).any():
            shares = (sizes[:, here] / independent_se[here]).mean(axis=1)
            ratio = float(np.median(total_se[here] / independent_se[here])) ** 2
            if np.count_nonzero(shares) > 1:
                sums.append(
                    (rows[shares != 0], shares[shares != 0] / np.linalg.norm(shares), ratio)
                )
    labels = connected([rows for rows, _, _ in sums], len(panel.names))
    for label in sorted(
        {labels[rows[0]] for rows, _, ratio in sums if abs(ratio - 1) > INDEPENDENT}
    ):
        members = np.flatnonzero(labels == label)
        inside = [
            (np.searchsorted(members, rows), shares, ratio)
            for rows, shares, ratio in sums
            if labels[rows[0]] == label
        ]
        yield members, with_sum_variances(inside, len(members))


def mixed(mixings: Collection[Mixing], draws: Matrix) -> Matrix:
    """Relate draws that run by series, period and replicate. They are used up."""
    for members, mixing in mixings:
        draws[members] = (mixing @ draws[members].swapaxes(0, 1)).swapaxes(0, 1)
    return draws

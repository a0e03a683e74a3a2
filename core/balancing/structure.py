"""What a classification says about the cells that are present, once the others are eliminated."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array, kron, vstack

from trueup.core.arrays import Indices, Mask
from trueup.core.classification.elimination import Elimination
from trueup.core.classification.reduction import patterns
from trueup.core.classification.structure import Classification, Terms, as_matrix


@dataclass(frozen=True)
class Structure:
    """Sums of present cells that must be zero, and the absent cells that they determine.

    Cells are numbered by series, then column. Each of `rows` lies in one of `columns` and combines
    the breakdowns in its `origins`. `completion` turns the present cells into all the `known` ones.
    """

    rows: csr_array
    columns: Indices
    origins: Sequence[Sequence[int]]
    completion: csr_array
    known: Mask


def structure_of(classification: Classification, present: Mask, *, complete: bool) -> Structure:
    """Eliminate the absent cells of each column. Only if `complete` are they expressed too."""
    size, length = present.shape
    blocks, columns, origins = [csr_array((0, present.size))], [], []
    completion, known = csr_array((present.size, present.size)), present.copy()
    for group in (
        pattern.tolist() for pattern in patterns(present, classification.holding(length))
    ):
        absent = set(np.flatnonzero(~present[:, group[0]]).tolist())
        elimination = _eliminated(classification, absent, group[0])
        picks = as_matrix([{column: 1.0} for column in group], length)
        kept = [row for row in elimination.rows.values() if min(row) < size]
        blocks.append(csr_array(kron(_cells_only(kept, size), picks, format="csr")))
        columns += group * len(kept)
        for row in kept:
            origins += [[term - size for term in row if term >= size]] * len(group)
        if complete:
            formulas = {s: f for s, f in elimination.formulas().items() if absent.isdisjoint(f)}
            known[np.ix_(list(formulas), group)] = True
            sums = [formulas.get(s, {}) if s in absent else {s: 1.0} for s in range(size)]
            added = kron(_cells_only(sums, size), picks.T @ picks, format="csr")
            completion = csr_array(completion + added)
    rows = csr_array(vstack(blocks))
    return Structure(rows, np.array(columns, dtype=np.int64), origins, completion, known)


def _eliminated(classification: Classification, absent: set[int], column: int) -> Elimination:
    # Each row carries a further term of its own, which shows what it has been added to.
    marked = {
        k: {**row, classification.size + k: 1.0} for k, row in classification.at(column).items()
    }
    elimination = Elimination(marked)
    uses = Counter(series for row in classification.rows for series in row)
    for key in marked:
        total = int(classification.totals[key])
        weights = {s: abs(weight) for s, weight in elimination.rows[key].items() if s in absent}
        if weights:
            large = 0.1 * max(weights.values())
            stable = (series for series, weight in weights.items() if weight >= large)
            elimination.solve(key, total if total in weights else min(stable, key=uses.__getitem__))
    return elimination


def _cells_only(rows: Sequence[Terms], size: int) -> csr_array:
    return as_matrix([{s: weight for s, weight in row.items() if s < size} for row in rows], size)

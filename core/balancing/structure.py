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

_LEAST_PIVOT = 0.1
"""A pivot is at least this share of the largest weight on offer, so that elimination is stable."""


@dataclass(frozen=True)
class Structure:
    """The constraints on the cells that are present, and the absent cells that those determine.

    For a table x that is flattened series by series, with zeros in its absent cells:

        rows @ x = 0
        completion @ x = the table with every `known` cell filled in

    Row r lies in the table's column `columns[r]`, and combines the breakdowns `origins[r]`.
    """

    rows: csr_array
    columns: Indices
    origins: Sequence[Sequence[int]]
    completion: csr_array
    known: Mask


def structure_of(classification: Classification, present: Mask, *, complete: bool) -> Structure:
    """Eliminate the absent cells from each column's constraints.

    If T = A + B and B = C + D, and B is absent, the constraint that remains is T = A + C + D.
    Unless `complete` is set, the `completion` is left empty and only present cells are `known`.
    """
    size, length = present.shape
    blocks = [csr_array((0, present.size))]
    columns: list[int] = []
    origins: list[list[int]] = []
    completion, known = csr_array((present.size, present.size)), present.copy()
    # Columns with the same absent cells and the same breakdowns share one elimination.
    for pattern in patterns(present, classification.holding(length)):
        alike = pattern.tolist()
        absent = set(np.flatnonzero(~present[:, alike[0]]).tolist())
        elimination = _eliminated(classification, absent, alike[0])
        # A Kronecker product with this repeats a sum of series in each of the columns.
        selection = as_matrix([{column: 1.0} for column in alike], length)
        # A row that has only tags left followed from the others.
        remaining = [row for row in elimination.rows.values() if min(row) < size]
        blocks.append(csr_array(kron(_without_tags(remaining, size), selection, format="csr")))
        for row in remaining:
            breakdowns = [term - size for term in row if term >= size]
            columns += alike
            origins += [breakdowns] * len(alike)
        if complete:
            determined = {
                series: formula
                for series, formula in elimination.formulas().items()
                if absent.isdisjoint(formula)
            }
            known[np.ix_(list(determined), alike)] = True
            formulas = [
                determined.get(series, {}) if series in absent else {series: 1.0}
                for series in range(size)
            ]
            in_place = selection.T @ selection
            added = kron(_without_tags(formulas, size), in_place, format="csr")
            completion = csr_array(completion + added)
    return Structure(
        rows=csr_array(vstack(blocks)),
        columns=np.array(columns, dtype=np.int64),
        origins=origins,
        completion=completion,
        known=known,
    )


def _eliminated(classification: Classification, absent: set[int], column: int) -> Elimination:
    """Solve each breakdown for one of its absent series, if it has any.

    Breakdown k is first given a tag, which is a term numbered `size + k`, beyond all the series.
    Tags are substituted like any other term, so a row's tags show which breakdowns it combines.
    """
    tagged = {
        breakdown: {**row, classification.size + breakdown: 1.0}
        for breakdown, row in classification.at(column).items()
    }
    elimination = Elimination(tagged)
    uses = Counter(series for row in classification.rows for series in row)
    for breakdown in tagged:
        total, row = int(classification.totals[breakdown]), elimination.rows[breakdown]
        weights = {series: abs(weight) for series, weight in row.items() if series in absent}
        if total in weights:
            elimination.solve(breakdown, total)
        elif weights:
            least = _LEAST_PIVOT * max(weights.values())
            stable = (series for series, weight in weights.items() if weight >= least)
            # The series in the fewest breakdowns lengthens the fewest other rows.
            elimination.solve(breakdown, min(stable, key=lambda series: uses[series]))
    return elimination


def _without_tags(rows: Sequence[Terms], size: int) -> csr_array:
    untagged = [{term: weight for term, weight in row.items() if term < size} for row in rows]
    return as_matrix(untagged, size)

"""Sort a classification's constraints into formulas for derived cells and real constraints.

A constraint that only says what a missing cell or a same-sample total is equal to is no evidence
about anything else. It is used up as a formula. Those that remain must be met by conditioning.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from trueup.core.arrays import Indices, Mask, Matrix, Vector
from trueup.core.classification.elimination import Elimination
from trueup.core.classification.sources import Figures
from trueup.core.classification.structure import Classification, Terms, as_matrix


@dataclass(frozen=True)
class Combination:
    """A sum of the series in `terms`, with a row of `weights` for each: one weight a period."""

    terms: Indices
    weights: Matrix

    def of(self, values: Matrix) -> Vector:
        """Evaluate the sum. A term may be missing where its weight is zero."""
        return np.asarray((self.weights * np.nan_to_num(values[self.terms])).sum(axis=0))

    def items(self) -> Iterator[tuple[int, Vector]]:
        """Pair each series with its weights."""
        return zip(self.terms.tolist(), self.weights, strict=True)

    def during(self, periods: slice) -> "Combination":
        """Keep some of the periods, and the terms that count in them."""
        counts = self.weights[:, periods].any(axis=1)
        return Combination(self.terms[counts], self.weights[counts, periods])


@dataclass(frozen=True)
class Constraint:
    """What remains of the classification's row `origin`: a combination that must be zero.

    One that is not `informative` held in the sample itself, so meeting it reduces no error.
    """

    origin: int
    informative: bool
    combination: Combination


@dataclass(frozen=True)
class Cells:
    """What decides which cells are derived.

    By series and period: `estimated` cells have a prior, `blank` ones have no figure behind it, and
    of several blanks the one with the greatest `doubt` is the residual. By row of the
    classification: where it is `evidence`, whether it `derives` its total elsewhere, and whether
    that is `settled` or is to be judged again on `figures` once missing terms are substituted.
    """

    figures: Figures
    estimated: Mask
    blank: Mask
    doubt: Matrix
    evidence: Mask
    derives: Mask
    settled: Mask


@dataclass(frozen=True)
class Reduction:
    """Formulas and constraints, both in terms of the cells that keep their own priors.

    A series that is `derived` in any period has a formula for every period where it is `known`.
    `sourced` says which rows of the classification counted as evidence in each period.
    """

    formulas: dict[int, Combination]
    constraints: list[Constraint]
    derived: Mask
    known: Mask
    sourced: Mask

    def during(self, periods: slice) -> "Reduction":
        """Keep some of the periods, and the constraints that hold in them."""
        cut = (replace(it, combination=it.combination.during(periods)) for it in self.constraints)
        return Reduction(
            {series: formula.during(periods) for series, formula in self.formulas.items()},
            [it for it in cut if len(it.combination.terms)],
            *(it[:, periods] for it in (self.derived, self.known, self.sourced)),
        )

    def complete(self, values: Matrix) -> Matrix:
        """Fill in the derived cells, and make NaN of those that nothing determines."""
        completed = values.copy()
        for series, formula in self.formulas.items():
            completed[series] = formula.of(values)
        return np.where(self.known, completed, np.nan)

    def depends_on(self, marked: Mask) -> Mask:
        """Say which cells are, or are derived from, a marked cell that keeps its own prior."""
        reached = marked.copy()
        for series, formula in self.formulas.items():
            reached[series] = (marked[formula.terms] & (formula.weights != 0)).any(axis=0)
        return reached


_Pieces = list[tuple[Indices, Terms]]


def reduce(classification: Classification, cells: Cells) -> Reduction:
    """Eliminate the constraints once for each pattern of missing cells."""
    length = cells.estimated.shape[1]
    derived, known = np.zeros_like(cells.estimated), cells.estimated.copy()
    sourced = np.zeros_like(cells.evidence)
    formulas: defaultdict[int, _Pieces] = defaultdict(list)
    constraints: defaultdict[tuple[int, bool], _Pieces] = defaultdict(list)
    sizes = classification.matrix.power(2) @ cells.figures.sizes() ** 2
    for periods in patterns(
        cells.estimated, cells.blank, cells.evidence, classification.holding(length)
    ):
        elimination, evidence = _eliminate(classification, cells, sizes, periods)
        sourced[:, periods] = evidence[:, None]
        unknown = set(np.flatnonzero(~cells.estimated[:, periods[0]]).tolist())
        for series, formula in elimination.formulas().items():
            if unknown.isdisjoint(formula):
                formulas[series].append((periods, formula))
                derived[series, periods] = known[series, periods] = True
        for key in elimination.independent(np.lexsort((sizes, evidence)).tolist()):
            constraints[key, bool(evidence[key])].append((periods, elimination.rows[key]))
    for series, pieces in formulas.items():
        if len(own := np.flatnonzero(known[series] & ~derived[series])):
            pieces.append((own, {series: 1.0}))
    return Reduction(
        {series: _join(pieces, length) for series, pieces in formulas.items()},
        [Constraint(*key, _join(constraints[key], length)) for key in sorted(constraints)],
        derived,
        known,
        sourced,
    )


def patterns(*masks: NDArray[np.bool_]) -> list[Indices]:
    """Group the periods in which every mask is the same."""
    groups: defaultdict[bytes, list[int]] = defaultdict(list)
    for period, column in enumerate(np.vstack(masks).T):
        groups[column.tobytes()].append(period)
    return [np.array(group) for group in groups.values()]


def _eliminate(
    classification: Classification, cells: Cells, sizes: Vector, periods: Indices
) -> tuple[Elimination, Mask]:
    """Solve for the cells without a prior, then blanks, then same-sample totals.

    Rows go in order of size, so a blank cell is the residual of the smallest total that holds it,
    and no choice depends on the order or the names of the series.
    """
    totals = classification.totals
    estimated, blank = cells.estimated[:, periods[0]], cells.blank[:, periods[0]]
    evidence = cells.evidence[:, periods[0]].copy()
    doubt = np.where(estimated, cells.doubt[:, periods].mean(axis=1), np.inf)
    unknown = set(np.flatnonzero(~estimated).tolist())
    missing = set(np.flatnonzero(~estimated | blank).tolist())
    holding = classification.at(periods[0])
    ranked = np.lexsort((sizes, (estimated & ~blank)[totals], evidence)).tolist()
    order = [key for key in ranked if key in holding]

    elimination = Elimination(holding)
    changed: set[int] = set()
    for key in order:
        # Another source's total is independent of a blank cell's prior, so both are kept.
        candidates = (unknown if evidence[key] else missing).intersection(elimination.rows[key])
        if candidates:
            pivot = max(candidates, key=lambda series: (doubt[series], series == totals[key]))
            holders = elimination.solve(key, pivot)
            evidence[list(holders)] |= evidence[key]
            changed |= holders

    if again := [key for key in changed if elimination.rows.get(key) and not cells.settled[key]]:
        rows = as_matrix([elimination.rows[key] for key in again], classification.size)
        verdicts = cells.figures.during(periods).other_source(rows, totals[again])
        evidence[again] |= verdicts.all(axis=1)

    for key in order:
        if (
            cells.derives[key]
            and not evidence[key]
            and totals[key] in elimination.rows.get(key, ())
        ):
            elimination.solve(key, int(totals[key]))
    return elimination, evidence


def _join(pieces: Sequence[tuple[Indices, Terms]], length: int) -> Combination:
    terms = np.array(sorted(set().union(*(row for _, row in pieces))), dtype=np.int64)
    weights = np.zeros((len(terms), length))
    for periods, row in pieces:
        places = np.searchsorted(terms, list(row))
        weights[places[:, None], periods] = np.array(list(row.values()))[:, None]
    return Combination(terms, weights)

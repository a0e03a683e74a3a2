"""Decide which derived totals would give a blank cell away."""

import numpy as np

from trueup.core.arrays import Mask, Matrix
from trueup.core.reconciliation.classification import Classification, Terms
from trueup.core.reconciliation.elimination import Elimination, add_multiple
from trueup.core.reconciliation.reduction import patterns


def screen(
    classification: Classification, published: Mask, offered: Mask, values: Matrix
) -> tuple[Mask, Mask]:
    """Return the offered cells to withhold, and those that published cells do not determine.

    A cell is withheld if, with it, subtraction would give a cell that is neither published nor
    offered and that could not be worked out before. Larger totals are released first.
    """
    withheld, estimated = np.zeros_like(offered), np.zeros_like(offered)
    for periods in patterns(published, offered):
        shown, candidates = published[:, periods[0]], np.flatnonzero(offered[:, periods[0]])
        if not len(candidates):
            continue
        unknowns = _unknowns(classification, shown)
        secrets = {s for s, terms in unknowns.items() if terms and not offered[s, periods[0]]}
        sizes = np.abs(values[candidates][:, periods]).sum(axis=1)
        open_cells = [s for s in candidates[np.argsort(-sizes)].tolist() if unknowns[s]]
        for series in open_cells:
            estimated[series, periods] = True
            after = _given(unknowns, series)
            if any(not terms and other in secrets for other, terms in after.items()):
                withheld[series, periods] = True
            else:
                unknowns |= after
    return withheld, estimated


def _unknowns(classification: Classification, shown: Mask) -> dict[int, Terms]:
    """Express each unpublished cell by those that a reader is free to suppose."""
    hidden = set(np.flatnonzero(~shown).tolist())
    rows = [{s: weight for s, weight in row.items() if s in hidden} for row in classification.rows]
    elimination = Elimination(dict(enumerate(rows)))
    for key, total in enumerate(classification.totals.tolist()):
        if row := elimination.rows[key]:
            elimination.solve(key, total if total in row else next(iter(row)))
    return {series: {series: 1.0} for series in hidden} | elimination.formulas()


def _given(unknowns: dict[int, Terms], series: int) -> dict[int, Terms]:
    """Return the expressions that change once a reader is told one more cell."""
    told = unknowns[series]
    if not told:
        return {}
    pivot = max(told, key=lambda term: abs(told[term]))
    after = {other: dict(terms) for other, terms in unknowns.items() if pivot in terms}
    for terms in after.values():
        add_multiple(terms, -terms[pivot] / told[pivot], told)
    return after

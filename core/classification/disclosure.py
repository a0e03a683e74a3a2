"""Decide which derived figures would give a blank cell away."""

from typing import NamedTuple

import numpy as np

from trueup.core.arrays import Mask, Matrix
from trueup.core.classification.elimination import Elimination, add_multiple
from trueup.core.classification.reduction import patterns
from trueup.core.classification.structure import Classification, Terms


class Screened(NamedTuple):
    """The offered cells that are `withheld`, and those that published cells do not determine.

    `exposed` are the secret cells that the published ones give away by themselves.
    """

    withheld: Mask
    estimated: Mask
    exposed: Mask


def screen(
    classification: Classification,
    published: Mask,
    offered: Mask,
    values: Matrix,
    secret: Mask | None = None,
) -> Screened:
    """Decide which of the offered cells may be added to the published ones.

    A cell is withheld if, with it, subtraction would give a `secret` cell that could not be worked
    out before. By default those are all that are neither published nor offered. Larger figures are
    released first.
    """
    secret = ~published & ~offered if secret is None else secret
    withheld, estimated, exposed = (np.zeros_like(offered) for _ in Screened._fields)
    for periods in patterns(published, offered, secret, classification.holding(values.shape[1])):
        shown, candidates = published[:, periods[0]], np.flatnonzero(offered[:, periods[0]])
        if not (len(candidates) or secret[:, periods[0]].any()):
            continue
        unknowns = _unknowns(classification, shown, periods[0])
        secrets = {s for s in np.flatnonzero(secret[:, periods[0]]).tolist() if unknowns[s]}
        for series in set(np.flatnonzero(secret[:, periods[0]]).tolist()) - secrets:
            exposed[series, periods] = True
        sizes = np.abs(values[candidates][:, periods]).sum(axis=1)
        open_cells = [s for s in candidates[np.argsort(-sizes)].tolist() if unknowns[s]]
        for series in open_cells:
            estimated[series, periods] = True
            after = _given(unknowns, series)
            if any(not terms and other in secrets for other, terms in after.items()):
                withheld[series, periods] = True
            else:
                unknowns |= after
    return Screened(withheld, estimated, exposed)


def _unknowns(classification: Classification, shown: Mask, period: int) -> dict[int, Terms]:
    """Express each unpublished cell by those that a reader is free to suppose."""
    hidden = set(np.flatnonzero(~shown).tolist())
    rows = classification.at(period).items()
    elimination = Elimination({k: {s: w for s, w in row.items() if s in hidden} for k, row in rows})
    for key, total in enumerate(classification.totals.tolist()):
        if row := elimination.rows.get(key):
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

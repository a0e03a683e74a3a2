"""The audit's own application of the rules of sensitivity, to cells and to sums of them.

It takes each cell's contributors as the stage reads them, and none of the stage's verdicts or sums.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, diags_array, vstack

from trueup.core.arrays import Indices, Mask, Matrix, Vector
from trueup.core.disclosure.sensitivity import Contributors
from trueup.settings.disclosure import DisclosureSettings
from trueup.stages.data.hierarchy import within
from trueup.stages.protect import Sensitivity, Table

SLACK = 1 - 1e-4
"""The share of its protection that a secret must be seen to have, allowing for the solver."""


class Judgement(NamedTuple):
    """The figures that `fail` a rule, and the `factor` by which each must grow to pass."""

    fail: Mask
    factor: Vector


class Breakdowns(NamedTuple):
    """A row of `parts` for each breakdown in each of its periods, and the cell of its total.

    The weights are those of the table's figures, in which a negative series is turned over.
    """

    parts: csr_array
    totals: Indices

    @classmethod
    def of(cls, table: Table) -> "Breakdowns":
        """Write them out from the classification."""
        panel, entries, count = table.panel, [np.zeros((3, 0))], 0
        totals: list[Indices] = [np.zeros(0, dtype=np.int64)]
        for breakdown in table.hierarchy.breakdowns:
            periods = np.flatnonzero(within(panel.ordinals, breakdown.periods))
            total, rows = panel.rows[breakdown.total], count + np.arange(len(periods))
            for name, weight in breakdown.parts.items():
                part = panel.rows[name]
                weights = np.full(len(periods), weight * table.signs[part] * table.signs[total])
                entries.append(np.array([weights, rows, part * panel.length + periods]))
            totals.append(total * panel.length + periods)
            count += len(periods)
        weights, *places = np.hstack(entries)
        rows, cells = np.array(places, dtype=np.int64)
        parts = csr_array((weights, (rows, cells)), shape=(count, table.values.size))
        return cls(parts, np.concatenate(totals))

    def relations(self) -> csr_array:
        """Return the equations parts - total = 0."""
        count = len(self.totals)
        totals = csr_array((np.ones(count), (np.arange(count), self.totals)), self.parts.shape)
        return csr_array(self.parts - totals)


class Unions(NamedTuple):
    """Some `sums` of withheld cells, the cells of their `totals`, and the `factor` each needs."""

    sums: csr_array
    totals: Indices
    factor: Vector


def judge(counts: Vector, largest: Matrix, sizes: Vector, rules: DisclosureSettings) -> Judgement:
    """Judge figures by their numbers of contributors, and their largest amounts in order."""
    passing = np.zeros(len(sizes))
    if rules.p_percent:
        passing = largest[:, 0] * (1 + rules.p_percent / 100) + largest[:, 1]
    for rule in rules.dominance:
        passing = np.maximum(passing, largest[:, : rule.n].sum(axis=1) * 100 / rule.k)
    too_few = (counts > 0) & (counts < (rules.threshold or 0))
    factor = np.divide(passing, sizes, np.ones(len(sizes)), where=sizes > 0)
    return Judgement(too_few | (sizes < SLACK * passing), factor)


def judge_cells(sensitivity: Sensitivity, rules: DisclosureSettings) -> Judgement:
    """Judge every cell. A total must pass both by its parts' contributors and by its own."""
    exists = np.isfinite(sensitivity.table.reconciled).ravel()
    by_parts = _judged(sensitivity.contributors, sensitivity.figures, rules)
    by_own = _judged(sensitivity.own, sensitivity.figures, rules)
    factor = np.maximum(by_parts.factor, by_own.factor)
    return Judgement((by_parts.fail | by_own.fail) & exists, factor)


def sensitive_unions(
    sensitivity: Sensitivity,
    breakdowns: Breakdowns,
    withheld: Mask,
    secret: Mask,
    rules: DisclosureSettings,
) -> Unions:
    """Return the sums of a total's withheld parts that take in a secret and fail a rule."""
    if not rules.rules:
        return Unions(csr_array((0, len(withheld))), breakdowns.totals[:0], np.zeros(0))
    parts = csr_array(breakdowns.parts @ diags_array(withheld.astype(float)))
    parts.eliminate_zeros()
    sums = csr_array(vstack([parts, _opened(parts, breakdowns.totals)]))
    added, subtracted = (sums > 0).sum(axis=1), (sums < 0).sum(axis=1)
    is_union = (added + subtracted > 1) & ((added == 0) | (subtracted == 0))
    candidates = np.flatnonzero(is_union & (abs(sums) @ secret > 0))
    sums, totals = abs(sums[candidates]), np.tile(breakdowns.totals, 2)[candidates]
    judged = _judged(sensitivity.contributors.summed(sums), sums @ sensitivity.figures, rules)
    failing = np.flatnonzero(judged.fail)
    return Unions(csr_array(sums[failing]), totals[failing], judged.factor[failing])


def _opened(parts: csr_array, totals: Indices) -> csr_array:
    """Replace each subtotal, again and again, by the withheld parts of its first breakdown."""
    subtotals, first = np.unique(totals, return_index=True)
    has_parts = np.diff(parts.indptr)[first] > 0
    subtotals, first = subtotals[has_parts], first[has_parts]
    others = np.ones(parts.shape[1])
    others[subtotals] = 0.0
    sums = parts
    while (terms := sums[:, subtotals]).count_nonzero():
        sums = csr_array(sums @ diags_array(others) + terms @ parts[first])
    sums.eliminate_zeros()
    return sums


def _judged(contributors: Contributors, figures: Vector, rules: DisclosureSettings) -> Judgement:
    largest = contributors.largest(max([2, *(rule.n for rule in rules.dominance)]))
    return judge(contributors.counts, largest, figures, rules)

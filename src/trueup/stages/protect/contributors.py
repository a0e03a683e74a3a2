"""The cells, and the unions of withheld cells, that tell too much of one contributor."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from propcache import cached_property
from scipy.sparse import coo_array, csr_array, diags_array, kron

from trueup.core.arrays import Mask, Vector
from trueup.core.classification.structure import as_matrix
from trueup.core.disclosure.sensitivity import Contributors, Rules, Verdicts
from trueup.errors import InputError
from trueup.stages.data.hierarchy import Weights, within
from trueup.stages.data.remarks import Remark
from trueup.stages.protect.table import Table


@dataclass(frozen=True)
class Sensitivity:
    """What is known of every cell's contributors. A total without its own has its parts'."""

    table: Table

    @cached_property
    def contributors(self) -> Contributors:
        """Those of every cell."""
        own, leaves = self.own, self._leaves
        summed, lacking = own.summed(leaves), ~_described(own)
        by_parts = (np.diff(leaves.indptr) > 0) & (lacking | (abs(leaves) @ lacking == 0))
        amounts = diags_array(1.0 * by_parts) @ summed.amounts
        amounts = csr_array(amounts + diags_array(1.0 * ~by_parts) @ own.amounts)
        return Contributors(np.where(by_parts, summed.counts, own.counts), amounts)

    def cells(self, rules: Rules) -> Verdicts:
        """Judge each cell. A total that has contributors of its own is judged by those too."""
        self._require_columns(rules)
        first, second = (
            rules.judge(known, self.figures) for known in (self.contributors, self.own)
        )
        exists = np.isfinite(self.table.reconciled).ravel()
        fail = {rule: (cells | second.fail[rule]) & exists for rule, cells in first.fail.items()}
        return Verdicts(fail, np.maximum(first.shortfall, second.shortfall))

    def unjudged(self) -> Iterator[Remark]:
        """Name the series that have figures to which the rules could not be applied."""
        table = self.table
        lacking = ~_described(self.contributors).reshape(table.survey.shape)
        lacking &= np.nan_to_num(table.survey) != 0
        for row in np.flatnonzero(lacking.any(axis=1)).tolist():
            name = table.panel.names[row]
            message = (
                f"{name} has {lacking[row].sum()} figure(s) without contributors or largest, so no "
                "rule of disclosure could judge them. Give those, or mark the figures yourself."
            )
            yield Remark(name, None, "not_judged", message)

    def unions(self, rules: Rules, withheld: Mask, sensitive: Mask) -> tuple[csr_array, Vector]:
        """Return the sums of a total's withheld parts that fail a rule.

        Each comes with the share of itself by which it falls short. A total that is withheld counts
        too, since a reader may have it from its other breakdown or from an earlier release.
        """
        candidates = []
        for t in np.flatnonzero(sensitive.any(axis=0)).tolist():
            candidates += [
                union
                for union in self._unions_in(t, withheld[:, t])
                if sensitive.flat[[*union]].any()
            ]
        sums = as_matrix(candidates, withheld.size)
        verdicts = rules.judge(self.contributors.summed(sums), sums @ self.figures)
        failing = np.flatnonzero(verdicts.sensitive)
        return csr_array(sums[failing]), verdicts.shortfall[failing]

    def _unions_in(self, t: int, withheld: Mask) -> Iterator[dict[int, float]]:
        """Yield each breakdown's withheld parts, and the same with withheld subtotals opened up."""
        panel, signs = self.table.panel, self.table.signs
        breakdowns = self.table.hierarchy.at(panel.origin + t).totals

        def withheld_among(parts: Weights) -> Weights:
            return {part: weight for part, weight in parts.items() if withheld[panel.rows[part]]}

        def opened(parts: Weights) -> Weights:
            lowest: dict[str, float] = {}
            for name, weight in parts.items():
                first_breakdown: Weights = next(iter(breakdowns.get(name, {}).values()), {})
                below = withheld_among(first_breakdown)
                for part, share in (opened(below) if below else {name: 1.0}).items():
                    lowest[part] = lowest.get(part, 0.0) + weight * share
            return lowest

        for ways in breakdowns.values():
            for parts in map(withheld_among, ways.values()):
                lowest = opened(parts)
                for union in [parts] if lowest == parts else [parts, lowest]:
                    rows = {panel.rows[part]: weight for part, weight in union.items() if weight}
                    # The rules are for sums of sizes, and say nothing of a difference.
                    directions = {weight * signs[row] > 0 for row, weight in rows.items()}
                    if len(rows) > 1 and len(directions) == 1:
                        yield {row * panel.length + t: abs(weight) for row, weight in rows.items()}

    def _require_columns(self, rules: Rules) -> None:
        data = self.table.data
        given = {column for column in data["estimates"] if data["estimates"][column].notna().any()}
        listed = not data["largest_units"].empty
        needs = {
            "threshold": ["contributors"] * bool(rules.threshold),
            "p_percent": ["largest", "second"] * bool(rules.p_percent),
            "dominance": ["largest", "second"][: max((n for n, _ in rules.dominance), default=0)],
        }
        for rule, columns in needs.items():
            if (missing := [column for column in columns if column not in given]) and not listed:
                raise InputError(
                    f"disclosure.{rule} is set, but the estimates have no {' or '.join(missing)}. "
                    "Add that column. If they come from returns, run the release from the start."
                )
        if "largest" in given and any(n > 2 for n, _ in rules.dominance):
            raise InputError(
                "disclosure.dominance counts over two contributors, but the estimates give only "
                "the largest and the second. Use a rule with n = 1 or 2, or estimate from returns."
            )

    @cached_property
    def own(self) -> Contributors:
        """Each cell's own. Returns tell who is who, but in columns no two series share one."""
        table, units = self.table, self.table.data["largest_units"]
        counts, *top = table.panel.arrays(
            table.data["estimates"], "contributors", "largest", "second"
        )
        listed = table.panel.marked(units)
        top[0] = np.where((counts == 1) & np.isnan(top[0]) & ~listed, table.survey, top[0])
        ranks, rows, columns = np.nonzero(np.nan_to_num(top))
        amounts = np.append(np.abs(top)[ranks, rows, columns], units["value"].abs())
        cells = np.append(rows * table.panel.length + columns, table.numbers(units))
        owners = np.append(2 * rows + ranks, 2 * len(counts) + units["unit"])
        shape = counts.size, int(owners.max(initial=0)) + 1
        return Contributors(counts.ravel(), coo_array((amounts, (cells, owners)), shape).tocsr())

    @cached_property
    def _leaves(self) -> csr_array:
        """Each cell of a total as a sum of cells that are not totals."""
        panel = self.table.panel
        leaves = csr_array((self.table.survey.size,) * 2)
        for periods, regime in self.table.data.hierarchy.regimes:
            rows = [
                {panel.rows[leaf]: weight for leaf, weight in regime.leaves.get(name, {}).items()}
                for name in panel.names
            ]
            during = diags_array(1.0 * within(panel.ordinals, periods))
            leaves = csr_array(leaves + kron(as_matrix(rows, len(rows)), during, format="csr"))
        leaves.eliminate_zeros()
        return leaves

    @cached_property
    def figures(self) -> Vector:
        """The figures in the contributors' own units, which a benchmark can change."""
        survey = np.abs(self.table.survey).ravel()
        cells = np.where(np.isnan(survey), np.abs(self.table.values).ravel(), survey)
        summed = np.isnan(survey) & (np.diff(self._leaves.indptr) > 0)
        return np.where(summed, abs(self._leaves) @ cells, cells)


def _described(contributors: Contributors) -> Mask:
    return np.asarray(np.isfinite(contributors.counts) | (np.diff(contributors.amounts.indptr) > 0))

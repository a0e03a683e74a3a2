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
from trueup.stages.data.hierarchy import within
from trueup.stages.data.remarks import Remark
from trueup.stages.protect.table import Table


@dataclass(frozen=True)
class Sensitivity:
    """What is known of every cell's contributors. A total without its own has its parts'."""

    table: Table

    @cached_property
    def contributors(self) -> Contributors:
        """Those of every cell."""
        own, leaves = self._own, self._leaves
        summed, lacking = own.summed(leaves), ~_described(own)
        by_parts = (np.diff(leaves.indptr) > 0) & (lacking | (abs(leaves) @ lacking == 0))
        amounts = diags_array(1.0 * by_parts) @ summed.amounts
        amounts = csr_array(amounts + diags_array(1.0 * ~by_parts) @ own.amounts)
        return Contributors(np.where(by_parts, summed.counts, own.counts), amounts)

    def cells(self, rules: Rules) -> Verdicts:
        """Judge each cell. A total that has contributors of its own is judged by those too."""
        self._require_columns(rules)
        first, second = (
            rules.judge(known, self._figures) for known in (self.contributors, self._own)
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
        """Return the sums of withheld cells that a total gives away and that fail a rule.

        Each comes with the share of itself by which it falls short.
        """
        candidates = []
        for t in np.flatnonzero(sensitive.any(axis=0)).tolist():
            candidates += [
                union
                for union in self._unions_in(t, withheld[:, t])
                if sensitive.flat[[*union]].any()
            ]
        sums = as_matrix(candidates, withheld.size)
        verdicts = rules.judge(self.contributors.summed(sums), abs(sums) @ self._figures)
        failing = np.flatnonzero(verdicts.sensitive)
        return csr_array(sums[failing]), verdicts.shortfall[failing]

    def _unions_in(self, t: int, withheld: Mask) -> Iterator[dict[int, float]]:
        panel = self.table.panel
        breakdowns = self.table.hierarchy.at(panel.origin + t).totals

        def hidden(parts: dict[str, float], above: frozenset[str]) -> Iterator[dict[str, float]]:
            """Yield the withheld parts, and then the same with subtotals opened up."""
            own = {part: weight for part, weight in parts.items() if withheld[panel.rows[part]]}
            yield own
            opened: dict[str, float] = {}
            for name, weight in own.items():
                inner = (
                    next(iter(breakdowns.get(name, {}).values()), {}) if name not in above else {}
                )
                *_, below = hidden(dict(inner), above | {name})
                for part, share in (below or {name: 1.0}).items():
                    opened[part] = opened.get(part, 0.0) + weight * share
            if opened != own:
                yield opened

        for total, ways in breakdowns.items():
            for parts in () if withheld[panel.rows[total]] else ways.values():
                for union in hidden(dict(parts), frozenset()):
                    if len(union) > 1 and min(union.values()) > 0:
                        yield {panel.rows[part] * panel.length + t: w for part, w in union.items()}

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
    def _own(self) -> Contributors:
        """Returns tell who is who. In columns, no two series share a contributor."""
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
    def _figures(self) -> Vector:
        """The figures in the contributors' own units, which a benchmark can change."""
        survey = np.abs(self.table.survey).ravel()
        cells = np.where(np.isnan(survey), np.abs(self.table.values).ravel(), survey)
        summed = np.isnan(survey) & (np.diff(self._leaves.indptr) > 0)
        return np.where(summed, abs(self._leaves) @ cells, cells)


def _described(contributors: Contributors) -> Mask:
    return np.asarray(np.isfinite(contributors.counts) | (np.diff(contributors.amounts.indptr) > 0))

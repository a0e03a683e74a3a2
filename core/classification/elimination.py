"""Sparse Gaussian elimination of one period's constraints."""

from collections import defaultdict
from collections.abc import Iterable, Mapping

from trueup.core.classification.structure import Terms

CANCELLED = 1e-11
"""A weight that shrinks by this factor in one subtraction is zero but for rounding error."""


def add_multiple(row: Terms, factor: float, other: Terms) -> None:
    """Add `factor` times `other` to `row`, dropping the terms that cancel."""
    for series, weight in other.items():
        step = factor * weight
        total = row.get(series, 0.0) + step
        if abs(total) > CANCELLED * abs(step):
            row[series] = total
        else:
            row.pop(series, None)


class Elimination:
    """Constraints that are used up one by one, each to express one series by the others."""

    def __init__(self, rows: Mapping[int, Terms]) -> None:
        self.rows = {key: dict(row) for key, row in rows.items()}
        self._solved: list[tuple[int, Terms]] = []
        self._holders: defaultdict[int, set[int]] = defaultdict(set)
        for key, row in self.rows.items():
            for series in row:
                self._holders[series].add(key)

    def solve(self, key: int, series: int) -> set[int]:
        """Solve a row for one series, substitute it in the others and return those it changed."""
        row = self.rows.pop(key)
        for term in row:
            self._holders[term].discard(key)
        pivot = row.pop(series)
        formula = {term: -weight / pivot for term, weight in row.items()}
        self._solved.append((series, formula))
        changed = self._holders.pop(series)
        for holder in changed:
            other = self.rows[holder]
            add_multiple(other, other.pop(series), formula)
            for term in formula:
                if term in other:
                    self._holders[term].add(holder)
                else:
                    self._holders[term].discard(holder)
        return changed

    def formulas(self) -> dict[int, Terms]:
        """Express each series that was solved for by those that were not."""
        formulas: dict[int, Terms] = {}
        for series, terms in reversed(self._solved):
            formula = {term: weight for term, weight in terms.items() if term not in formulas}
            for term, weight in terms.items():
                if term in formulas:
                    add_multiple(formula, weight, formulas[term])
            formulas[series] = formula
        return formulas

    def independent(self, order: Iterable[int]) -> list[int]:
        """Return the rows in `order` that remain and do not follow from earlier ones."""
        trial = Elimination(self.rows)
        kept = []
        for key in order:
            if trial.rows.get(key):
                trial.solve(key, trial._sparsest_pivot(key))
                kept.append(key)
        return kept

    def _sparsest_pivot(self, key: int) -> int:
        row = self.rows[key]
        large = 0.1 * max(map(abs, row.values()))
        stable = (series for series, weight in row.items() if abs(weight) >= large)
        return min(stable, key=lambda series: len(self._holders[series]))

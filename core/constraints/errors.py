"""The ways in which constraints fail to be met."""

from collections.abc import Sequence
from dataclasses import dataclass

from trueup.core.arrays import Indices


class NotConvergedError(Exception):
    """A solver reached its cap on iterations. The message says which."""


class ConstraintError(Exception):
    """Constraints cannot all hold. Each kind says which, in the terms of its solver."""


@dataclass(eq=False)
class InfeasibleError(ConstraintError):
    """One series cannot meet its binding constraints. `rows` are those that are missed."""

    rows: list[int]


class OutOfBoundsError(InfeasibleError):
    """No series within the bounds meets them."""


@dataclass(eq=False)
class ConflictError(ConstraintError):
    """No figures meet all of `rows`, which miss one another by `gap`."""

    rows: Indices
    gap: float


@dataclass(eq=False)
class UnbalancedError(ConstraintError):
    """A table's breakdowns, sums and limits miss one another by `gap` in `periods`.

    `sides`, where known, are the series on each side of the conflict, with what they add up to.
    """

    breakdowns: Sequence[int]
    sums: Sequence[int]
    limits: Sequence[int]
    periods: Sequence[int]
    gap: float
    sides: Sequence[tuple[Sequence[int], float]] = ()


@dataclass(eq=False)
class BrokenConstraintError(ConstraintError):
    """Fixed figures miss a row of the classification in one period."""

    row: int
    period: int
    gap: float


@dataclass(eq=False)
class BrokenBenchmarkError(ConstraintError):
    """Fixed figures miss the benchmark of a series that is derived from them."""

    series: int
    periods: Indices
    gap: float

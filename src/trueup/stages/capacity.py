"""Refuse a table that reconciliation by models could not hold in this machine's memory."""

from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path

import pandas as pd
import psutil

from trueup.core.reconciliation.expanded_cholesky import elimination_order
from trueup.errors import InputError

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
_PROGRAM = 3e8
_BYTES_A_FIGURE = 2000
"""What the stages' tables and the bands of error covariances take for each series and period."""


def require_memory(
    aggregates: pd.DataFrame,
    lengths: Mapping[str, int],
    *,
    factored: bool = True,
    memory: float | None = None,
) -> None:
    """Raise an `InputError` if the table needs more than `memory` bytes, by default the machine's.

    `lengths` has the number of periods of each series with estimates.
    """
    counts, length = _counts(aggregates, lengths, factored), max(lengths.values(), default=0)
    needed, limit = _needed(*counts, length), memory or _memory()
    if needed <= limit:
        return
    fitting = next(
        (
            periods
            for periods in range(length * 9 // 10, 23, -max(length // 10, 1))
            if _needed(*counts, periods) <= limit
        ),
        None,
    )
    shorten = f"keep only the last {fitting} periods, " if fitting else ""
    raise InputError(
        f"reconcile.method: reconciling {len(lengths):,} series of {length} periods by their "
        f"models needs about {needed / 1e9:.1f} GB of memory, and this machine has "
        f"{limit / 1e9:.1f} GB. Use a larger machine, {shorten}release unconnected parts of the "
        'table separately, or set reconcile.method = "raking".'
    )


def memory_needed(
    aggregates: pd.DataFrame, lengths: Mapping[str, int], *, factored: bool = True
) -> float:
    """Estimate a release's peak bytes. Unless `factored`, every total is taken to be derived."""
    return _needed(*_counts(aggregates, lengths, factored), max(lengths.values(), default=0))


def _needed(series: int, squares: float, length: int) -> float:
    return _PROGRAM + _BYTES_A_FIGURE * series * length + 8.0 * squares * length**2


def _counts(
    aggregates: pd.DataFrame, lengths: Mapping[str, int], factored: bool
) -> tuple[int, float]:
    """Count the series, and the matrices with a row and a column for every period."""
    totals, parts = aggregates["total"].tolist(), aggregates["part"].tolist()
    numbers: dict[tuple[str, str], int] = {}
    uses: defaultdict[str, set[int]] = defaultdict(set)
    for total, by, part in zip(totals, aggregates["by"].tolist(), parts, strict=True):
        if factored and total in lengths:
            number = numbers.setdefault((total, by), len(numbers))
            uses[total].add(number)
            uses[part].add(number)
    order = elimination_order(uses.values())
    factor = sum(len(later) + 1 for later in order.values())
    widest = max((len(later) + 1 for later in order.values()), default=0)
    # A series in a constraint has a second covariance, and the factors have a derivative. The
    # benchmarks' gains and ties add about a quarter.
    squares = len(lengths) + len(uses) + 2 * factor + widest**2
    return len({*lengths, *totals, *parts}), 1.25 * squares


def _memory() -> float:
    """Return the machine's memory, or its container's. What is free just now is too fickle."""
    limits = [float(psutil.virtual_memory().total)]
    for path in map(Path, _CONTAINER_LIMITS):
        try:
            limits.append(float(path.read_text(encoding="ascii")))
        except (OSError, ValueError):
            continue
    return min(limits)

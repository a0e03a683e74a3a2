"""Refuse a table that reconciliation by models could not hold in this machine's memory."""

from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path

import psutil

from trueup.core.constraints.block_cholesky import elimination_order
from trueup.core.covariance import ROOM
from trueup.core.stretches import stretches
from trueup.errors import InputError
from trueup.settings import Settings
from trueup.stages.data.hierarchy import Hierarchy
from trueup.stages.data.panel import Panel
from trueup.stages.data.tables import Tables

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
_PROGRAM = 3e8
_BYTES_A_FIGURE = 2000
"""What the stages' tables take for each series and period."""


def require_memory(
    hierarchy: Hierarchy,
    lengths: Mapping[str, int],
    *,
    factored: bool = True,
    pooled: bool = True,
    memory: float | None = None,
) -> None:
    """Raise an `InputError` if the table needs more than `memory` bytes, by default the machine's.

    `lengths` has the number of periods of each series with estimates. Unless they are `pooled`,
    each has a whole covariance of its own.
    """
    counts, length = _counts(hierarchy, lengths, factored, pooled), max(lengths.values(), default=0)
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
        'table separately, or set reconcile.method = "raking" and model.pooling = "none".'
    )


def _needed(series: int, whole: int, members: int, blocks: int, length: int) -> float:
    square: float = (
        8.0 * max(stretch.span.stop - stretch.span.start for stretch in stretches(length)) ** 2
    )
    tables = _BYTES_A_FIGURE * series * length + 8.0 * whole * length**2
    return _PROGRAM + tables + min(members * square, ROOM) + blocks * square


def _counts(
    hierarchy: Hierarchy, lengths: Mapping[str, int], factored: bool, pooled: bool
) -> tuple[int, int, int, int]:
    """Count the series, their whole covariances, those in constraints, and the factors' blocks."""
    uses: defaultdict[str, set[int]] = defaultdict(set)
    for number, (total, _, parts, *_) in enumerate(hierarchy.breakdowns):
        for name in (total, *parts) if pooled or (factored and total in lengths) else ():
            uses[name].add(number)
    order = elimination_order(uses.values())
    factor = sum(len(later) + 1 for later in order.values())
    widest = max((len(later) + 1 for later in order.values()), default=0)
    # Pooling inverts its factors.
    blocks = 2 * factor + widest**2
    return len({*lengths, *hierarchy.names}), 0 if pooled else len(lengths), len(uses), blocks


def _memory() -> float:
    """Return the machine's memory, or its container's. What is free just now is too fickle."""
    limits = [float(psutil.virtual_memory().total)]
    for path in map(Path, _CONTAINER_LIMITS):
        try:
            limits.append(float(path.read_text(encoding="ascii")))
        except (OSError, ValueError):
            continue
    return min(limits)


def require_room(tables: Tables, settings: Settings) -> None:
    """Refuse a table that would not fit in memory, before any time is spent on its models."""
    if settings.reconcile.method == "model":
        panel = Panel.of(tables["estimates"])
        lengths = dict(zip(panel.names, (panel.stops - panel.starts).tolist(), strict=True))
        factored = settings.reconcile.role != "derived"
        pooled = settings.model.pools and not tables["aggregates"].empty
        require_memory(
            Hierarchy.of(tables["aggregates"]), lengths, factored=factored, pooled=pooled
        )

"""Files that mix months, quarters and years."""

from collections import Counter

import numpy as np

from trueup.core.arrays import Indices, Mask
from trueup.inputs.cells.period_forms import Day, Financial, Range, Written, form_of
from trueup.inputs.grid import Found, Reading, distinct

_MONTHS = {"monthly": 1, "quarterly": 3, "annual": 12}
_OTHER = 1000
"""Stands for the length of a span that is no month, quarter, half-year or year."""
_NOUNS = {1: "months", 3: "quarters", 6: "half-years", 12: "years", _OTHER: "other spans"}
_UNKNOWN = (0, 0)


def extent(cell: object) -> tuple[int, int]:
    """Return a period's first month and its length in months; zeros if the cell leaves it open."""
    form = form_of(cell)
    if isinstance(form, Financial) and form.month:
        return 12 * form.year + form.month - 1, 1
    if isinstance(form, Financial) and not form.quarter:
        return 12 * form.year, 12
    if isinstance(form, Range):
        first, last = form.opening.months[0], form.closing.months[1]
    elif isinstance(form, Written):
        first, last = form.months
    else:
        return _UNKNOWN
    length = last + 1 - first
    usual = length == 12 or (length in (1, 3, 6) and first % length == 0)
    return first, length if usual else _OTHER


def ranks(periods: list[object]) -> Indices:
    """Rank distinct periods in time or, if some cannot be placed yet, as they stand."""
    months = [_first_month(cell) for cell in periods]
    order = np.argsort(months, kind="stable") if all(months) else np.arange(len(periods))
    return np.argsort(order).astype(np.int64)


def _first_month(cell: object) -> int:
    form = form_of(cell)
    if isinstance(form, Day) and form.day_first in (None, form.month_first):
        day = form.month_first
    else:
        day = form.day_first if isinstance(form, Day) and form.month_first is None else None
    return 12 * day.year + day.month - 1 if day else extent(cell)[0]


def lengths(found: Found) -> set[int]:
    """Return the lengths, in months, that a table's periods are known to have."""
    return {extent(cell)[1] for cell in distinct(found.columns["period"])[1]} - {0}


def wanted(found: Found, reading: Reading, *, spans: bool, every: bool) -> Mask | None:
    """Mark the entries of the frequency to be read; None if that is all of them.

    Unless `every` one is asked for, estimates keep the shortest periods of a file that gives each
    series at several frequencies. Among benchmarks' `spans`, odd ones belong to any frequency.
    """
    present, length = lengths(found), _MONTHS.get(reading.settings.frequency or "")
    if spans:
        cells = distinct(found.columns["period"])[1]
        plain = {extent(it)[1] for it in cells if not isinstance(form_of(it), Range)} - {0}
        present = plain | (present & {6} if length in plain else set())
    if len(present) < 2:
        return None
    if length is None:
        if spans or every or not is_stacked(found):
            return None
        length = min(present)
    if length not in present:
        raise reading.error(
            f"frequency is {reading.settings.frequency}, but the periods are "
            f"{' and '.join(_NOUNS[it] for it in sorted(present))}. Choose one of those."
        )
    each = _extents(found)[1]
    keep: Mask = (each == length) | ~np.isin(each, list(present))
    others = Counter(each[~keep].tolist())
    left = " and ".join(f"{count} for {_NOUNS[it]}" for it, count in sorted(others.items()))
    reading.remark(f"kept the figures for {_NOUNS[length]}, and left out {left}. See frequency.")
    return keep


def is_stacked(found: Found) -> bool:
    """Say whether longer periods repeat most of the shorter ones, and so are no slip."""
    present = lengths(found)
    if len(present) < 2 or _OTHER in present:
        return False
    start, length = _extents(found)
    shortest, series = min(present), distinct(found.columns["series"])[0]
    moment = series * (int(start.max()) + 12) + start
    known = moment[length == shortest]
    for longer in present - {shortest}:
        mine = length == longer
        parts = moment[mine, None] + np.arange(0, longer, shortest)
        covered = np.isin(parts, known).all(axis=1)
        throughout = 2 * covered.sum() * longer >= len(known) * shortest
        if not throughout or set(series[mine].tolist()) != set(series[mine][covered].tolist()):
            return False
    return True


def _extents(found: Found) -> tuple[Indices, Indices]:
    codes, cells = distinct(found.columns["period"])
    extents = np.array([extent(cell) for cell in cells], dtype=np.int64)[codes]
    return extents[:, 0], extents[:, 1]

"""A revision's derived figures, in words."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from trueup.audit.stored import Stored

_WAYS = {"flow": "sum", "average": "mean", "stock": "last", "opening-stock": "first"}
_REFERENCED = {"index": "indices", "volume": "volumes", "implicit deflator": "implicit_deflators"}
_MARKS = {"p": "provisional", "r": "revised", "e": "estimated", "u": "of low reliability"}


def derivation(stored: Stored, series: str, period: str) -> tuple[dict[Any, Any], str] | None:
    """Return the row of a span, a year's volume or a ratio, and how it was made."""
    way = _WAYS[stored.settings.benchmark.for_series(series).kind]
    annual = stored.rows("annual_volumes", series, period)
    volume = "".join(
        f" Its volume is {_with_error(row, '', '')}."
        for row in annual
        if np.isfinite(row["estimate"])
    )
    for row in stored.rows("spans", series, period):
        return row, f"The {way} of its published periods.{_moves(row, 'growth', '%')}{volume}"
    for row in annual:
        return row, f"A volume: the {way} of its periods' volumes.{_moves(row, 'growth', '%')}"
    for row in stored.rows("ratios", series, period):
        ratio = stored.settings.derive.ratios[series]
        above, below = (
            stored.rows("published", it, period)[0]["estimate"] for it in (ratio.of, ratio.to)
        )
        return (
            row,
            f"{ratio.of}, {above:.6g}, over {ratio.to}, {below:.6g}.{_moves(row, 'change', '')}",
        )
    return None


def derived_notes(stored: Stored, series: str, period: str) -> Iterator[str]:
    """Say what else is published of one figure."""
    for kind, name in _REFERENCED.items():
        for row in stored.rows(name, series, period):
            if not np.isnan(row["estimate"]):
                reference = stored.settings.derive.reference
                yield f"Its {kind}, with {reference} for reference, is {_with_error(row, '', '')}."
    for row in stored.rows("repriced_volumes", series, period):
        if not np.isnan(row["estimate"]):
            yield f"In the previous year's prices it is {_with_error(row, '', '')}."
    for name, kind in (("contributions", "growth"), ("volume_contributions", "growth in volume")):
        for row in stored.rows(name, series, period):
            if not np.isnan(row["estimate"]):
                yield f"It gives {_with_error(row, '', '')} points of the {kind} of {row['total']}."
    for row in stored.rows("share_changes", series, period):
        yield from filter(
            None, [_moves(row, "change", "").replace(" Its change", "Its share or rate's change")]
        )
    for row in stored.rows("marks", series, period):
        yield f"It is marked as {' and '.join(_MARKS[it] for it in row['marks'].split())}."


def _moves(row: dict[Any, Any], measure: str, unit: str) -> str:
    return "" if np.isnan(row[measure]) else f" Its {measure} is {_with_error(row, measure, unit)}."


def _with_error(row: dict[Any, Any], measure: str, unit: str) -> str:
    value, se = row[measure or "estimate"], row[f"{measure}_se".lstrip("_")]
    return f"{value:.5g}{unit}" + ("" if np.isnan(se) else f" (standard error {se:.2g})")

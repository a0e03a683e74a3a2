"""Put corrections into the estimates, and take them out again."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from trueup.core.arrays import Mask, Matrix
from trueup.core.classification.sources import Figures
from trueup.inputs.source import located
from trueup.periods import parse_span
from trueup.settings.section import suggestion
from trueup.stages.data.corrections import CORRECTIONS, Correction
from trueup.stages.data.hierarchy import Hierarchy, within
from trueup.stages.data.panel import Panel
from trueup.stages.data.tables import KEYS, Tables


def corrected(tables: Tables) -> dict[str, pd.DataFrame]:
    """Return the estimates as corrected, and `corrections` with the originals."""
    estimates, hierarchy = tables["estimates"], Hierarchy.of(tables["aggregates"])
    panel = Panel.of(estimates)
    values, se, present = panel.arrays(estimates.assign(present=1.0), "value", "se", "present")
    given, done = Figures.of(values.copy(), se.copy()), []
    columns = {period: t for t, period in enumerate(panel.periods)}
    for row in tables["corrections"].to_dict("records"):
        made = Correction(*(row[it] for it in Correction._fields[:7]))
        if cause := _mismatch(row, panel, hierarchy, present == 1, values):
            raise located(row["file"], row["row"], cause)
        if made.applies == "estimate" and made.factor != 1:
            cell = panel.rows[made.series], columns[made.period]
            made = made._replace(original=values[cell], original_se=se[cell])
            values[cell] = made.value if np.isnan(made.factor) else made.factor * values[cell]
            se[cell] = _standard_error(given, cell, values[cell])
        done.append(made)
    for total, t in (
        cell
        for when, regime in hierarchy.regimes
        for cell in _carried(regime, panel, given, values, within(panel.ordinals, when))
    ):
        cell = panel.rows[total], t
        reason = "It was the sum of its parts, and one of them was corrected."
        before = given.values[cell], se[cell]
        done.append(
            Correction(total, panel.periods[t], "total", values[cell], np.nan, reason, "", *before)
        )
        se[cell] = _standard_error(given, cell, values[cell])
    found = estimates[KEYS].merge(panel.table(value=values, se=se), "left", KEYS)
    return {
        "estimates": estimates.assign(value=found["value"].array, se=found["se"].array),
        "corrections": CORRECTIONS.of(sorted(done, key=lambda it: it[:3])),
    }


def uncorrected(tables: Tables) -> pd.DataFrame:
    """Return the estimates as they were supplied."""
    estimates = tables["estimates"]
    if "corrections" not in tables:
        return estimates
    rows = tables["corrections"].query("applies != 'adjusted' and factor != 1")
    found = estimates[KEYS].merge(rows, "left", KEYS).set_index(estimates.index)
    changed = found["applies"].notna()
    return estimates.assign(
        value=estimates["value"].mask(changed, found["original"]),
        se=estimates["se"].mask(changed, found["original_se"]),
    )


def _mismatch(
    row: dict[Any, Any], panel: Panel, hierarchy: Hierarchy, present: Mask, values: Matrix
) -> str:
    """Say why a correction matches nothing, if it does not."""
    name, period, known = row["series"], row["period"], {*panel.names, *hierarchy.names}
    if name not in known:
        return f"there is no series called {name} to correct. {suggestion(name, known)}"
    try:
        first, last = (end - panel.origin for end in parse_span(period, panel.frequency))
    except ValueError:
        first = last = -1
    start, stop = 0, panel.length
    if name in panel.rows:
        start, stop = panel.starts[panel.rows[name]], panel.stops[panel.rows[name]]
    if last < start or first >= stop or (first != last and row["factor"] != 1):
        return (
            f"{name} has no period {period} to correct. Choose one from {panel.periods[start]} to "
            f"{panel.periods[stop - 1]}, or remove the row."
        )
    if row["applies"] == "estimate" and row["factor"] != 1:
        if name not in panel.rows:
            return f"{name} has no estimates of its own to correct. Correct one of its parts."
        cell = panel.rows[name], first
        if not present[cell] or (np.isnan(values[cell]) and np.isnan(row["value"])):
            return f"{name} has no figure for {period} to correct. Add it to the estimates."
    return ""


def _standard_error(given: Figures, cell: tuple[int, int], value: float) -> float:
    """Scale a standard error with its figure if that brings it nearer the series' usual CV.

    A slip in typing leaves the standard error right. One in the unit, or under a `cv`, does not.
    """
    values, se, own = given.values[cell[0]], given.se[cell[0]], float(given.se[cell])
    known = (np.abs(values) > 0) & (se > 0) & (np.arange(len(se)) != cell[1])
    if not (known.any() and own > 0 and abs(given.values[cell]) > 0 and value):
        return own
    scaled = own * abs(value / float(given.values[cell]))
    usual = np.median(se[known] / np.abs(values[known])) * abs(value)
    if (values[known] < 0).any():
        usual = np.median(se[known])
    return min(own, scaled, key=lambda it: abs(np.log(it / usual)))


def _carried(
    hierarchy: Hierarchy, panel: Panel, given: Figures, values: Matrix, here: Mask
) -> Iterator[tuple[str, int]]:
    """Move each supplied total that was the sum of its parts with them, and yield its cells."""
    for total in (it for it in hierarchy.upwards if it in panel.rows):
        row = panel.rows[total]
        for parts in (*hierarchy.totals[total].values(), hierarchy.leaves.get(total, {})):
            if not parts or not parts.keys() <= panel.rows.keys():
                continue
            weights = np.zeros(len(values))
            weights[[panel.rows[it] for it in parts]] = [*parts.values()]
            used = np.flatnonzero(weights)
            moved = weights[used] @ (values - given.values)[used]
            weights[row] = -1.0
            summed = here & ~given.disagree(csr_array(weights[None]))[0]
            for t in np.flatnonzero(summed & (np.abs(moved) > 0) & (values == given.values)[row]):
                values[row, t] += moved[t]
                yield total, int(t)

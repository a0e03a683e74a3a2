"""The revision window: earlier figures stay as they were published, and later ones join on."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from trueup.core import splice
from trueup.core.arrays import Indices, Mask, Matrix
from trueup.core.balancing.equalities import TOLERANCE
from trueup.core.conditioning import Infeasible
from trueup.core.reconciliation.classification import connected
from trueup.errors import InputError
from trueup.periods import parse_period
from trueup.settings import Settings
from trueup.stages.classification import Layout
from trueup.stages.panel import Panel
from trueup.stages.previous import Previous
from trueup.stages.reconcile_constraints import NamedLimits
from trueup.stages.reconcile_limits import least_change
from trueup.stages.records import tabulate
from trueup.stages.remarks import Remark, remarks_table
from trueup.stages.stage import Tables

MONTHLY_FADING = 0.9
DEFERRED_COLUMNS = {
    "series": "str",
    "period": "str",
    "benchmark": "float64",
    "published": "float64",
}
KEYS = ["series", "period"]
Span = tuple[int, int]
_CLOSED = "the figures before revision.window are fixed, so widen it"


@dataclass(frozen=True)
class Window:
    """A table of this release, whose first `closed` periods keep the previous release's figures."""

    previous: Previous
    table: pd.DataFrame
    panel: Panel
    closed: int

    @classmethod
    def of(cls, tables: Tables, settings: Settings, table: pd.DataFrame) -> "Window | None":
        """Return the window over a table, if any of its periods is closed."""
        previous = Previous.of(tables, settings)
        if previous is None or previous.first_open is None:
            return None
        panel = Panel.of(table)
        closed = previous.first_open - panel.origin
        return cls(previous, table, panel, closed) if closed > 0 else None

    def rows(self, name: str) -> pd.DataFrame:
        """Return the closed rows of a previous table, for the series that are still here."""
        old = self.previous.table(name)
        periods = self.panel.periods[: self.closed]
        return old[old["series"].isin(self.panel.names) & old["period"].isin(periods)]

    def earlier(self, name: str, *columns: str) -> list[Matrix]:
        """Spread a previous table's closed figures over the panel.

        A blank cell's estimate is kept, for the sums that it is in, until a figure replaces it.
        """
        *arrays, was_blank = self.panel.arrays(self.rows(name), *columns, "blank")
        replaced = (was_blank == 1) & (self.panel.arrays(self.table, "blank")[0] == 0)
        return [np.where(replaced, np.nan, array) for array in arrays]

    def joined(
        self, layout: Layout, new: Matrix, old: Matrix, spans: Mapping[int, set[Span]]
    ) -> Matrix:
        """Return `old` where it is given, and `new` joined on with the same sums over spans."""
        rows, closed = layout.classification.matrix, slice(0, self.closed)
        old = np.where(np.isnan(new), np.nan, old)
        present = ~np.isnan(new[:, closed])
        offsets = splice.completed((old - new)[:, closed], present, layout.classification)
        kept = new[:, closed] + offsets
        broken = np.argwhere(np.abs(rows @ kept) > 1e-9 * (abs(rows) @ np.abs(kept)))
        if len(broken):
            raise InputError(
                f"{layout.places[broken[0, 0]]} is not the sum of its parts in the figures already "
                f"published for {self.panel.periods[broken[0, 1]]}. After a change of "
                "classification, widen revision.window to take in that period."
            )
        result, length = new.copy(), self.panel.length
        groups, periods = _groups(layout), np.arange(length)
        for group in np.unique(groups):
            members = np.flatnonzero(groups == group)
            listed = sorted({span for row in members.tolist() for span in spans.get(row, ())})
            matrix = np.array([(first <= periods) & (periods <= last) for first, last in listed])
            fading = MONTHLY_FADING ** (12 / self.panel.frequency)
            try:
                result[members] += splice.carried(offsets[members], length, matrix * 1.0, fading)
            except Infeasible as infeasible:
                period = self.panel.periods[listed[infeasible.rows[0]][1]]
                raise InputError(
                    f"revision.window: the benchmarks that end in {period} cannot all be met in "
                    "the periods that are open. Widen the window."
                ) from None
        return np.where(np.isnan(old), result, old)

    def is_open(self, span: Span) -> bool:
        """Say whether enough of a span is open to take a new total without a step."""
        return 2 * (span[1] + 1 - max(span[0], self.closed)) >= span[1] + 1 - span[0]

    def errors(self, name: str, shift: Matrix, columns: Sequence[str]) -> dict[str, Matrix]:
        """Keep published standard errors, and add to the others what the join has moved."""
        lags = {"se": 0, "change_se": 1, "annual_change_se": self.panel.frequency}
        held, found = ~np.isnan(self.earlier(name, "value")[0]), {}
        pairs = zip(
            self.panel.arrays(self.table, *columns), self.earlier(name, *columns), strict=True
        )
        for column, (new, old) in zip(columns, pairs, strict=True):
            moved = shift - np.roll(shift, lags[column], axis=1) if lags[column] else shift
            found[column] = np.where(held, old, np.hypot(new, np.nan_to_num(moved)))
        return found


def _groups(layout: Layout) -> Indices:
    classification = layout.classification
    return connected([list(row) for row in classification.rows], classification.size)


def _overwritten(table: pd.DataFrame, panel: Panel, columns: Mapping[str, Matrix]) -> pd.DataFrame:
    found = table[KEYS].merge(panel.table(**columns), "left", KEYS)
    return table.assign(**{name: found[name].to_numpy() for name in columns})


def hold_reconciled(tables: Tables, made: Tables, settings: Settings) -> dict[str, pd.DataFrame]:
    """Apply the window to the reconciled series, and list the benchmarks that must wait."""
    table = made["reconciled"]
    found = Window.of(tables, settings, table)
    if found is None:
        return {**made, "deferred_benchmarks": tabulate([], DEFERRED_COLUMNS)}
    layout = Layout.of(table, tables["aggregates"])
    panel = layout.panel
    window, agreed = replace(found, panel=panel), made["agreed_benchmarks"]
    waiting = set(map(tuple, found.previous.table("deferred_benchmarks")[KEYS].to_numpy()))
    met = set(map(tuple, found.previous.table("agreed_benchmarks")[KEYS].to_numpy())) - waiting
    records, spans = agreed.to_dict("records"), dict[int, set[Span]]()
    for row in records:
        first, last = (
            parse_period(row[end]).ordinal - panel.origin for end in ("first_period", "last_period")
        )
        row["span"] = first, last
        if window.is_open((first, last)) or (
            last >= window.closed and (row["series"], row["period"]) in met
        ):
            spans.setdefault(panel.rows[row["series"]], set()).add((first, last))
    new = panel.arrays(table, "value")[0]
    old = window.earlier("reconciled", "value")[0]
    values = window.joined(layout, new, old, spans)
    deferred, remarks, kept = [], [], np.ones(len(records), dtype=bool)
    for at, row in enumerate(records):
        terms = values[panel.rows[row["series"]], row["span"][0] : row["span"][1] + 1]
        weight = 1 / len(terms) if row["kind"] == "average" else 1.0
        if abs(weight * terms.sum() - row["agreed"]) > 1e-10 * weight * np.abs(terms).max():
            kept[at] = False
            deferred.append((row["series"], row["period"], row["agreed"], weight * terms.sum()))
            message = (
                f"The benchmark of {row['series']} for {row['period']} is not met, because those "
                "periods are closed to revision. Widen revision.window or review_window to meet it."
            )
            remarks.append(Remark(row["series"], row["period"], "benchmark_deferred", message))
    shown = (panel.arrays(table, "blank")[0] == 0) | settings.publish.fill_blanks
    limits = NamedLimits.of(panel, settings.reconcile, shown)
    if (limits.excess(values) > TOLERANCE).any():
        # The join knows nothing of limits. The open periods give way, by their series' sizes.
        sizes = np.nan_to_num(np.abs(values)).mean(axis=1, keepdims=True)
        variances = np.where(np.isnan(old), sizes, 0.0)
        moved = least_change(layout, values, variances, agreed[kept], limits, _CLOSED)
        values = np.where(np.isnan(old), moved, values)
    fixed = (new == 0) | (panel.arrays(tables["estimates"], "alterability")[0] == 0)
    shifted = fixed & np.isnan(old) & (np.abs(values - new) > TOLERANCE * np.abs(new))
    for name in np.array(panel.names)[shifted.any(axis=1)].tolist():
        message = (
            f"A figure of {name} that is zero or unalterable was moved, to join the open periods "
            "on to the closed ones. Widen revision.window to keep it."
        )
        remarks.append(Remark(name, None, "moved_by_join", message))
    errors = window.errors("reconciled", values - new, ("se", "change_se", "annual_change_se"))
    return {
        **made,
        "reconciled": _overwritten(table, panel, {"value": values, **errors}),
        "deferred_benchmarks": tabulate(deferred, DEFERRED_COLUMNS),
        "reconciled_remarks": pd.concat(
            [made["reconciled_remarks"], remarks_table(remarks)], ignore_index=True
        ),
    }


def hold_adjusted(tables: Tables, table: pd.DataFrame, settings: Settings) -> pd.DataFrame:
    """Apply the window to the post-adjusted series and their trends."""
    found = Window.of(tables, settings, table)
    if found is None:
        return table
    layout = Layout.of(table, tables["aggregates"])
    panel = layout.panel
    window, year = replace(found, panel=panel), panel.frequency
    starts = range(
        (settings.adjust.year_start - 1 - panel.origin) % year, panel.length - year + 1, year
    )
    years = {span for start in starts if window.is_open(span := (start, start + year - 1))}
    forced: Mask = np.asarray((panel.arrays(tables["adjusted"], "forced")[0] == 1).any(axis=1))
    new, old = (
        panel.arrays(table, "value", "trend"),
        window.earlier("post_adjusted", "value", "trend"),
    )
    values = window.joined(
        layout, new[0], old[0], dict.fromkeys(np.flatnonzero(forced).tolist(), years)
    )
    trend = window.joined(layout, new[1], old[1], {})
    errors = window.errors("post_adjusted", values - new[0], ("se", "change_se"))
    return _overwritten(table, panel, {"value": values, "trend": trend, **errors})

"""Run the stage."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from trueup.core import splice
from trueup.core.arrays import Mask, Matrix
from trueup.periods import parse_span
from trueup.stages.data.measuring import rounded_errors
from trueup.stages.data.panel import Panel
from trueup.stages.data.remarks import COMPARISON
from trueup.stages.data.replicates import ADJUSTED_PARTS
from trueup.stages.data.showing import suppressed
from trueup.stages.data.tables import KEYS, Made
from trueup.stages.data.view import ReleaseData
from trueup.stages.data.window import Window
from trueup.stages.publish.rounding import Gap, gap_remarks, round_figures, tidy


def compute(data: ReleaseData) -> Made:
    """Put the reconciled and adjusted figures side by side, and withhold what must stay blank."""
    panel = Panel.of(data["reconciled"])
    *raw, marked = panel.arrays(
        data["reconciled"], "value", "se", "change_se", "annual_change_se", "blank"
    )
    blank = marked == 1
    withheld = np.isnan(raw[0]) | (blank & (not data.settings.publish.fill_blanks))
    withheld |= suppressed(data, panel)
    adjusted = panel.arrays(data["post_adjusted"], "value", "se", "change_se", "trend")
    estimate, se, change_se, annual_change_se, sa, sa_se, sa_change_se, trend = (
        np.where(withheld, np.nan, array) for array in (*raw, *adjusted)
    )
    flags = _flags(data, panel, withheld) | {"blank": withheld, "filled": blank & ~withheld}
    steps = np.nan_to_num(panel.arrays(data["guarded_totals"], "step")[0])
    flags["rounded_se"] = (steps > 0) & ~withheld
    se, sa_se = _rounded_errors(se, steps), _rounded_errors(sa_se, steps)
    change_se = _rounded_errors(change_se, steps, 1)
    sa_change_se = _rounded_errors(sa_change_se, steps, 1)
    annual_change_se = _rounded_errors(annual_change_se, steps, panel.frequency)
    gaps: list[Gap] = []
    window = Window.of(data.previous, data["reconciled"], data["reopened"], adjusted=False)
    held = np.zeros_like(withheld)
    unrounded = {"estimate": estimate, "seasonally_adjusted": sa, "trend": trend}
    if window:
        estimate, se = _as_published(window, withheld, estimate=estimate, se=se)
        window = replace(window, reopened=data["reopened"])
        sa, sa_se, trend = _as_published(
            window, withheld, seasonally_adjusted=sa, seasonally_adjusted_se=sa_se, trend=trend
        )
        held = ~withheld & ~np.isnan(window.earlier("published", "estimate")[0])
    if step := data.settings.publish.round_to:
        figures = {"estimate": estimate, "seasonally_adjusted": sa, "trend": trend}
        if len(data["reopened"]):
            figures = {
                name: _summed_again(data, panel, figures[name], unrounded[name]) for name in figures
            }
        figures, gaps = round_figures(figures, step, panel, data)
        estimate, sa, trend = (figures[it] for it in ("estimate", "seasonally_adjusted", "trend"))
        flags["rounding_gap"] = _gap_cells(gaps, panel)
    published = panel.table(
        estimate=estimate,
        se=se,
        seasonally_adjusted=sa,
        seasonally_adjusted_se=sa_se,
        trend=trend,
        flags=_joined(flags, withheld.shape),
    )
    if window:
        then = published[KEYS].merge(window.rows("published"), "left", KEYS)["flags"]
        published["flags"] = published["flags"].mask(held[panel.covered], then)
    changes = (
        _changes("change", estimate, change_se, 1)
        | _changes("annual_change", estimate, annual_change_se, panel.frequency)
        | _changes("seasonally_adjusted_change", sa, sa_change_se, 1)
    )
    if step:
        changes |= {name: tidy(changes[name], step) for name in changes if name.endswith("change")}
    return {
        "published": published,
        "movements": panel.table(**changes),
        "adjusted_errors": _error_parts(data, panel, steps, sa_se, changes),
        "rounding_gaps": gaps,
        "remarks": gap_remarks(gaps),
    }


def _as_published(window: Window, withheld: Mask, **columns: Matrix) -> Iterator[Matrix]:
    """Give closed cells the figures that were published, which may have been rounded."""
    was_shown, *earlier = window.earlier("published", "estimate", *columns)
    for new, old in zip(columns.values(), earlier, strict=True):
        yield np.where(withheld | np.isnan(old + was_shown), new, old)


def _summed_again(data: ReleaseData, panel: Panel, kept: Matrix, unrounded: Matrix) -> Matrix:
    """Let each reopened total take up the rounding of its closed parts."""
    classification = data.hierarchy.classification(panel.names, panel.ordinals)
    totals = panel.marked(data["reopened"]) & classification.is_total[:, None] & (kept == unrounded)
    offsets = np.where(totals, np.nan, np.nan_to_num(kept - unrounded))
    return np.asarray(kept + totals * splice.completed(offsets, panel.covered, classification))


def movements(table: pd.DataFrame) -> pd.DataFrame:
    """Return a stage's changes on the period and on the year before, with their standard errors."""
    panel = Panel.of(table)
    values, on_period, on_year = panel.arrays(table, "value", "change_se", "annual_change_se")
    return panel.table(
        **_changes("change", values, on_period, 1),
        **_changes("annual_change", values, on_year, panel.frequency),
    )


def _rounded_errors(errors: Matrix, steps: Matrix, lag: int = 0) -> Matrix:
    """Round the logarithms of the errors of levels, or of changes over `lag` periods."""
    steps = steps.copy()
    if lag:
        steps[:, lag:] = np.maximum(steps[:, lag:], steps[:, :-lag])
    return rounded_errors(errors, steps)


def _error_parts(
    data: ReleaseData, panel: Panel, steps: Matrix, se: Matrix, changes: Mapping[str, Matrix]
) -> pd.DataFrame:
    """Return the parts of the adjusted standard errors, wherever those are published."""
    names, parts = ADJUSTED_PARTS.split(), {}
    for name, part in zip(names, panel.arrays(data["post_adjusted"], *names), strict=True):
        lag = int(name.startswith("change"))
        whole = changes["seasonally_adjusted_change_se"] if lag else se
        parts[name] = np.where(np.isnan(whole), np.nan, _rounded_errors(part, steps, lag))
    return panel.table(**parts)


def _changes(name: str, levels: Matrix, errors: Matrix, lag: int) -> dict[str, Matrix]:
    change = np.full(levels.shape, np.nan)
    change[:, lag:] = levels[:, lag:] - levels[:, :-lag]
    return {name: change, f"{name}_se": np.where(np.isnan(change), np.nan, errors)}


def _flags(data: ReleaseData, panel: Panel, withheld: Mask) -> dict[str, Mask]:
    """Mark the published cells that have each flag."""
    flags = {
        "imputed_se": panel.arrays(data["standard_errors"], "imputed")[0] == 1,
        "awaiting_benchmark": _after_last_benchmark(data["benchmark_fit"], panel),
    }
    changed = data["corrections"].query("factor != 1").drop_duplicates(KEYS).assign(changed=1.0)
    flags["corrected"] = panel.arrays(changed, "changed")[0] == 1
    for flag, cells in _warnings(data, panel).items():
        flags[flag] = cells | flags.get(flag, False)
    return {flag: cells & ~withheld for flag, cells in flags.items()}


def _warnings(data: ReleaseData, panel: Panel) -> dict[str, Mask]:
    """Mark the cells that the warnings of each code concern. No figure may depend on them."""
    tables = {name: data[name] for name in data if name.endswith("_remarks")}
    # A warning about a whole file is not about its figures.
    tables["estimates_remarks"] = tables["estimates_remarks"].dropna(subset="series")
    flags: dict[str, Mask] = {}
    for remarks in tables.values():
        warnings = remarks[remarks["warns"] & (remarks["flag"] != COMPARISON)]
        for series, period, flag in warnings[[*KEYS, "flag"]].to_numpy():
            if pd.notna(series) and series not in panel.rows:
                continue
            rows = slice(None) if pd.isna(series) else panel.rows[series]
            columns = slice(None)
            if pd.notna(period):
                first, last = parse_span(period, panel.frequency)
                columns = slice(max(first - panel.origin, 0), max(last + 1 - panel.origin, 0))
            flags.setdefault(flag, np.zeros_like(panel.covered))[rows, columns] = True
    return flags


def _gap_cells(gaps: list[Gap], panel: Panel) -> Mask:
    cells = np.zeros_like(panel.covered)
    for gap in gaps:
        first, last = parse_span(gap.period, panel.frequency)
        cells[panel.rows[gap.series], first - panel.origin : last + 1 - panel.origin] = True
    return cells


def _after_last_benchmark(fit: pd.DataFrame, panel: Panel) -> Mask:
    ends: Matrix = np.full((len(panel.names), 1), np.inf)
    for name, period in fit.groupby("series")["last_period"].max().items():
        ends[panel.rows[str(name)]] = parse_span(period, panel.frequency)[1] - panel.origin
    return np.arange(panel.length) > ends


def _joined(flags: dict[str, Mask], shape: tuple[int, ...]) -> NDArray[np.object_]:
    text = np.full(shape, "", dtype=object)
    for flag in sorted(flags):
        text[flags[flag]] = [f"{old} {flag}" if old else flag for old in text[flags[flag]]]
    return text

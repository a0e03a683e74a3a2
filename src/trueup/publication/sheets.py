"""Which tables the workbook has, and what each says of itself."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from trueup.audit.presented import SIDES, Presented, presented
from trueup.plotting import NORMAL_95
from trueup.stages.data.tables import KEYS, Tables
from trueup.store.exports import EXCEL_COLUMNS

ADJUSTED = {"estimate": "not seasonally adjusted", "seasonally_adjusted": "seasonally adjusted"}
_SPANS = {"quarter": "Quarters", "year": "Years", "three-months": "Three months"}
_IN_MAIN_SHEETS = ("published", "movements", "adjusted_errors", "marks")


@dataclass(frozen=True)
class Sheet:
    """A table of `series, period, detail, value`. Its `unit` is None if each series has its own."""

    title: str
    rows: pd.DataFrame
    unit: str | None = None
    decimals: int | None = None
    marked: bool = False
    note: str = ""


def sheets(tables: Tables, reference: object) -> Iterator[Sheet]:
    """Yield every table that has a figure."""
    derived = (
        sheet
        for table in presented(tables, reference, but=_IN_MAIN_SHEETS)
        for sheet in (_spans if table.spec.name == "spans" else _plain)(table)
    )
    for sheet in (*_main(tables), *derived, *_revisions(tables)):
        if sheet.rows["value"].notna().any():
            yield from _split(sheet)


def _split(sheet: Sheet) -> Iterator[Sheet]:
    """Continue a table that is too wide for one sheet on others."""
    columns = sheet.rows.groupby(["series", "detail"], sort=False).ngroup()
    for part, rows in sheet.rows.groupby(columns // (EXCEL_COLUMNS - 1)):
        yield replace(sheet, title=f"{sheet.title}, continued" if part else sheet.title, rows=rows)


def _column(table: pd.DataFrame, values: "pd.Series[Any]") -> pd.DataFrame:
    return table[KEYS].assign(detail=table.get("detail", ""), value=values)


def _margins(
    title: str, table: pd.DataFrame, se: "pd.Series[float]", unit: str | None, decimals: int | None
) -> Sheet:
    note = "The 95% confidence interval is the figure plus or minus this margin."
    return Sheet(
        f"Margins of error: {title[0].lower()}{title[1:]}",
        _column(table, NORMAL_95 * se),
        unit,
        decimals,
        note=note,
    )


def _main(tables: Tables) -> Iterator[Sheet]:
    rows = tables["published"].merge(tables["movements"], on=KEYS)
    levels = [(f"Levels, {words}", side) for side, words in reversed(ADJUSTED.items())]
    for title, side in levels:
        yield Sheet(title, _column(rows, rows[side]), marked=True)
    growth, period = [], "quarter" if "Q" in rows["period"].iloc[0] else "month"
    for title, change, level in (
        (
            f"Growth on the {period} before, seasonally adjusted",
            "seasonally_adjusted_change",
            "seasonally_adjusted",
        ),
        ("Growth on a year earlier, not seasonally adjusted", "annual_change", "estimate"),
    ):
        base = _base(rows, level, change)
        yield Sheet(title, _column(rows, 100 * rows[change] / base), "percent", 1, marked=True)
        growth.append(
            _margins(title, rows, 100 * rows[f"{change}_se"] / base, "percentage points", 1)
        )
    yield from (_margins(title, rows, rows[SIDES[side]], None, None) for title, side in levels)
    yield from growth
    yield from _survey_margins(rows.merge(tables["adjusted_errors"], on=KEYS), period)


def _survey_margins(rows: pd.DataFrame, period: str) -> Iterator[Sheet]:
    """Yield the adjusted figures' margins as most agencies give them."""
    note = "These margins count the survey's error alone, and not the doubt about the seasonal."
    levels = NORMAL_95 * rows["survey_se"]
    yield Sheet("Sampling margins: levels, seasonally adjusted", _column(rows, levels), note=note)
    base = _base(rows, "seasonally_adjusted", "seasonally_adjusted_change")
    yield Sheet(
        f"Sampling margins: growth on the {period} before, seasonally adjusted",
        _column(rows, 100 * NORMAL_95 * rows["change_survey_se"] / base),
        "percentage points",
        1,
        note=note,
    )


def _base(rows: pd.DataFrame, level: str, change: str) -> "pd.Series[float]":
    """Return the figures that changes start from, where they can be put in percent."""
    base = rows[level] - rows[change]
    return base.where((base > 0) & (rows[level].groupby(rows["series"]).transform("min") >= 0))


def _plain(table: Presented) -> Iterator[Sheet]:
    """Yield the sheets of a table that has no view of its own."""
    rows = table.scaled()
    if table.spec.figure:
        yield from _sides(table.title, rows, table)
    else:
        for name in table.words:
            title = f"{table.title}: {name.replace('_', ' ')}"
            yield Sheet(title, _column(rows, rows[name]), "", note=table.note)


def _sides(title: str, rows: pd.DataFrame, table: Presented) -> Iterator[Sheet]:
    """Yield the adjusted and the unadjusted figures, each with its margins."""
    unit, decimals = table.unit, table.spec.presentation.decimals
    has_both = any(name.startswith("seasonally_adjusted") for name in table.spec.types)
    for side, words in reversed(ADJUSTED.items()):
        named = f"{title}, {words}" if has_both else title
        yield Sheet(named, _column(rows, rows[side]), unit, decimals, note=table.note)
        yield _margins(named, rows, rows[SIDES[side]], unit, decimals)


def _spans(table: Presented) -> Iterator[Sheet]:
    for kind, rows in table.rows().groupby("span", sort=False):
        if kind == "year":
            rows = rows.assign(seasonally_adjusted=np.nan, seasonally_adjusted_se=np.nan)
        yield from _sides(_SPANS[str(kind)], rows, table)
        growth, words = (
            ("growth", ADJUSTED["estimate"])
            if kind == "year"
            else ("seasonally_adjusted_growth", ADJUSTED["seasonally_adjusted"])
        )
        title = f"Growth on the {str(kind).replace('-', ' ')} before, {words}"
        yield Sheet(title, _column(rows, rows[growth]), "percent", 1)
        yield _margins(title, rows, rows[f"{growth}_se"], "percentage points", 1)


def _revisions(tables: Tables) -> Iterator[Sheet]:
    if "last_release" not in tables or tables["last_release"].empty:
        return
    rows = tables["published"].merge(tables["last_release"], on=KEYS, suffixes=("", "_then"))
    note = "The figure now, less that in the last release."
    for side, words in reversed(ADJUSTED.items()):
        yield Sheet(
            f"Revisions, {words}", _column(rows, rows[side] - rows[f"{side}_then"]), note=note
        )

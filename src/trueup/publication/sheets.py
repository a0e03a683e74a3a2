"""Which tables the workbook has, and what each says of itself."""

from collections.abc import Iterator
from dataclasses import dataclass

import pandas as pd

from trueup.audit.proportions import proportions
from trueup.plotting import NORMAL_95
from trueup.stages.data.tables import KEYS, Tables

ADJUSTED = {"estimate": "not seasonally adjusted", "seasonally_adjusted": "seasonally adjusted"}
_SPANS = {"quarter": "Quarters", "year": "Years", "three-months": "Three months"}


@dataclass(frozen=True)
class Sheet:
    """A table of `series, period, value`. Its `unit` is None where each series has its own."""

    title: str
    rows: pd.DataFrame
    unit: str | None = None
    decimals: int | None = None
    marked: bool = False
    note: str = ""


def sheets(tables: Tables, reference: object) -> Iterator[Sheet]:
    """Yield every table that has a figure."""
    for sheet in (*_main(tables), *_derived(tables, reference), *_revisions(tables)):
        if sheet.rows["value"].notna().any():
            yield sheet


def _column(table: pd.DataFrame, values: "pd.Series[float]") -> pd.DataFrame:
    return table[KEYS].assign(value=values)


def _se(side: str) -> str:
    return "se" if side == "estimate" else f"{side}_se"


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
    yield from (_margins(title, rows, rows[_se(side)], None, None) for title, side in levels)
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


def _derived(tables: Tables, reference: object) -> Iterator[Sheet]:
    def sides(
        title: str,
        table: pd.DataFrame,
        unit: str | None,
        decimals: int | None,
        note: str = "",
        scale: float = 1,
    ) -> Iterator[Sheet]:
        for side in ("estimate",) if title == "Years" else reversed(ADJUSTED):
            named = f"{title}, {ADJUSTED[side]}"
            yield Sheet(named, _column(table, scale * table[side]), unit, decimals, note=note)
            yield _margins(named, table, scale * table[_se(side)], unit, decimals)

    for kind, rows in tables["spans"].groupby("span", sort=False):
        yield from sides(title := _SPANS[str(kind)], rows, None, None)
        growth, words = (
            ("growth", ADJUSTED["estimate"])
            if kind == "year"
            else ("seasonally_adjusted_growth", ADJUSTED["seasonally_adjusted"])
        )
        title = f"Growth on the {str(kind).replace('-', ' ')} before, {words}"
        yield Sheet(title, _column(rows, rows[growth]), "percent", 1)
        yield _margins(title, rows, rows[f"{growth}_se"], "percentage points", 1)
    yield from sides("Indices", tables["indices"], f"{reference} = 100", 1)
    chained = (
        f"In the prices of {reference}. Totals are chain-linked, so parts do not add up to them."
    )
    yield from sides("Volumes", tables["volumes"], None, None, chained)
    yield from sides("Ratios", tables["ratios"], "ratio", None)
    yield from sides("Shares and rates", proportions(tables), "percent", 1, scale=100)


def _revisions(tables: Tables) -> Iterator[Sheet]:
    if "last_release" not in tables or tables["last_release"].empty:
        return
    rows = tables["published"].merge(tables["last_release"], on=KEYS, suffixes=("", "_then"))
    note = "The figure now, less that in the last release."
    for side, words in reversed(ADJUSTED.items()):
        yield Sheet(
            f"Revisions, {words}", _column(rows, rows[side] - rows[f"{side}_then"]), note=note
        )

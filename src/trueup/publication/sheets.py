"""Which tables the workbook has, and what each says of itself."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from trueup.audit.labels import labels_of
from trueup.audit.presented import SIDES, Presented, presented
from trueup.audit.public import shown
from trueup.confidentiality import Disclosure
from trueup.errors import InputError
from trueup.periods import parse_period
from trueup.plotting import NORMAL_95
from trueup.publication.key_figures import CHANGE, change_bases
from trueup.publication.wording import distinct, period_noun
from trueup.settings import Settings
from trueup.settings.section import suggestion
from trueup.stages.data.tables import KEYS, Tables
from trueup.stages.release import GRAPH
from trueup.store.exports import EXCEL_COLUMNS

ADJUSTED = {"estimate": "not seasonally adjusted", "seasonally_adjusted": "seasonally adjusted"}
_SPANS = {"quarter": "Quarters", "year": "Years", "three-months": "Three months"}
_IN_MAIN_SHEETS = ("published", "movements", "adjusted_errors", "marks")
_POINTS = "percentage points"


@dataclass(frozen=True)
class Sheet:
    """A table of `series, period, detail, value`. Its `unit` is None if each series has its own.

    Its figures' standard errors are in `se`, if they are to have a sheet of margins. The columns of
    one that is `grouped` are in the order in which their details first appear.
    """

    title: str
    rows: pd.DataFrame
    unit: str | None = None
    decimals: int | None = None
    marked: bool = False
    note: str = ""
    se: "pd.Series[float] | None" = None
    grouped: bool = False


def sheets(
    tables: Tables, settings: Settings, chosen: Sequence[str] | None = None
) -> Iterator[Sheet]:
    """Yield each of the `chosen` tables that has a figure. By default none looks ahead."""
    rows = tables["published"].merge(tables["movements"], on=KEYS)
    derived = {
        table.spec.name: table
        for table in presented(tables, settings.derive.reference, but=_IN_MAIN_SHEETS)
    }
    public = {
        name: spec.presentation.ahead
        for name, spec in GRAPH.tables.items()
        if spec.public and not spec.presentation.repeats and name not in _IN_MAIN_SHEETS
    }

    def of_derived(name: str) -> Iterator[Sheet]:
        if name in derived:
            yield from _VIEWS.get(name, _plain)(derived[name], tables)

    topics: dict[str, Callable[[], Iterator[Sheet]]] = {
        "levels": partial(_levels, rows),
        "growth": partial(_growth, rows),
        "trend": partial(_trend, rows),
        "calendar_adjusted": partial(_calendar_adjusted, rows, tables, settings),
        "annualised": partial(_annualised, rows, tables, settings),
        **{name: partial(of_derived, name) for name in public},
        "revisions": partial(_revisions, tables),
        "sampling_margins": partial(_survey_margins, rows, tables),
    }
    known = [*topics, "margins"]
    if chosen is None:
        chosen = [name for name in known if not public.get(name)]
    for name in chosen:
        if name not in known:
            raise InputError(
                f"publication.tables: there is no table {name}. {suggestion(name, known)}"
            )
    figures = [
        sheet for name in dict.fromkeys(chosen) if name in topics for sheet in topics[name]()
    ]
    margins = [_margins(sheet, sheet.se) for sheet in figures if sheet.se is not None]
    for sheet in (*figures, *(margins if "margins" in chosen else ())):
        if sheet.rows["value"].notna().any():
            yield from _split(sheet)


def _split(sheet: Sheet) -> Iterator[Sheet]:
    """Continue a table that is too wide for one sheet on others."""
    columns = sheet.rows.groupby(["series", "detail"], sort=False).ngroup()
    for part, rows in sheet.rows.groupby(columns // (EXCEL_COLUMNS - 1)):
        yield replace(sheet, title=f"{sheet.title}, continued" if part else sheet.title, rows=rows)


def _column(table: pd.DataFrame, values: "pd.Series[Any]") -> pd.DataFrame:
    return table[KEYS].assign(detail=table.get("detail", ""), value=values)


def _margins(sheet: Sheet, se: "pd.Series[float]") -> Sheet:
    is_growth = sheet.unit == "percent"
    return replace(
        sheet,
        title=f"Margins of error: {sheet.title[0].lower()}{sheet.title[1:]}",
        rows=sheet.rows.assign(value=NORMAL_95 * se.where(sheet.rows["value"].notna())),
        unit=_POINTS if is_growth else sheet.unit,
        marked=False,
        note="The 95% confidence interval is the figure plus or minus this margin.",
    )


def _rates(title: str, rows: pd.DataFrame, column: str, *, marked: bool = False) -> Sheet:
    """Describe a column of growth rates in percent."""
    return Sheet(title, _column(rows, rows[column]), "percent", 1, marked, se=rows[f"{column}_se"])


def _with_growth(rows: pd.DataFrame, level: str, change: str) -> pd.DataFrame:
    base = change_bases(rows, level, change)
    return rows.assign(
        growth=100 * rows[change] / base, growth_se=100 * rows[f"{change}_se"] / base
    )


def _on_period_before(rows: pd.DataFrame) -> str:
    return f"on the {period_noun(rows['period'].iloc[0])} before, seasonally adjusted"


def _levels(rows: pd.DataFrame) -> Iterator[Sheet]:
    for side, words in reversed(ADJUSTED.items()):
        yield Sheet(
            f"Levels, {words}", _column(rows, rows[side]), marked=True, se=rows[SIDES[side]]
        )


def _growth(rows: pd.DataFrame) -> Iterator[Sheet]:
    for words, level, change in (
        (_on_period_before(rows), "seasonally_adjusted", CHANGE),
        ("on a year earlier, not seasonally adjusted", "estimate", "annual_change"),
    ):
        yield _rates(f"Growth {words}", _with_growth(rows, level, change), "growth", marked=True)


def _trend(rows: pd.DataFrame) -> Iterator[Sheet]:
    note = "The trend smooths the seasonally adjusted figures. Its latest values are revised most."
    yield Sheet("Trend", _column(rows, rows["trend"]), marked=True, note=note)


def _calendar_adjusted(rows: pd.DataFrame, tables: Tables, settings: Settings) -> Iterator[Sheet]:
    """Yield the figures without their calendar effects, if any series has such effects.

    That table is not public. So it is blank wherever the published one is, and as coarsely rounded.
    """
    effects = tables["factors"]
    if not (effects["calendar"] - effects["multiplicative"].astype(float)).abs().gt(0).any():
        return
    allowed = shown("calendar_adjusted", tables, Disclosure.of(tables))
    own = rows[KEYS].merge(allowed, "left", KEYS)
    values = own["value"].where(rows["estimate"].notna())
    if step := settings.publish.round_to:
        values = (values / step).round() * step
    note = "Trading days and holidays are taken out. The seasonal pattern is not."
    yield Sheet(
        "Levels, calendar adjusted", _column(own, values), marked=True, note=note, se=own["se"]
    )


def _annualised(rows: pd.DataFrame, tables: Tables, settings: Settings) -> Iterator[Sheet]:
    """Yield the flows at annual rates, and growth as if it went on for a year."""
    year, words = parse_period(rows["period"].iloc[0]).frequency, _on_period_before(rows)
    names = rows["series"].unique()
    flows = [name for name in names if settings.benchmark.for_series(name).kind == "flow"]
    levels = rows[rows["series"].isin(flows)]
    yield Sheet(
        "Levels at annual rates, seasonally adjusted",
        _column(levels, year * levels["seasonally_adjusted"]),
        marked=True,
        note=f"Each figure is multiplied by {year}.",
        se=year * levels["seasonally_adjusted_se"],
    )
    quarters, adjusted = tables["spans"].query("span == 'quarter'"), "seasonally_adjusted_growth"
    for title, table, column, times in (
        (f"growth {words}", _with_growth(rows, "seasonally_adjusted", CHANGE), "growth", year),
        ("growth on the quarter before, seasonally adjusted", quarters, adjusted, 4),
        (f"growth in volume {words}", tables["volumes"], adjusted, year),
    ):
        ratio = 1 + table[column] / 100
        annual = table.assign(
            rate=100 * (ratio**times - 1),
            rate_se=times * ratio ** (times - 1) * table[f"{column}_se"],
        )
        note = "The growth over a year, if that of one period went on."
        yield replace(_rates(f"Annualised {title}", annual, "rate"), note=note)


def _survey_margins(rows: pd.DataFrame, tables: Tables) -> Iterator[Sheet]:
    """Yield the adjusted figures' margins as most agencies give them."""
    rows = rows.merge(tables["adjusted_errors"], on=KEYS)
    note = "These margins count the survey's error alone, and not the doubt about the seasonal."
    levels = NORMAL_95 * rows["survey_se"]
    yield Sheet("Sampling margins: levels, seasonally adjusted", _column(rows, levels), note=note)
    if len(rows):
        base = change_bases(rows, "seasonally_adjusted", CHANGE)
        yield Sheet(
            f"Sampling margins: growth {_on_period_before(rows)}",
            _column(rows, 100 * NORMAL_95 * rows["change_survey_se"] / base),
            _POINTS,
            1,
            note=note,
        )


def _plain(table: Presented, _: Tables) -> Iterator[Sheet]:
    """Yield the sheets of a table that has no view of its own."""
    rows = table.scaled()
    if table.spec.figure:
        yield from _sides(table.title, rows, table)
    else:
        for name in table.words:
            title = f"{table.title}: {name.replace('_', ' ')}"
            yield Sheet(title, _column(rows, rows[name]), "", note=table.note)
    if "seasonally_adjusted_growth" in rows:
        title = f"{table.title}: growth {_on_period_before(rows)}"
        yield _rates(title, rows, "seasonally_adjusted_growth")


def _sides(title: str, rows: pd.DataFrame, table: Presented) -> Iterator[Sheet]:
    """Yield the adjusted and the unadjusted figures."""
    unit, decimals = table.unit, table.spec.presentation.decimals
    has_both = any(name.startswith("seasonally_adjusted") for name in table.spec.types)
    for side, words in reversed(ADJUSTED.items()):
        named, column = f"{title}, {words}" if has_both else title, _column(rows, rows[side])
        yield Sheet(named, column, unit, decimals, note=table.note, se=rows[SIDES[side]])


def _spans(table: Presented, _: Tables) -> Iterator[Sheet]:
    for kind, rows in table.rows().groupby("span", sort=False):
        if kind == "year":
            rows = rows.assign(seasonally_adjusted=np.nan, seasonally_adjusted_se=np.nan)
        yield from _sides(_SPANS[str(kind)], rows, table)
        growth, words = (
            ("growth", ADJUSTED["estimate"])
            if kind == "year"
            else ("seasonally_adjusted_growth", ADJUSTED["seasonally_adjusted"])
        )
        yield _rates(f"Growth on the {str(kind).replace('-', ' ')} before, {words}", rows, growth)


def _annual_volumes(table: Presented, tables: Tables) -> Iterator[Sheet]:
    rows = table.rows()
    yield from _plain(table, tables)
    yield _rates("Annual volumes: growth on the year before", rows, "growth")
    title = "Annual volumes in the previous year's prices"
    yield Sheet(title, _column(rows, rows["repriced"]), se=rows["repriced_se"])
    deflators, unit = _column(rows, rows["implicit_deflator"]), f"{table.reference} = 100"
    yield Sheet("Annual implicit deflators", deflators, unit, 1, se=rows["implicit_deflator_se"])


def _contributions(table: Presented, tables: Tables) -> Iterator[Sheet]:
    """Put the contributions to each total side by side."""
    labels = labels_of(tables)
    titles = dict(zip(labels["series"], distinct(labels["title"]), strict=True))
    places = {name: place for place, name in enumerate(titles)}
    rows = table.rows().sort_values("total", key=lambda totals: totals.map(places), kind="stable")
    is_repeated = rows.duplicated([*KEYS, "total"], keep=False)
    detail = "contribution to " + rows["total"].map(titles)
    rows["detail"] = detail.mask(is_repeated, detail + ", by " + rows["by"])
    yield from (replace(sheet, grouped=True) for sheet in _sides(table.title, rows, table))


_VIEWS = {
    "spans": _spans,
    "annual_volumes": _annual_volumes,
    "contributions": _contributions,
    "volume_contributions": _contributions,
}


def _revisions(tables: Tables) -> Iterator[Sheet]:
    if "last_release" not in tables or tables["last_release"].empty:
        return
    rows = tables["published"].merge(tables["last_release"], on=KEYS, suffixes=("", "_then"))
    note = "The figure now, less that in the last release."
    for side, words in reversed(ADJUSTED.items()):
        yield Sheet(
            f"Revisions, {words}", _column(rows, rows[side] - rows[f"{side}_then"]), note=note
        )

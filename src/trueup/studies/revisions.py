"""Revision analysis: how far later figures were from the first, and whether that was foreseen."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from trueup.core.arrays import Indices, Matrix, Vector
from trueup.errors import InputError
from trueup.periods import MONTHLY, format_period, parse_period, parse_span
from trueup.plotting import NORMAL_95
from trueup.settings import Settings
from trueup.settings.effects import ordinals_of
from trueup.stages.data.hierarchy import within
from trueup.stages.data.tables import Tables
from trueup.stages.execution.workers import Workers
from trueup.studies.bias import p_value, q_values, shared_periods
from trueup.studies.findings import Decision
from trueup.studies.pages import Panelled, decided, page
from trueup.studies.revisions_findings import LEVEL, decide
from trueup.studies.study import Study
from trueup.studies.vintages import tables_of

__all__ = ["run", "tables_of"]

DRAWN, SHOWN = 12, 8
LEGEND = """Medians over series. A revision is the figure some releases later less its first print:
in percent of it for a level, and in points of growth on the period for a change. factor is the
seasonal effect, unadjusted over adjusted. biased is the percent of tested series whose mean
revision is beyond chance, with 5% of false discoveries; it is blank where revisions overlap too
much to test. inside is the percent of later figures within the first print's 95% interval."""


COLUMNS = [
    "series",
    "figure",
    "measure",
    "after",
    "periods",
    "mean",
    "mean_absolute",
    "p_value",
    "inside",
]
_OVER_SERIES = {
    "periods": "max",
    "mean": "median",
    "mean_absolute": "median",
    "biased": "mean",
    "inside": "mean",
}


@dataclass(frozen=True)
class Triangle:
    """Figures by period and vintage, with the standard errors of the levels and of the changes."""

    values: Matrix
    errors: tuple[Matrix, Matrix]
    periods: Indices
    vintages: Indices

    def measures(self) -> Iterator[tuple[str, Matrix, Matrix]]:
        """Yield each measure, in percent, and its standard error."""
        values = self.values
        if np.nanmin(values) > 0:
            levels, sizes = 100 * np.log(values), values / 100
        else:
            sizes = np.full(values.shape, np.nanmean(np.abs(values)) / 100 or np.nan)
            levels = values / sizes
        yield "level", levels, self.errors[0] / sizes
        yield "change", np.diff(levels, axis=0, prepend=np.nan), self.errors[1] / sizes

    def histories(self, span: range, year: int) -> Iterator[tuple[str, pd.DataFrame, Vector]]:
        """Yield each measure's first and later prints by period, and the first's standard error."""
        horizons = sorted({1, 2, year // 4, year, 2 * year, 3 * year})
        index = pd.Index([format_period(it, year) for it in self.periods.tolist()], name="period")
        for measure, values, errors in self.measures():
            first = np.where(within(self.periods, span), self.prints(values, 0), np.nan)
            later = {str(it or "latest"): self.prints(values, it) for it in (*horizons, None)}
            yield measure, pd.DataFrame({"first": first, **later}, index), self.prints(errors, 0)

    def prints(self, table: Matrix, after: int | None) -> Vector:
        """Return each period's figure so many periods after its first print, or else its latest.

        The history that the first vintage came with has no first print.
        """
        seen = np.isfinite(self.values)
        first, last = seen.argmax(axis=1), len(self.vintages) - 1
        fresh = seen.any(axis=1) & (
            (first > 0) | (np.arange(len(seen)) >= np.flatnonzero(seen[:, 0]).max(initial=0))
        )
        due = self.vintages[first] + (after or 0)
        at = (
            np.searchsorted(self.vintages, due, "right") - 1
            if after is not None
            else last + 0 * first
        )
        known = fresh & (due <= self.vintages[-1] if after is not None else first < last)
        return np.where(known, table[np.arange(len(table)), at], np.nan)


def run(tables: Tables, settings: Settings, workers: Workers) -> Study:
    """Analyse the table `vintages`, for first prints within any `span`."""
    table = tables["vintages"]
    if table["vintage"].nunique() < 2:
        raise InputError(
            "There are not two releases to compare. Load past ones with --vintages FILE, or make "
            "some with --replay 24."
        )
    year = parse_period(table["period"].iloc[0]).frequency
    span = ordinals_of(next(iter(tables["span"]["span"]), None), year, "--span")
    sizes = (
        table[["estimate", "seasonally_adjusted"]].abs().max(axis=1).groupby(table["series"]).mean()
    )
    groups, rows, paths = table.groupby("series"), [], []
    shown: dict[str, tuple[str, Triangle, pd.DataFrame]] = {}
    for name in sizes.sort_values(ascending=False, kind="stable").index.tolist():
        for figure, triangle in _triangles(groups.get_group(name), year):
            for measure, prints, se in triangle.histories(span, year):
                for after in prints.columns[1:]:
                    revisions = (prints[after] - prints["first"]).to_numpy()
                    statistics = _statistics(revisions, se, shared_periods(measure, after, year))
                    rows.append((name, figure, measure, after, *statistics))
                keys = {"series": name, "figure": figure, "measure": measure}
                paths.append(prints.dropna(subset="first").reset_index().assign(**keys))
                if figure != "factor" and (name in shown or len(shown) < DRAWN):
                    shown[name] = figure, triangle, prints
    found = pd.DataFrame(rows, columns=COLUMNS).query("periods > 0")
    found["q_value"] = found.groupby(["figure", "after"])["p_value"].transform(q_values)
    biased = 100 * (found["q_value"] < LEVEL).astype(float).where(found["p_value"].notna())
    summary = (
        found.assign(biased=biased)
        .groupby(COLUMNS[1:4], sort=False)
        .agg(_OVER_SERIES)
        .reset_index()
    )
    triangles = pd.concat(paths).set_index([*COLUMNS[:3], "period"]).reset_index()
    decision = decide(found, triangles, year, tables, settings)
    index = _page(decision, len(sizes), summary, shown, year)
    return decided(
        decision, summary, LEGEND, {"series": found, "triangles": triangles}, {"index.html": index}
    )


def _page(
    decision: Decision,
    among: int,
    summary: pd.DataFrame,
    shown: Mapping[str, tuple[str, Triangle, pd.DataFrame]],
    year: int,
) -> str:
    panels = [
        Panelled(
            name,
            f"Growth of the {figure.replace('_', ' ')} figure, in percent.",
            prints[["first", "latest"]]
            .dropna(subset="first")
            .tail(6 * year)
            .rename(columns=str.capitalize),
        )
        for name, (figure, _, prints) in shown.items()
    ]
    name, (_, largest, _) = next(iter(shown.items()))
    periods, vintages = (
        [format_period(t, year) for t in it.tolist()] for it in (largest.periods, largest.vintages)
    )
    growth = pd.DataFrame([*largest.measures()][1][1], periods, vintages).iloc[-SHOWN:, -SHOWN:]
    triangle = {f"Growth of {name}, by release": growth.rename_axis("period").reset_index()}
    return page(
        "Revisions",
        LEGEND,
        {"All series": summary, **triangle},
        panels,
        decision,
        among,
        "the largest",
    )


def _triangles(rows: pd.DataFrame, year: int) -> Iterator[tuple[str, Triangle]]:
    """A loaded vintage may list only what changed. In any other, a missing figure is blank."""
    periods = rows["period"].map(lambda it: parse_period(it).ordinal).to_numpy()
    months = rows["vintage"].map(lambda it: parse_span(it, MONTHLY)[1]).to_numpy() * year // 12
    every, (vintages, columns) = (
        np.arange(periods.min(), periods.max() + 1),
        np.unique(months, return_inverse=True),
    )
    loaded = np.isin(vintages, months[rows["loaded"]])

    def spread(column: str) -> Matrix:
        found, given = np.full((len(every), len(vintages)), np.nan), rows[column].notna().to_numpy()
        found[periods[given] - every[0], columns[given]] = rows[column][given]
        return np.where(loaded, pd.DataFrame(found).ffill(axis=1), found)

    raw, adjusted, none = (
        spread("estimate"),
        spread("seasonally_adjusted"),
        spread("estimate") * np.nan,
    )
    for figure, values, errors in (
        ("estimate", raw, (spread("se"), spread("change_se"))),
        (
            "seasonally_adjusted",
            adjusted,
            (spread("seasonally_adjusted_se"), spread("seasonally_adjusted_change_se")),
        ),
        ("factor", raw / np.where((adjusted > 0) & (raw > 0), adjusted, np.nan), (none, none)),
    ):
        if np.isfinite(values).any():
            yield figure, Triangle(values, errors, every, vintages)


def _statistics(
    revisions: Vector, se: Vector, shared: float
) -> tuple[int, float, float, float, float]:
    """Return the last five of `COLUMNS`. One revision is felt over `shared` periods."""
    known = revisions[np.isfinite(revisions)]
    if not (count := len(known)):
        return 0, np.nan, np.nan, np.nan, np.nan
    tested = np.isfinite(revisions) & (se > 0)
    inside = (
        100 * np.mean(np.abs(revisions[tested]) <= NORMAL_95 * se[tested])
        if tested.any()
        else np.nan
    )
    return (
        count,
        float(known.mean()),
        float(np.abs(known).mean()),
        p_value(known, shared),
        float(inside),
    )

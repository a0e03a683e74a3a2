"""`report.html`: one page that needs no network and shows no figure that is not published."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import jinja2
import pandas as pd

from trueup.audit.chart import NORMAL_95, Chart, chart_of
from trueup.periods import parse_period

_HEADLINES = 6
_YEARS_DRAWN = 6
_ROWS_LISTED = 100


@dataclass(frozen=True)
class Headline:
    """A series' chart, and its latest figures as text."""

    name: str
    period: str
    estimate: str
    margin: str
    adjusted: str
    chart: Chart


def render_report(tables: Mapping[str, pd.DataFrame], manifest: Mapping[str, str]) -> str:
    """Write the page for a revision's tables."""
    published, checks, remarks = tables["published"], tables["checks"], tables["remarks"]
    failures = dict(iter(tables["check_failures"].groupby(["stage", "name"])))
    names = headline_series(published, tables["aggregates"])
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("trueup.audit", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return environment.get_template("report.html").render(
        manifest=manifest,
        series=published["series"].nunique(),
        first=published["period"].min(),
        figures=int(published["estimate"].notna().sum()),
        blanks=int(published["estimate"].isna().sum()),
        headlines=[_headline(name, published[published["series"] == name]) for name in names],
        checks=_records(checks),
        waivers=_records(tables["waivers"].merge(checks, on=["stage", "name"])),
        failures={key: _records(rows.head(_ROWS_LISTED)) for key, rows in failures.items()},
        remarks=[
            (rows.iloc[0], len(rows), _records(rows.head(_ROWS_LISTED)))
            for _, rows in remarks.groupby(["stage", "flag", "warns"], sort=False)
        ],
        settings=_records(tables["settings"]),
        files=_records(tables["input_files"]),
        versions=_records(tables["versions"]),
    )


def headline_series(published: pd.DataFrame, aggregates: pd.DataFrame) -> list[str]:
    """Choose the largest totals, then the largest of the other series."""
    sizes = published["estimate"].abs().groupby(published["series"]).mean().dropna()
    totals = set(aggregates["total"])
    ranked = sizes.sort_values(ascending=False, kind="stable").index
    return sorted(ranked, key=lambda name: name not in totals)[:_HEADLINES]


def _headline(name: str, rows: pd.DataFrame) -> Headline:
    rows = rows[rows["period"] <= rows.dropna(subset="estimate")["period"].max()]
    rows = rows.tail(_YEARS_DRAWN * parse_period(rows["period"].iloc[0]).frequency)
    latest, size = rows.iloc[-1], rows["estimate"].abs().mean()
    decimals = max(0, 3 - math.floor(math.log10(size))) if size else 0
    estimate, margin, adjusted = (
        "" if math.isnan(number) else f"{number:,.{decimals}f}"
        for number in (latest["estimate"], NORMAL_95 * latest["se"], latest["seasonally_adjusted"])
    )
    return Headline(name, latest["period"], estimate, margin, adjusted, chart_of(rows))


def _records(table: pd.DataFrame) -> object:
    return table.astype(object).where(table.notna(), "").to_dict("records")

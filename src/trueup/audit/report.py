"""`report.html`: one page that needs no network and shows no estimate of a blank cell."""

import base64
import hashlib
import json
import math
from collections.abc import Mapping
from dataclasses import dataclass
from importlib.resources import files

import jinja2
import pandas as pd

from trueup.audit.attention import ranked_concerns
from trueup.audit.authorship import Authorship
from trueup.audit.chart import chart_of
from trueup.audit.errata import erratum
from trueup.audit.labels import labels_of
from trueup.audit.public import public_view
from trueup.audit.report_data import embedded, latest_movements
from trueup.audit.report_methods import methods_used
from trueup.audit.report_shares import compositions_shown, proportion_charts
from trueup.audit.report_tables import excerpts
from trueup.audit.seasons import volatile_seasons
from trueup.audit.this_period import causes_of_revision, this_period
from trueup.audit.withholding import Withholding
from trueup.periods import parse_period
from trueup.plotting import DESIGN, NORMAL_95, Chart

BLANK_SEAL = "0" * 64
"""Stands for the database's hash until that is known."""

_HEADLINES = 4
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
    withholding, causes = Withholding.of(tables["suppressions"]), causes_of_revision(tables)
    causes += json.loads(manifest.get("method_changes", "[]"))
    tables = public_view(tables)
    published, checks, remarks = tables["published"], tables["checks"], tables["remarks"]
    failures = dict(iter(tables["check_failures"].groupby(["stage", "name"])))
    names = headline_series(published, tables["aggregates"])
    places = {name: place for place, name in enumerate(sorted(published["series"].unique()))}
    concerns = [
        it for it in ranked_concerns(checks, tables["check_failures"]) if it.series in places
    ]
    settings = {
        name: json.loads(it) for name, it in tables["settings"][["name", "value"]].to_numpy()
    }
    listed = list(excerpts(tables, settings.get("derive.reference")))
    index, details = embedded(tables, concerns, names, listed)
    latest = latest_movements(tables)
    script = "".join(
        (files("trueup.audit") / name).read_text("utf-8")
        for name in ("charts.js", "seasons.js", "series.js")
    )
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("trueup.audit", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return environment.get_template("report.html").render(
        manifest=manifest,
        erratum=erratum(manifest),
        authorship=Authorship.of(manifest),
        places=places,
        titles=dict(labels_of(tables)[["series", "title"]].to_numpy().tolist()),
        pageless=[
            (excerpt, len(rows), _records(rows.head(_ROWS_LISTED)))
            for excerpt in listed
            if len(rows := excerpt.rows[~excerpt.rows["series"].isin(list(places))])
        ],
        rate_changes=_records(latest_rate_changes(tables)),
        concerns=concerns,
        withholding=withholding,
        latest=latest,
        volatile=[it for it in volatile_seasons(tables).items() if it[0] in latest],
        frequency=parse_period(published["period"].iloc[0]).frequency,
        design=DESIGN,
        index=index,
        details=details,
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        seal=BLANK_SEAL,
        methods=list(methods_used(tables, settings)),
        opening=this_period(tables, names[0], causes) if names else None,
        **{
            it: _records(tables.get(it, pd.DataFrame()))
            for it in ("surprises", "corrections", "adjustment_quality", "survey_breaks")
        },
        series=published["series"].nunique(),
        first=published["period"].min(),
        figures=int(published["estimate"].notna().sum()),
        blanks=int(published["estimate"].isna().sum()),
        headlines=[_headline(name, published[published["series"] == name]) for name in names],
        compositions=compositions_shown(tables),
        proportion_charts=proportion_charts(tables),
        unused=[it for it in ("linked", "joint_models", "informed", "shares") if tables[it].empty],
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


def latest_rate_changes(tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """Return the last change in each share and rate."""
    return (
        tables["share_changes"]
        .dropna(subset="seasonally_adjusted_change")
        .groupby("series")
        .tail(1)
    )


def _headline(name: str, rows: pd.DataFrame) -> Headline:
    rows = rows[rows["period"] <= rows.dropna(subset="estimate")["period"].max()]
    rows = rows.tail(_YEARS_DRAWN * parse_period(rows["period"].iloc[0]).frequency)
    latest, size = rows.iloc[-1], rows["estimate"].abs().mean()
    decimals = max(0, 3 - math.floor(math.log10(size))) if size else 0
    estimate, margin, adjusted = (
        "" if math.isnan(number) else f"{number:,.{decimals}f}"
        for number in (latest["estimate"], NORMAL_95 * latest["se"], latest["seasonally_adjusted"])
    )
    return Headline(name, latest["period"], estimate, margin, adjusted, chart_of(name, rows))


def _records(table: pd.DataFrame) -> object:
    return table.astype(object).where(table.notna(), "").to_dict("records")

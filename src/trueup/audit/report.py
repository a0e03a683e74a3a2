"""`report.html`: one page that needs no network and shows no estimate of a blank cell."""

import base64
import hashlib
import json
from collections.abc import Mapping
from importlib.resources import files

import pandas as pd

from trueup.audit.attention import findings, ranked_concerns
from trueup.audit.authorship import Authorship
from trueup.audit.chart import chart_of
from trueup.audit.errata import erratum
from trueup.audit.measures import Measure, Measures
from trueup.audit.public import public_view
from trueup.audit.report_data import embedded, latest_movements
from trueup.audit.report_methods import methods_used
from trueup.audit.report_shares import compositions_shown, proportion_charts
from trueup.audit.report_tables import excerpts
from trueup.audit.seasons import volatile_seasons
from trueup.audit.stored import chosen_settings
from trueup.audit.templates import page_template
from trueup.audit.this_period import causes_of_revision, this_period
from trueup.audit.verdict import verdict_on
from trueup.audit.withholding import Withholding
from trueup.audit.wording import period_title, spelt_out, stage_title
from trueup.messages import WITHHELD
from trueup.periods import MONTHLY
from trueup.plotting import DESIGN, NORMAL_95, Chart
from trueup.settings.derive import PublicationSettings

BLANK_SEAL = "0" * 64
"""Stands for the database's hash until that is known."""

_HEADLINES = 4
_YEARS_DRAWN, _YEARS_OF_LEAD = 6, 3
_ROWS_LISTED = 100


def render_report(tables: Mapping[str, pd.DataFrame], manifest: Mapping[str, str]) -> str:
    """Write the page for a revision's tables."""
    withholding, causes = Withholding.of(tables["suppressions"]), causes_of_revision(tables)
    causes += json.loads(manifest.get("method_changes", "[]"))
    tables = public_view(tables)
    published, checks, remarks = tables["published"], tables["checks"], tables["remarks"]
    held, chosen = "published_at" not in manifest, chosen_settings(tables["settings"])
    publication = PublicationSettings.model_construct(**chosen.get("publication", {}))
    measures, names = Measures(tables, chosen), headline_series(published, tables["aggregates"])
    largest = [measure for measure in map(measures.series, names) if measure]
    lead = measures.named(publication.headline or "") or next(iter(largest), None)
    places = measures.panel.rows
    pages = {measure.name: measure.title for measure in measures.quotients}
    pages |= dict(zip(measures.labels.index, measures.labels["title"], strict=True))
    found = findings(checks, tables["check_failures"], manifest["release"])
    concerns = [concern for concern in ranked_concerns(found) if concern.series in places]
    failures = found.sort_values("current", ascending=False, kind="stable")
    settings = {
        name: json.loads(it) for name, it in tables["settings"][["name", "value"]].to_numpy()
    }
    listed = list(excerpts(tables, settings.get("derive.reference")))
    index, details = embedded(measures, concerns, [*(lead.above if lead else ()), *names], listed)
    latest = latest_movements(tables)
    script = "".join(
        (files("trueup.audit") / name).read_text("utf-8")
        for name in ("charts.js", "seasons.js", "series.js", "navigation.js")
    )
    template = page_template(
        "trueup.audit",
        "report.html",
        period_title=period_title,
        spelt_out=spelt_out,
        stage_title=stage_title,
    )
    return template.render(
        manifest=manifest,
        held=held,
        survey=publication.title,
        office=publication.office,
        verdict=verdict_on(tables, found, held=held),
        wanted=publication.headline,
        lead=lead,
        lead_chart=lead and _chart(lead, _YEARS_OF_LEAD),
        z=NORMAL_95,
        withheld=WITHHELD,
        erratum=erratum(manifest),
        authorship=Authorship.of(manifest),
        places=places,
        pages=pages,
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
        frequency=measures.panel.frequency,
        season="month" if measures.panel.frequency == MONTHLY else "quarter",
        design=DESIGN,
        index=index,
        details=details,
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        seal=BLANK_SEAL,
        methods=list(methods_used(tables, settings)),
        opening=lead and this_period(measures, lead),
        causes=causes,
        **{
            it: _records(tables.get(it, pd.DataFrame()))
            for it in ("surprises", "corrections", "adjustment_quality", "survey_breaks")
        },
        series=published["series"].nunique(),
        first=published["period"].min(),
        figures=int(published["estimate"].notna().sum()),
        blanks=int(published["estimate"].isna().sum()),
        largest=[(measure, _chart(measure, _YEARS_DRAWN)) for measure in largest],
        compositions=compositions_shown(tables),
        proportion_charts=proportion_charts(tables, pages),
        unused=[it for it in ("linked", "joint_models", "informed", "shares") if tables[it].empty],
        checks=_records(checks),
        waivers=_records(tables["waivers"].merge(checks, on=["stage", "name"])),
        warnings=_records(_warnings(checks, found)),
        failures={
            key: _records(rows.head(_ROWS_LISTED))
            for key, rows in failures.groupby(["stage", "name"])
        },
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


def _chart(measure: Measure, years: int) -> Chart:
    return chart_of(measure.title, measure.last_years(years))


def _warnings(checks: pd.DataFrame, found: pd.DataFrame) -> pd.DataFrame:
    """Return the checks that warned, this period's first. The surprises have their own list."""
    warned = found[~found["blocking"] & found["stage"].ne("surprises")]
    current = warned.groupby(["stage", "name"], as_index=False)[["current"]].any()
    return checks.merge(current).sort_values("current", ascending=False, kind="stable")


def _records(table: pd.DataFrame) -> object:
    return table.astype(object).where(table.notna(), "").to_dict("records")

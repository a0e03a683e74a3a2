"""The quality report: one public page of accuracy, revisions, adjustment and methods."""

import base64
import json
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from trueup.audit.errata import erratum
from trueup.audit.public import public_view
from trueup.audit.report_methods import methods_used
from trueup.audit.stored import Stored
from trueup.audit.templates import page_template
from trueup.audit.withholding import kept_back
from trueup.messages import printable
from trueup.periods import parse_period
from trueup.plotting import FRAME, NORMAL_95
from trueup.publication.charts import press_charts
from trueup.publication.key_figures import CHANGE, KeyFigures, change_bases
from trueup.publication.wording import nature_of_figures, period_noun, source_of, spelt, standing
from trueup.settings.derive import PublicationSettings
from trueup.stages.adjust.quality import GRADES
from trueup.stages.data.tables import KEYS, Tables
from trueup.store.database import open_database
from trueup.store.revisions import Revision

YEARS_OF_REVISIONS = 3
_CV_LIMITS = (1, 2, 5, 10, 25)
_GRADES = {
    "good": "No test finds a fault.",
    "uncertain": "A test finds weak signs of a fault.",
    "bad": "A test finds clear signs of a fault.",
    "severe": "A test finds strong signs of a fault. Use the adjusted figures with care.",
    "untested": "The series is too short, or hardly moves.",
}


def quality_report(
    stored: Stored, publication: PublicationSettings, revisions: Sequence[Revision]
) -> str:
    """Write the page. `revisions` are the project's, from which first estimates are taken."""
    tables, release = public_view(stored.tables), stored.revision.release
    figures = KeyFigures(tables, publication)
    leading, published = figures.leading(), _with_growth(tables)
    revised = _revisions(published, _first_estimates(revisions, release))
    grades = tables["adjustment_quality"].set_index("series")[["grade", "reason"]]
    series = figures.labels[["title"]].join([_accuracy(published, tables), revised, grades])
    series[["grade", "reason"]] = series[["grade", "reason"]].fillna("")
    key_series = series.loc[[figure.name for figure in leading if figure.name in series.index]]
    settings = {
        name: json.loads(value) for name, value in tables["settings"][["name", "value"]].to_numpy()
    }
    source = source_of(stored, publication)
    files = (chart.document(source).encode() for chart in press_charts(leading[:1]))
    page = page_template("trueup.publication", "quality.html", spelt=spelt, number=_number).render(
        publication=publication,
        release=release,
        noun=period_noun(release),
        standing=standing(stored, publication.office),
        withdrawal=stored.revision.withdrawal,
        erratum=erratum(stored.manifest),
        nature=nature_of_figures(stored.tables),
        leading=leading,
        change=CHANGE,
        charts=[
            (chart, base64.b64encode(file).decode())
            for chart, file in zip(press_charts(leading[:1], width=FRAME.width), files, strict=True)
        ],
        series=_records(series),
        first_period=published["period"].min(),
        figure_count=int(published["estimate"].notna().sum()),
        withheld=len(kept_back(stored.tables["suppressions"], stored.tables["estimates"])),
        cvs=series[["cv", "survey_cv"]].dropna(subset="cv"),
        paired_cvs=series[["cv", "survey_cv"]].dropna(),
        bands=_bands(series["cv"]),
        unreliable=100 * stored.settings.marks.unreliable,
        revised=_records(key_series.dropna(subset="releases")),
        has_revisions=not revised.empty,
        typical_revision=revised["absolute_revision"].median(),
        years_of_revisions=YEARS_OF_REVISIONS,
        grades=[
            (grade, count, meaning)
            for grade, meaning in _GRADES.items()
            if (count := int(series["grade"].eq(grade).sum()))
        ],
        poorly_adjusted=[
            row for grade in GRADES[:1:-1] for row in _records(series[series["grade"] == grade])
        ],
        methods=list(methods_used(tables, settings)),
    )
    return printable(page)


def _with_growth(tables: Tables) -> pd.DataFrame:
    """Return the published figures, with their adjusted growth on the period in percent."""
    rows = tables["published"].merge(tables["movements"], on=KEYS)
    base = change_bases(rows, "seasonally_adjusted", CHANGE)
    return rows.assign(
        growth=100 * rows[CHANGE] / base, growth_se=100 * rows[f"{CHANGE}_se"] / base
    )


def _cv(se: "pd.Series[float]", values: "pd.Series[float]") -> "pd.Series[float]":
    return 100 * se / values.abs().where(values != 0)


def _accuracy(published: pd.DataFrame, tables: Tables) -> pd.DataFrame:
    """Return each series' median CVs, and margin of growth, over its last year."""
    year = parse_period(published["period"].iloc[0]).frequency
    survey = tables["standard_errors"][[*KEYS, "value", "se"]]
    rows = (
        published.groupby("series").tail(year).merge(survey, "left", KEYS, suffixes=("", "_survey"))
    )
    measures = rows.assign(
        cv=_cv(rows["se"], rows["estimate"]),
        survey_cv=_cv(rows["se_survey"], rows["value"]).where(rows["estimate"].notna()),
        margin=NORMAL_95 * rows["growth_se"],
    )
    return measures.groupby("series")[["cv", "survey_cv", "margin"]].median()


def _bands(cvs: "pd.Series[float]") -> list[tuple[str, int]]:
    """Count the series in each band of CVs that has any."""
    lows, highs = (0, *_CV_LIMITS), (*_CV_LIMITS, np.inf)
    bands = [
        (
            f"{low}% or more"
            if high == np.inf
            else f"{low}% to under {high}%".removeprefix("0% to "),
            int(cvs.between(low, high, "left").sum()),
        )
        for low, high in zip(lows, highs, strict=True)
    ]
    bands.append(("not available", int(cvs.isna().sum())))
    return [(name.capitalize(), count) for name, count in bands if count]


def _first_estimates(revisions: Sequence[Revision], release: str) -> pd.DataFrame:
    """Return the growth that each recent release first gave for its own period."""
    now, first = parse_period(release), {}
    for revision in sorted(revisions, reverse=True):
        then = parse_period(revision.release)
        age = now.ordinal - then.ordinal
        if then.frequency == now.frequency and 0 < age <= YEARS_OF_REVISIONS * now.frequency:
            first[revision.release] = revision
    rows = [pd.DataFrame(columns=KEYS, dtype="str").assign(growth=0.0)]
    for period, revision in first.items():
        with open_database(revision.database) as database:
            own = _with_growth({name: database.table(name) for name in ("published", "movements")})
        rows.append(own.loc[own["period"] == period, [*KEYS, "growth"]])
    return pd.concat(rows)


def _revisions(published: pd.DataFrame, first: pd.DataFrame) -> pd.DataFrame:
    """Sum up by series how far growth has moved from its first estimates, where both are public."""
    both = published.merge(first, on=KEYS, suffixes=("", "_first"))
    both = both.assign(revision=both["growth"] - both["growth_first"]).dropna(subset="revision")
    by_series = both.assign(distance=both["revision"].abs()).groupby("series")
    return by_series.agg(
        releases=("revision", "size"),
        mean_revision=("revision", "mean"),
        absolute_revision=("distance", "mean"),
        largest_revision=("distance", "max"),
    )


def _records(series: pd.DataFrame) -> list[dict[Any, Any]]:
    return series.to_dict("records")


def _number(value: float, decimals: int = 1, sign: str = "") -> str:
    return "\N{EN DASH}" if np.isnan(value) else f"{value:{sign}z,.{decimals}f}"

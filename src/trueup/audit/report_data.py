"""What the report's page draws from: an index of the series, and each one's figures."""

import json
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from trueup.audit.attention import Concern
from trueup.audit.covariates import latest_links
from trueup.audit.measures import Measure, Measures, Movement
from trueup.audit.report_tables import Excerpt
from trueup.audit.seasons import SEASON_NAMES, embedded_seasons
from trueup.core.arrays import Matrix, Vector
from trueup.core.models.diagnostics import FAULTS
from trueup.stages.data.hierarchy import Hierarchy

BUDGET = 40_000_000
"""The most bytes of single series' figures to embed. The series that need attention come first."""
RECENT = 13
"""The periods whose figures a series' page lists."""
_REMARKS, _YEARS_OF_QUOTIENT = 20, 8
_LINES = {
    "standard_errors": ("value", "se", "imputed"),
    "signal": ("value", "se"),
    "joint_models": ("value",),
    "informed": ("value", "se", "before"),
    "shared_components": ("value",),
    "benchmarked": ("value", "se"),
    "reconciled": ("value",),
    "binding_costs": ("nonbinding_se",),
    "adjusted": ("value",),
    "calendar_adjusted": ("value",),
    "post_adjusted": ("value",),
    "published": ("estimate", "se", "seasonally_adjusted", "seasonally_adjusted_se", "trend"),
    "adjusted_errors": ("survey_se", "seasonal_se"),
    "components": ("trend", "seasonal", "calendar", "irregular"),
    "residuals": ("innovation",),
}
_FACTS = (
    "models",
    "variance_functions",
    "regression_effects",
    "adjustment_models",
    "adjustment_regression_effects",
    "adjustment_quality",
    "x13_models",
    "diagnostics",
    "benchmark_methods",
    "benchmark_parameters",
    "roles",
)


def latest_movements(tables: Mapping[str, pd.DataFrame]) -> dict[str, dict[str, Any]]:
    """Return each series' last figure, with its changes and whether they are significant."""
    last = tables["published"].dropna(subset="estimate").groupby("series").tail(1)
    found = {}
    for table in ("movements", "adjusted_errors"):
        last = last.merge(tables[table], "left", ["series", "period"])
    for row in last.to_dict("records"):
        found[row["series"]] = {
            "period": row["period"],
            "estimate": row["estimate"],
            "se": _plain(row["se"]),
            "adjusted": _plain(row["seasonally_adjusted"]),
            "adjusted_se": _plain(row["seasonally_adjusted_se"]),
            "cv": _share(row["se"], abs(row["estimate"])),
            "change": _movement(row, "seasonally_adjusted_change", "seasonally_adjusted"),
            "change_parts": _change_parts(row),
            "annual": _movement(row, "annual_change", "estimate"),
        }
    return found


def _share(part: float, whole: float) -> float | None:
    return round(100 * part / whole, 2) if whole > 0 and not np.isnan(part) else None


def _movement(row: Mapping[Any, Any], change: str, level: str) -> dict[str, Any] | None:
    if np.isnan(row[change]):
        return None
    return Movement.of_level(row[level], row[change], row[f"{change}_se"]).embedded()


def _change_parts(row: Mapping[Any, Any]) -> str | None:
    """Say how much of the adjusted change's margin is the survey's, as agencies publish it."""
    level, errors = row["seasonally_adjusted"], (row["change_survey_se"], row["change_seasonal_se"])
    if np.isnan(errors).any() or not errors[1]:
        return None
    change = row["seasonally_adjusted_change"]
    survey, seasonal = (Movement.of_level(level, change, se).margin_text for se in errors)
    return f"The survey alone gives the change a margin of {survey}, and the seasonal {seasonal}."


def embedded(
    measures: Measures,
    concerns: Sequence[Concern],
    first: Sequence[str],
    excerpts: Sequence[Excerpt],
) -> tuple[str, dict[int, str]]:
    """Return the index, and each series' figures by its place in it, as JSON."""
    panel, latest = measures.panel, latest_movements(measures.tables)
    labels = measures.labels.query("title != series or unit != ''")
    titles = labels[["title", "unit"]].to_dict("index")
    reasons = {concern.series: concern.reasons for concern in concerns}
    index = {
        "quotients": [_quotient(measure) for measure in measures.quotients],
        "faults": FAULTS,
        "tables": {
            excerpt.name: [excerpt.title, excerpt.note, excerpt.headings] for excerpt in excerpts
        },
        "periods": panel.periods,
        "frequency": panel.frequency,
        "seasons": SEASON_NAMES[panel.frequency],
        "series": [
            {"name": it, **titles.get(it, {}), "reasons": reasons.get(it, []), **latest.get(it, {})}
            for it in panel.names
        ],
    }
    order = [it for it in dict.fromkeys([*first, *reasons, *panel.names]) if it in latest]
    details, spent = {}, 0
    for name, detail in _details(measures, order, excerpts):
        spent += len(text := _json(detail))
        if spent > BUDGET:
            break
        details[panel.rows[name]] = text
    return _json(index), details


def _quotient(measure: Measure) -> dict[str, Any]:
    """Return all that the page of a rate or a ratio shows."""
    change, annual = measure.change(measure.period), measure.annual_change
    rows = measure.last_years(_YEARS_OF_QUOTIENT)
    described = ("name", "kind", "title", "unit", "period", "above", "below", "decimals")
    return {
        **{key: getattr(measure, key) for key in described},
        "estimate": _plain(measure.latest["estimate"]),
        "se": _plain(measure.latest["se"]),
        "adjusted": _plain(measure.latest["seasonally_adjusted"]),
        "adjusted_se": _plain(measure.latest["seasonally_adjusted_se"]),
        "change": change and change.embedded(),
        "annual": annual and annual.embedded(),
        "rows": {
            name: list(map(_plain, rows[name])) for name in rows.columns if "change" not in name
        },
    }


def _details(
    measures: Measures,
    names: Sequence[str],
    excerpts: Sequence[Excerpt],
) -> Iterator[tuple[str, dict[str, Any]]]:
    tables, panel = measures.tables, measures.panel
    lines: dict[str, Matrix] = {}
    for title, columns in _LINES.items():
        table = tables[title][tables[title]["series"].isin(panel.names)]
        lines |= dict(
            zip((f"{title}.{it}" for it in columns), panel.arrays(table, *columns), strict=True)
        )
    facts = {title: _by_series(tables[title]) for title in (*_FACTS, "benchmark_fit", "remarks")}
    links, moves = _by_series(latest_links(tables)), tables["covariate_effects"]
    summed = moves.groupby(["covariate", "series", "period"])["contribution"].sum(min_count=1)
    contributions = dict(iter(summed.reset_index().groupby("series")))
    ahead = _by_series(tables["factors"].query("projected"))
    places = {period: place for place, period in enumerate(panel.periods)}
    seasons, totals = embedded_seasons(tables), Hierarchy.of(tables["aggregates"]).totals
    listed = {excerpt.name: _by_series(excerpt.rows) for excerpt in excerpts}
    guarded = set(tables["suppressions"].query("surveyed")["series"])
    guarded_totals = set(tables["guarded_totals"]["series"])
    flags = tables["published"].groupby("series")["flags"].agg(lambda it: it.tail(RECENT).tolist())
    for name in names:
        row = panel.rows[name]
        span = panel.span(row)
        shown = {key: line[row, span] for key, line in lines.items()}
        if np.isnan(shown["standard_errors.value"]).all():
            shown["summed_survey.value"] = measures.survey[row, span]
        # These two are small differences of large figures, so they are taken before rounding.
        shown["moved.reconciled"] = shown.pop("reconciled.value") - shown["benchmarked.value"]
        shown["moved.post_adjusted"] = shown.pop("post_adjusted.value") - shown.pop(
            "adjusted.value"
        )
        for covariate, rows in (
            contributions[name].groupby("covariate") if name in contributions else ()
        ):
            by_period = rows.set_index("period")["contribution"]
            shown[f"moved.covariate.{covariate}"] = by_period.reindex(
                panel.periods[span]
            ).to_numpy()
        benchmarks = []
        for fit in facts["benchmark_fit"].get(name, ()):
            first, last = places[fit["first_period"]], places[fit["last_period"]]
            if fit["benchmark"] is not None:
                benchmarks.append(fit | {"first": first - span.start, "last": last - span.start})
        yield (
            name,
            {
                "start": span.start,
                "length": span.stop - span.start,
                "lines": {
                    key: _packed(key, line)
                    for key, line in shown.items()
                    if not np.isnan(line).all()
                },
                "benchmarks": benchmarks,
                "covariates": links.get(name, []),
                "parts": [[by, [*it.items()]] for by, it in totals.get(name, {}).items()],
                "flags": flags[name],
                "guarded": name in guarded,
                "guarded_total": name in guarded_totals,
                "tables": {
                    title: [list(own.values()) for own in rows[name]]
                    for title, rows in listed.items()
                    if name in rows
                },
                "ahead": [
                    [it["period"], it["seasonal"], it["calendar"]] for it in ahead.get(name, ())
                ],
                "seasons": seasons.get(name, {}),
                "remarks": [it["message"] for it in facts["remarks"].get(name, ())[:_REMARKS]],
                "remark_count": len(facts["remarks"].get(name, ())),
                **{title: facts[title].get(name, []) for title in _FACTS},
            },
        )


def _by_series(table: pd.DataFrame) -> dict[str, list[dict[Any, Any]]]:
    found: dict[str, list[dict[Any, Any]]] = {}
    for row in table.to_dict("records"):
        name = row.pop("series")
        found.setdefault(name, []).append({key: _plain(value) for key, value in row.items()})
    return found


def _plain(value: object) -> object:
    if isinstance(value, float):
        return float(f"{value:.7g}") if np.isfinite(value) else None
    return value


def _packed(key: str, line: Vector) -> list[object]:
    """Write a line as a unit and whole multiples of it: six digits for a level, else three."""
    digits = (
        6 if key.endswith(("value", "estimate", "adjusted", "trend")) and "moved" not in key else 3
    )
    largest = float(np.nanmax(np.abs(line))) or 1.0
    unit = 10.0 ** (np.ceil(np.log10(largest)) - digits)
    counts = np.round(line / unit).tolist()
    return [unit, [None if np.isnan(count) else int(count) for count in counts]]


def _json(value: object) -> str:
    """Write JSON in which no text can end its script element."""
    return json.dumps(value, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")

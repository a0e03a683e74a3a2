"""A release with and without some settings or corrections, made in memory."""

import numpy as np
import pandas as pd

from trueup.audit.public import shown
from trueup.audit.report import headline_series
from trueup.confidentiality import Disclosure
from trueup.errors import InputError
from trueup.periods import parse_period
from trueup.project import Project
from trueup.project.corrections import uncorrected
from trueup.settings.flat import as_overrides, differences
from trueup.stages.data.tables import KEYS, Tables
from trueup.stages.execution.workers import Workers
from trueup.stages.release import run_stages
from trueup.studies.pages import Panelled, page
from trueup.studies.study import Study

FIGURES = {"estimate": "se", "seasonally_adjusted": "seasonally_adjusted_se", "trend": ""}
SIDES = ("without", "with")
DRAWN, YEARS = 12, 4
LEGEND = """The headline comes first, then the series that move most. mean and largest are the
absolute differences in the estimates, and adjusted the mean one in the adjusted figures, all in
percent. worst is the period of the largest. latest_without and latest_with are the last adjusted
change, in percent. se_ratio is the mean standard error with, over that without.
No check was run."""


def run(project: Project, changed: Project, release: str | None, workers: Workers) -> Study:
    """Compare a project as it is with a changed one, or else with itself uncorrected."""
    without, with_ = (it.following_on(it.deliver(release)).tables for it in (project, changed))
    tried = as_overrides(differences(project.settings, changed.settings))
    if not tried:
        if "corrections" not in without:
            raise InputError(
                "There is nothing to try. Give --set with a setting that differs from the "
                "project's, or --corrections with a file."
            )
        tried, without["estimates"] = "the project's corrections", uncorrected(without)
        del without["corrections"]
    made = [
        run_stages(tables, own.settings, workers)
        for tables, own in ((without, project), (with_, changed))
    ]
    figures = _side_by_side(*(tables["published"] for tables in made))
    lead = headline_series(made[1]["published"], made[1]["aggregates"])[:1]
    summary = pd.DataFrame([_summary(str(name), rows) for name, rows in figures.groupby("series")])
    if summary.empty:
        raise InputError(f"With {tried} the release shares no published figure with the project's.")
    summary = summary.loc[
        summary.assign(
            lead=summary["series"].isin(lead), moved=summary[["mean", "adjusted"]].max(axis=1)
        )
        .sort_values(["lead", "moved"], ascending=False, kind="stable")
        .index
    ].reset_index(drop=True)
    surprises = pd.concat(
        _surprises(tables, side) for tables, side in zip(made, SIDES, strict=True)
    )
    surprises = surprises.drop_duplicates([*KEYS, "kind", "grave"], keep=False)
    panels = [it for name in summary["series"].head(DRAWN) for it in _panels(name, figures)]
    tables = {"Surprises that come or go": surprises, "Every series": summary}
    legend = f"With and without {tried}. Nothing was published or drafted.\n{LEGEND}"
    index = page(
        f"With and without {tried}",
        f"Nothing was published or drafted. {LEGEND}",
        tables,
        panels,
        among=len(summary),
        order="the headline and those that move most",
    )
    return Study(
        summary, legend, {"figures": figures, "surprises": surprises}, {"index.html": index}
    )


def _side_by_side(without: pd.DataFrame, with_: pd.DataFrame) -> pd.DataFrame:
    """Keep only what both would publish, since two patterns of blanks could give a secret away."""
    both = without.merge(with_, on=KEYS, suffixes=[f"_{side}" for side in SIDES])
    stacked = pd.concat(
        both[KEYS].assign(
            figure=figure,
            **{side: both[f"{figure}_{side}"] for side in SIDES},
            **{f"se_{side}": both.get(f"{se}_{side}", np.nan) for side in SIDES},
        )
        for figure, se in FIGURES.items()
    ).dropna(subset=list(SIDES))
    return stacked.assign(difference=stacked["with"] - stacked["without"]).reset_index(drop=True)


def _summary(name: str, rows: pd.DataFrame) -> dict[str, object]:
    raw, adjusted = (rows[rows["figure"] == it] for it in ("estimate", "seasonally_adjusted"))

    def sizes(own: pd.DataFrame, side: str) -> "pd.Series[float]":
        """Each figure, or the series' mean size if it reaches zero."""
        values = own[side]
        return values if (values > 0).all() else 0 * values + (values.abs().mean() or np.nan)

    moved, adjusted_moved = (
        100 * own["difference"].abs() / sizes(own, "without") for own in (raw, adjusted)
    )
    latest = {
        f"latest_{side}": (100 * adjusted[side].diff() / sizes(adjusted, side).shift())
        .tail(1)
        .mean()
        for side in SIDES
    }
    return {
        "series": name,
        "mean": moved.mean(),
        "largest": moved.max(),
        "worst": raw["period"].iloc[int(moved.fillna(0).argmax())] if moved.max() > 0 else "",
        "adjusted": adjusted_moved.mean(),
        **latest,
        "se_ratio": raw["se_with"].mean() / (raw["se_without"].mean() or np.nan),
    }


def _surprises(tables: Tables, side: str) -> pd.DataFrame:
    rows = shown("surprises", tables, Disclosure.of(tables))
    rows = rows.loc[~rows["accepted"], [*KEYS, "kind", "grave", "message"]]
    return rows.assign(only=side)[["only", *rows.columns]]


def _panels(name: str, figures: pd.DataFrame) -> list[Panelled]:
    own = figures[figures["series"] == name]
    periods = YEARS * parse_period(own["period"].iloc[0]).frequency
    return [
        Panelled(
            name,
            words,
            own[own["figure"] == figure].set_index("period")[list(SIDES)].tail(periods),
        )
        for figure, words in (
            ("estimate", "Estimate"),
            ("seasonally_adjusted", "Seasonally adjusted"),
        )
    ]

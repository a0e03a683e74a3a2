"""What changed between two revisions, and how much of each figure's revision each change made."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from trueup.audit.covariates import covariate_changes
from trueup.audit.differences import (
    INPUT_KEYS,
    as_said,
    input_changes,
    setting_changes,
    software_changes,
)
from trueup.audit.presented import ROW_KEYS, SIDES, presented
from trueup.audit.public import public_view
from trueup.audit.seasons import season_choices
from trueup.audit.software import changed_versions, installed_versions
from trueup.audit.stored import Stored
from trueup.errors import InputError
from trueup.project.corrections import corrected, uncorrected
from trueup.project.delivery import DESIGN
from trueup.settings import Settings
from trueup.stages.data.benchmarks import within_spans
from trueup.stages.data.panel import Panel
from trueup.stages.data.previous import POLICY_TABLES, Previous
from trueup.stages.data.tables import KEYS, Tables
from trueup.stages.execution.workers import Workers
from trueup.stages.models import held_models
from trueup.stages.release import run_stages
from trueup.store.fingerprints import fingerprint_tables

CAUSES = (
    "survey",
    "models",
    "corrections",
    "benchmarks",
    "classification",
    "settings",
    "software",
    "window",
    "covariates",
)
_FORM = ["transform", "trend", "seasonal", "calendar", "outliers", "error_ar", "error_ma"]
_ADJUSTMENT = {
    "adjustment_models": _FORM[:5],
    "x13_models": ["arima", "seasonal_filter"],
    "adjustment_quality": ["grade"],
}


@dataclass(frozen=True)
class Revisions:
    """`revisions` has a row for each figure that both published, and a column for each cause.

    Its `detail` tells apart the figures of one series and period, such as contributions to totals.
    """

    revisions: pd.DataFrame
    changes: list[str]
    notes: list[str]

    def statistics(self) -> pd.DataFrame:
        """Summarise the revisions, in percent of each figure."""
        rows = self.revisions.assign(size=self.revisions["percent"].abs())
        by_figure = rows.groupby("figure", sort=False)
        return pd.DataFrame(
            {
                "compared": by_figure.size(),
                "revised": by_figure["revision"].agg(np.count_nonzero).astype(int),
                "mean": by_figure["percent"].mean(),
                "mean_absolute": by_figure["size"].mean(),
                "largest": by_figure["size"].max(),
            }
        ).reset_index()

    def shares(self) -> dict[str, float]:
        """Return each cause's share of all the relative movement in the estimates."""
        rows = self.revisions[self.revisions["figure"] == "estimate"]
        sizes = rows[list(CAUSES)].abs().div(_sizes(rows), axis=0).sum()
        return {str(cause): float(size / sizes.sum()) for cause, size in sizes.items() if size}


@dataclass(frozen=True)
class _Case:
    """Everything that decides a release's figures."""

    tables: Tables
    settings: Settings

    def taking(self, other: "_Case", name: str) -> "_Case":
        """Take one input, with the tables that it carries, from another case."""
        kept = {it: table for it, table in self.tables.items() if DESIGN.get(it) != name}
        return replace(self, tables=kept | {name: other.tables[name]} | other.carried(name))

    def informed_as(self, other: "_Case") -> "_Case":
        """Take another case's covariates."""
        own = {name: table for name, table in self.tables.items() if name != "covariates"}
        theirs = {name: table for name, table in other.tables.items() if name == "covariates"}
        return replace(self, tables=own | theirs)

    def corrected_as(self, other: "_Case | None") -> "_Case":
        """Keep only the corrections that another case has too."""
        if "corrections" not in self.tables:
            return self
        own, stated = self.tables["corrections"], ["series", "period", "applies"]
        theirs = own.head(0) if other is None else other.tables.get("corrections", own.head(0))
        kept = theirs[theirs["applies"] != "total"].merge(own[stated]).assign(file="", row=0)
        tables = {it: table for it, table in self.tables.items() if it != "corrections"}
        tables["estimates"] = uncorrected(self.tables)
        if len(kept):
            tables |= corrected(tables | {"corrections": kept})
        return replace(self, tables=tables)

    @property
    def has_window(self) -> bool:
        previous = Previous.of(self.tables, self.settings)
        return previous is not None and previous.first_open is not None

    def without_window(self) -> "_Case":
        policy = self.settings.revision.model_copy(update={"window": None, "review_window": None})
        return replace(self, settings=self.settings.model_copy(update={"revision": policy}))

    @property
    def kept(self) -> dict[str, pd.DataFrame]:
        """What it follows on from, and its holidays, which reach further each year."""
        return {
            name: self.tables[name] for name in self.tables if name in {*POLICY_TABLES, "holidays"}
        }

    def following_as(self, other: "_Case") -> "_Case":
        """Keep the models that another case kept."""
        own = {name: table for name, table in self.tables.items() if name not in self.kept}
        return replace(self, tables=own | other.kept)

    def carried(self, name: str) -> dict[str, pd.DataFrame]:
        return {it: table for it, table in self.tables.items() if DESIGN.get(it) == name}


def compare(before: Stored, after: Stored, workers: Workers) -> Revisions:
    """Go from one revision to the other by one change at a time, recomputing after each."""
    old, new = (_figures(it.tables) for it in (before, after))
    old = old[old.index.isin(new.index)]
    new = new.reindex(old.index)
    parts, current = dict.fromkeys(CAUSES, 0 * old), old
    notes: list[str] = []
    for cause, tables in _path(before, after, workers, notes):
        reached = _figures(tables).reindex(old.index).fillna(current)
        parts[cause], current = parts[cause] + (reached - current), reached
    for cause in ("corrections", "window", "covariates"):  # The other columns keep their places.
        parts[cause] = parts.pop(cause)
    columns = {"before": old, "after": new, "revision": new - old, **parts}
    revisions = pd.DataFrame(columns).reset_index()
    revisions["detail"] = revisions.pop("detail")
    revisions.insert(6, "percent", 100 * revisions["revision"] / _sizes(revisions))
    return Revisions(revisions, list(_changes(before, after)), notes)


def _figures(tables: Tables) -> "pd.Series[float]":
    """Stack each public table's main figures, and their adjusted counterparts."""
    figures: dict[str, pd.Series[float]] = {}
    for table in presented(tables):
        rows = table.rows().set_index(ROW_KEYS)
        names = (table.noun, f"seasonally_adjusted_{table.noun}".removesuffix("_estimate"))
        figures |= {name: rows[side].dropna() for name, side in zip(names, SIDES, strict=True)}
    return pd.concat(figures, names=["figure"])


def _sizes(rows: pd.DataFrame) -> "pd.Series[float]":
    """Each figure's size, or its series' mean size where the series reaches zero."""
    groups = [rows["figure"], rows["series"], rows["detail"]]
    usual = rows["before"].abs().groupby(groups).transform("mean")
    sizes = rows["before"].where(rows["before"].groupby(groups).transform("min") > 0, usual)
    return sizes.where(sizes > 0)


def _path(
    before: Stored, after: Stored, workers: Workers, notes: list[str]
) -> Iterator[tuple[str, Tables]]:
    """Yield each cause with the figures after it. The last are those that were published."""
    first, last = (_Case(it.inputs, it.settings) for it in (before, after))
    start, final = first.without_window(), last.without_window()
    end = final.informed_as(start)
    steps, case = [], start
    if _differ(start.corrected_as(None), end.corrected_as(None), "estimates"):
        case = case.taking(end, "estimates").corrected_as(start)
        held = held_models(before.revision.release, before.tables)
        steps += [("survey", replace(case, tables={**case.tables, **held})), ("models", case)]
    same_methods = start.settings.methods() == end.settings.methods()
    if same_methods and fingerprint_tables(start.kept) != fingerprint_tables(end.kept):
        case = case.following_as(end)
        steps = [*steps[:1], ("models", case)]
    if _differ(case, end, "estimates"):
        case = case.taking(end, "estimates")
        steps.append(("corrections", case))
    for cause, name in (("benchmarks", "benchmarks"), ("classification", "aggregates")):
        if _differ(start, end, name):
            case = case.taking(end, name)
            steps.append((cause, case))
    if not same_methods:
        steps.append(("settings", end))
    if any(input_changes(start.tables, final.tables, ["covariates"])):
        steps.append(("covariates", final))
    # The other causes are measured without the window, which is taken off first and put on last.
    if steps or first.settings.revision != last.settings.revision:
        steps = (
            [("window", start)] * first.has_window + steps + [("window", last)] * last.has_window
        )
    same = [not changed_versions(it.versions, installed_versions()) for it in (before, after)]
    if steps and not same[0]:
        steps.insert(0, ("software", first))
    for number, (cause, case) in enumerate(steps, 1):
        if number == len(steps) and same[1]:
            yield cause, after.tables
            return
        usable = within_spans(
            case.tables["benchmarks"], Panel.of(case.tables["estimates"]), case.settings.benchmark
        )
        try:
            tables = {**case.tables, "benchmarks": usable}
            yield cause, run_stages(tables, case.settings, workers)
        except InputError as error:
            notes.append(
                f"The {cause} step could not be run alone, and is counted in the next: {error}"
            )
    yield "software", after.tables


def _differ(first: _Case, second: _Case, name: str) -> bool:
    if fingerprint_tables(first.carried(name)) != fingerprint_tables(second.carried(name)):
        return True
    return not as_said(first.tables[name], name).equals(as_said(second.tables[name], name))


def _changes(before: Stored, after: Stored) -> Iterator[str]:
    yield from input_changes(before.tables, after.tables, INPUT_KEYS)
    yield from setting_changes(before.tables, after.tables)
    yield from _model_changes(
        "models", *(it.tables["models"].set_index("series")[_FORM] for it in (before, after))
    )
    for title in ("models", "adjustment_models"):
        yield from _model_changes(
            title, *(season_choices(it.tables[title]) for it in (before, after))
        )
    for title, columns in _ADJUSTMENT.items():
        if title in before.tables and title in after.tables:
            sides = (it.tables[title].set_index("series")[columns] for it in (before, after))
            yield from _model_changes(title, *sides)
    yield from _suppression_changes(before, after)
    yield from _text_changes(before, after)
    yield from _shock_changes(before, after)
    yield from _break_changes(before, after)
    yield from covariate_changes(public_view(before.tables), public_view(after.tables))
    yield from software_changes(before.tables, after.tables)


def _suppression_changes(before: Stored, after: Stored) -> Iterator[str]:
    old, new = (
        set(map(tuple, it.tables["suppressions"][KEYS].to_numpy())) for it in (before, after)
    )
    for what, cells in (("newly withheld", new - old), ("no longer withheld", old - new)):
        if cells:
            names = {name for name, _ in cells}
            where = f"{len(names):,} series, such as {min(names)}"
            yield f"suppressions: {len(cells):,} {what} in {where}"


def _text_changes(before: Stored, after: Stored) -> Iterator[str]:
    """Compare the public tables that hold no number, in the periods that both published."""
    tables = [
        {table.spec.name: table for table in presented(side.tables) if not table.spec.figure}
        for side in (before, after)
    ]
    periods = set(before.tables["published"]["period"]) ^ set(after.tables["published"]["period"])
    for name in sorted({*tables[0], *tables[1]}):
        both = pd.concat([side[name].table.drop_duplicates() for side in tables if name in side])
        differing = both[~both["period"].isin(periods)].drop_duplicates(keep=False)
        subject = (tables[0] | tables[1])[name].spec.subject
        if cells := len(differing[[subject, "period"]].drop_duplicates()):
            yield f"{name}: {cells:,} differ, such as of {differing[subject].min()}"


def _break_changes(before: Stored, after: Stored) -> Iterator[str]:
    new, keys = after.tables["survey_breaks"], ["series", "period", "kind"]
    both = new.merge(before.tables["survey_breaks"], "left", keys, suffixes=("", "_old"))
    both = both[
        ~np.isclose(
            both["ratio"].fillna(both["shift"]), both["ratio_old"].fillna(both["shift_old"])
        )
    ]
    for (kind, period), rows in both.groupby(["kind", "period"]):
        yield f"break in the {kind} in {period}: a new size for {len(rows):,} series"


def _shock_changes(before: Stored, after: Stored) -> Iterator[str]:
    old, new = (
        set(it.tables["shared_shocks"]["period"]) if "shared_shocks" in it.tables else set()
        for it in (before, after)
    )
    for what, periods in (("new", new - old), ("gone", old - new)):
        if periods:
            yield f"shared shocks: {what} in {len(periods):,} of the periods to {max(periods)}"


def _model_changes(title: str, before: pd.DataFrame, after: pd.DataFrame) -> Iterator[str]:
    left, right = before.align(after, "inner")
    for column in left.columns:
        if len(names := left.index[left[column] != right[column]]):
            then, now = (side[column][names[0]] or "none" for side in (left, right))
            example = f"{names[0]}, {then} -> {now}"
            yield f"{title}: {column} of {len(names):,} series, such as {example}"

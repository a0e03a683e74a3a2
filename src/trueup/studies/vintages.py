"""Gather past releases: those that are stored, those in files, or a replay of past periods."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from trueup.errors import InputError
from trueup.inputs.kinds.past_releases import VINTAGES
from trueup.inputs.tables import content_of, source
from trueup.periods import format_period, parse_period
from trueup.project import Project
from trueup.settings.inputs import FileSettings
from trueup.stages.data.holidays import needed_holidays
from trueup.stages.data.previous import following
from trueup.stages.data.tables import KEYS, Tables
from trueup.stages.execution.workers import Workers
from trueup.stages.release import run_stages
from trueup.store.database import open_database
from trueup.store.revisions import standing_revisions

_TABLES = ("published", "movements", "suppressions")
_FIGURES = [
    *("estimate", "se", "change_se"),
    *("seasonally_adjusted", "seasonally_adjusted_se", "seasonally_adjusted_change_se"),
]


def tables_of(
    project: Project,
    vintages: Path | None = None,
    adjusted: Path | None = None,
    replay: int | None = None,
    span: str | None = None,
) -> dict[str, pd.DataFrame]:
    """Return `vintages`, in which a release that trueup made stands before one that was loaded."""
    made = dict(_replayed(project, replay) if replay else _stored(project))
    found = [_as_vintage(release, tables) for release, tables in made.items()]
    for file, figure in ((vintages, "estimate"), (adjusted, "seasonally_adjusted")):
        if file:
            given = source(content_of(file), file.name, VINTAGES.layout, FileSettings())
            se = "se" if figure == "estimate" else f"{figure}_se"
            rows = VINTAGES.check(given).rename(columns={"value": figure, "se": se})
            found.append(rows[~rows["vintage"].isin(made)].assign(loaded=True))
    columns = [*KEYS, "vintage", "loaded", *_FIGURES]
    table = pd.concat(found).reindex(columns=columns) if found else pd.DataFrame(columns=columns)
    # A replay was never published, so any of its secrets could show in another of its releases.
    secrets = [made[release]["suppressions"] for release in (made if replay else sorted(made)[-1:])]
    if secrets:
        withheld = pd.MultiIndex.from_frame(pd.concat(secrets)[KEYS])
        table.loc[pd.MultiIndex.from_frame(table[KEYS]).isin(withheld), _FIGURES] = np.nan
    spans = pd.DataFrame({"span": [span] if span else []})
    return {"vintages": table, "span": spans, **_described(project)}


def _described(project: Project) -> dict[str, pd.DataFrame]:
    """Return the labels, and `project_series`, which says what settings each series can take."""
    try:
        tables = project.deliver().tables
    except InputError:  # Past releases can be studied in a folder that has no inputs.
        return {}
    estimates = tables["estimates"]
    names = pd.Series(sorted({*estimates["series"], *tables["aggregates"]["total"]}))
    series = pd.DataFrame(
        {
            "series": names,
            "sampled": names.isin(estimates.loc[estimates["se"] > 0, "series"]),
            "benchmarked": names.isin(tables["benchmarks"]["series"])
            & names.isin(estimates["series"]),
        }
    )
    return {"project_series": series, **{name: tables[name] for name in tables.keys() & {"labels"}}}


def _as_vintage(release: str, tables: Tables) -> pd.DataFrame:
    return (
        tables["published"]
        .merge(tables["movements"], on=KEYS)
        .assign(vintage=release, loaded=False)
    )


def _stored(project: Project) -> Iterator[tuple[str, Tables]]:
    """Yield each release as it first came out."""
    for revision in {
        it.release: it for it in reversed(standing_revisions(project.folder))
    }.values():
        with open_database(revision.database) as database:
            tables = {name: database.table(name) for name in _TABLES if name in database.names()}
        # Before there were suppressions, every blank was taken to be a secret.
        blanks = tables["published"][tables["published"]["estimate"].isna()]
        yield revision.release, {"suppressions": blanks} | tables


def _replayed(project: Project, count: int) -> Iterator[tuple[str, Tables]]:
    """Release the last periods in turn from today's files, under the revision policy."""
    last, settings = parse_period(project.deliver().release), project.settings
    earlier: Tables = {}
    for ordinal in range(last.ordinal + 1 - count, last.ordinal + 1):
        delivery = project.deliver(format_period(ordinal, last.frequency))
        tables = {name: it for own in delivery.inputs.values() for name, it in own.items()} | dict(
            earlier
        )
        made = run_stages(
            tables | needed_holidays(tables, settings),
            settings,
            Workers.of(settings.run),
            review=False,
        )
        earlier = following(delivery.release, made, settings)
        yield delivery.release, {it: made[it] for it in _TABLES}

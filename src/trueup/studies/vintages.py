"""Gather past releases: those that are stored, those in files, or a replay of past periods."""

from collections.abc import Iterator
from pathlib import Path

import pandas as pd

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
    return {"vintages": table, "span": pd.DataFrame({"span": [span] if span else []})}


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
            yield revision.release, {it: database.table(it) for it in ("published", "movements")}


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
        yield delivery.release, {it: made[it] for it in ("published", "movements")}

"""Ask one question of every revision at once."""

import re
from pathlib import Path

import pandas as pd

from trueup.store.database import open_database, run_query
from trueup.store.revisions import find_revision, list_revisions


def query_releases(project: Path, query: str) -> pd.DataFrame:
    """Run SQL in which each stored table stacks every revision's rows.

    They gain the columns `release`, `revision`, and `latest` for each release's last revision.
    """
    revisions = list_revisions(project) or [find_revision(project)]
    words = set(re.findall(r"\w+", query.lower()))
    last = {revision.release: revision.number for revision in revisions}
    stacks: dict[str, list[pd.DataFrame]] = {}
    for revision in revisions:
        labels: dict[str, str | int] = {
            "release": revision.release,
            "revision": revision.number,
            "latest": revision.number == last[revision.release],
        }
        with open_database(revision.database) as database:
            for name in words.intersection(database.names()):
                table = database.table(name).rename(columns={it: f"own_{it}" for it in labels})
                stacks.setdefault(name, []).append(table.assign(**labels)[[*labels, *table]])
    return run_query(query, {name: pd.concat(it, ignore_index=True) for name, it in stacks.items()})

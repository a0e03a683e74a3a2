"""Read tables for export, from one revision or from every revision at once."""

import re
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from trueup.audit.public import PUBLIC, shown
from trueup.confidentiality import EVIDENCE, Disclosure, worded
from trueup.store.database import Database, open_database, run_query
from trueup.store.revisions import find_revision, list_revisions


class Extract(NamedTuple):
    """Rows to export, and whether anything that they came from was `withheld`."""

    rows: pd.DataFrame
    withheld: bool


def extract(database: Database, name: str, *, confidential: bool = False) -> Extract:
    """Read one table. Unless `confidential`, it is without what concerns a blank cell."""
    whole = database.table(name)
    if confidential or name in PUBLIC:
        return Extract(worded(whole), False)
    beside = [*EVIDENCE, *["estimates", "benchmarks"] * (name == "input_files")]
    beside += ["covariates"] * (name in ("input_files", "contents", "manifest"))
    tables = {it: database.table(it) for it in beside if it in database.names()} | {name: whole}
    rows = shown(name, tables, Disclosure.of(tables))
    said, kept = (it.drop(columns="quotes", errors="ignore") for it in (rows, worded(whole)))
    return Extract(
        rows, not (said.isna().eq(kept.isna()) & (said.isna() | said.eq(kept))).all(axis=None)
    )


def query_releases(project: Path, query: str, *, confidential: bool = False) -> Extract:
    """Run SQL in which each stored table stacks every revision's rows.

    They gain the columns `release`, `revision`, and `latest` for each release's last revision
    that is not withdrawn.
    """
    revisions = list_revisions(project) or [find_revision(project)]
    words = set(re.findall(r"\w+", query.lower()))
    last = {revision.release: revision.number for revision in revisions if not revision.withdrawal}
    stacks: dict[str, list[pd.DataFrame]] = {}
    withheld = False
    for revision in revisions:
        labels: dict[str, str | int] = {
            "release": revision.release,
            "revision": revision.number,
            "latest": revision.number == last.get(revision.release),
        }
        with open_database(revision.database) as database:
            for name in words.intersection(database.names()):
                found = extract(database, name, confidential=confidential)
                table = found.rows.rename(columns={it: f"own_{it}" for it in labels})
                stacks.setdefault(name, []).append(table.assign(**labels)[[*labels, *table]])
                withheld |= found.withheld
    tables = {name: pd.concat(it, ignore_index=True) for name, it in stacks.items()}
    return Extract(run_query(query, tables), withheld)

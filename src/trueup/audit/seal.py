"""Write a revision's three files so that each vouches for the others.

The database holds the hashes of its own tables, of the CSV and of the report. The report holds the
hash of the database file, in a place that is blank when the report's own hash is taken.
"""

import hashlib
import re
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path

import pandas as pd

from trueup.audit.report import BLANK_SEAL, render_report
from trueup.audit.stored import Stored
from trueup.store.database import open_database
from trueup.store.exports import csv_bytes
from trueup.store.files import whole_file
from trueup.store.fingerprints import fingerprint, fingerprint_table
from trueup.store.revisions import Revision

_SEAL = re.compile(rb'(?<=<code id="seal">)[0-9a-f]{64}')
_LITTER = re.compile(r"\.DS_Store|Thumbs\.db|desktop\.ini|(~\$|\.~lock\.)published\.csv#?")
"""What a file manager or a spreadsheet program leaves beside the files that it shows."""


def write_sealed(
    revision: Revision,
    tables: Mapping[str, pd.DataFrame],
    manifest: Mapping[str, str],
    write_database: Callable[[dict[str, str]], None],
) -> None:
    """Write the files. `write_database` is given the entries to add to the manifest."""
    figures, page = csv_bytes(tables["published"]), render_report(tables, manifest).encode()
    write_database({"figures_sha256": _hash(figures), "report_sha256": _hash(page)})
    sealed = _SEAL.sub(file_hash(revision.database).encode(), page, count=1)
    for path, content in ((revision.figures, figures), (revision.report, sealed)):
        with whole_file(path) as draft:
            draft.write_bytes(content)


def record_hash(tables: Mapping[str, pd.DataFrame]) -> str:
    """Hash the tables that `contents` does not list, and `contents` itself."""
    listed = {*tables["contents"]["name"], "manifest"}
    return fingerprint({it: fingerprint_table(tables[it]) for it in tables if it not in listed})


def file_hash(path: Path) -> str:
    """Return a file's SHA-256."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def altered_tables(tables: Mapping[str, pd.DataFrame]) -> list[str]:
    """Name the tables that are missing, or whose hash is not the one in `contents`."""
    return [
        name
        for name, recorded in tables["contents"][["name", "fingerprint"]].to_numpy()
        if name not in tables or fingerprint_table(tables[name]) != recorded
    ]


def alterations(stored: Stored) -> Iterator[str]:
    """Say what in a revision is not as it was written."""
    revision, tables, manifest = stored.revision, stored.as_written(), stored.manifest
    if not {"contents", "published"} <= tables.keys():
        yield f"{revision.database.name} has lost tables."
        return
    for name in altered_tables(tables):
        yield f"The table {name} in {revision.database.name} has been altered."
    if record_hash(tables) != manifest.get("record_sha256"):
        yield f"The settings, snapshots or checks in {revision.database.name} have been altered."
    if (manifest.get("release"), manifest.get("revision")) != (
        revision.release,
        str(revision.number),
    ):
        yield f"The files are not those of {revision.name}, but of another revision."
    for path in sorted(
        {*revision.folder.iterdir()} - {revision.database, revision.figures, revision.report}
    ):
        if not _LITTER.fullmatch(path.name):
            yield f"{path.name} has been added."
    yield from _altered_files(revision, manifest)


def is_whole(revision: Revision) -> bool:
    """Say whether a revision still has its three files as they were written."""
    with open_database(revision.database) as database:
        manifest = database.manifest()
    return not any(_altered_files(revision, manifest))


def _altered_files(revision: Revision, manifest: Mapping[str, str]) -> Iterator[str]:
    for path, key in ((revision.figures, "figures_sha256"), (revision.report, "report_sha256")):
        if not path.is_file():
            yield f"{path.name} is missing."
            continue
        content = path.read_bytes()
        seal = _SEAL.search(content) if path == revision.report else None
        if _hash(
            _SEAL.sub(BLANK_SEAL.encode(), content, count=1) if seal else content
        ) != manifest.get(key):
            yield f"{path.name} has been altered."
        if seal and seal[0].decode() != file_hash(revision.database):
            yield f"{revision.database.name} is not the file whose hash {path.name} gives."


def _hash(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()

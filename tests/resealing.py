"""Rewrite a revision as a forger would, hashes and all."""

from trueup.audit.seal import record_hash, write_sealed
from trueup.store.database import write_database
from trueup.store.fingerprints import fingerprint_table


def reseal(stored, changed):
    """Write `stored` back, after a change to one of the stages' tables."""
    tables = {name: table for name, table in stored.tables.items() if name != "manifest"}
    contents = tables["contents"]
    contents.loc[contents["name"] == changed, "fingerprint"] = fingerprint_table(tables[changed])
    manifest = stored.manifest | {"record_sha256": record_hash(tables)}
    write_sealed(
        stored.revision,
        tables,
        manifest,
        lambda hashes: write_database(stored.revision.database, tables, manifest | hashes),
    )

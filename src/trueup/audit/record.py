"""Gather a run's outputs into the record of a revision, and publish it."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from pathlib import Path

import pandas as pd

from trueup.audit.authorship import Authorship
from trueup.audit.dictionary import comment
from trueup.audit.errata import history_entries
from trueup.audit.seal import is_whole, record_hash, write_sealed
from trueup.audit.software import installed_versions
from trueup.audit.staleness import require_no_new_secrets, understood_inputs
from trueup.confidentiality import Disclosure, worded
from trueup.errors import InputError
from trueup.inputs.snapshots import snapshot_table
from trueup.project import Project
from trueup.project.delivery import INPUTS
from trueup.project.history import require_right_predecessor
from trueup.settings import Settings
from trueup.settings.flat import differences, flattened
from trueup.store.database import write_database
from trueup.store.exports import csv_bytes
from trueup.store.fingerprints import fingerprint, fingerprint_tables
from trueup.store.publication import manifest_of, publish
from trueup.store.revisions import Revision, list_drafts, list_revisions
from trueup.store.working import Output


def publish_revision(
    project: Project, outputs: Sequence[Output], *, by: str, reason: str, from_snapshot: bool
) -> tuple[Revision, bool]:
    """Publish outputs, in their stages' order; return the revision, and whether it is new.

    If the settings require approval, the revision is a draft.
    """
    tables = _record(project, outputs)
    identity = _identity(tables, project.settings)

    def write(draft: Revision) -> None:
        require_right_predecessor(project.folder, draft.release, tables, project.settings)
        if from_snapshot:
            require_no_new_secrets(project, draft.release, tables)
        if not (reason or draft.draft):
            require_not_withdrawn(project.folder, draft.release, tables)
        now = datetime.now(UTC).isoformat(timespec="seconds")
        manifest = {
            "release": draft.release,
            "revision": str(draft.number),
            "drafted_at" if draft.draft else "published_at": now,
            "identity": identity,
            "record_sha256": record_hash(tables),
            **({"reason": reason} if reason else {}),
            **history_entries(project.folder, draft.release, tables),
        }
        if draft.draft:
            earlier = (it for it in list_drafts(project.folder) if it.release == draft.release)
            made = Authorship(by, differences(project.file_settings(), project.settings))
            manifest |= made.replacing(next(earlier, None), identity).entries()
        write_sealed(
            draft,
            tables,
            manifest,
            lambda hashes: write_database(
                draft.database,
                tables,
                manifest | hashes,
                comments=comment,
                readers=project.readers(),
            ),
        )

    def serves(earlier: Revision) -> bool:
        """A draft is made again to take a new reason."""
        reworded = earlier.draft and reason and manifest_of(earlier).get("reason") != reason
        return is_whole(earlier) and not reworded

    required = project.settings.approval.required
    hold = len(open_grave(tables)) > 0 if required == "surprises" else bool(required)
    return publish(project.folder, outputs[-1].release, identity, write, serves, hold)


def open_grave(tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """Return the grave surprises that no correction has accepted."""
    found = tables["surprises"]
    return found[found["grave"] & ~found["accepted"]]


def require_not_withdrawn(folder: Path, release: str, tables: Mapping[str, pd.DataFrame]) -> None:
    """Refuse to publish the very figures of a withdrawn revision."""
    for earlier in list_revisions(folder, release):
        if earlier.withdrawal:
            figures = hashlib.sha256(csv_bytes(tables["published"])).hexdigest()
            if manifest_of(earlier).get("figures_sha256") == figures:
                raise InputError(
                    f"No figure differs from {earlier.name}. {earlier.withdrawal} Correct the "
                    "release, or give --reason to publish the same figures again."
                )


def _identity(tables: Mapping[str, pd.DataFrame], settings: Settings) -> str:
    """Hash what makes one revision differ from another: inputs, methods, figures and waivers."""
    methods = settings.methods()
    shared = [name for name in ("shares", "rates") if len(tables[name])]
    results = fingerprint_tables({name: tables[name] for name in ("published", "waivers", *shared)})
    return fingerprint([understood_inputs(tables), dict(flattened(methods)), results])


def _record(project: Project, outputs: Sequence[Output]) -> dict[str, pd.DataFrame]:
    tables = {name: table for output in outputs for name, table in output.tables.items()}
    files = [tables.pop(f"{kind}_file") for kind in INPUTS]
    remarks = [tables.pop(f"{out.name}_remarks").assign(stage=out.name) for out in outputs]
    contents = [
        (name, output.name, len(table), output.fingerprints[name])
        for output in outputs
        for name, table in output.tables.items()
        if name in tables
    ]
    versions = installed_versions()
    checks = _stack([output.checks for output in outputs])
    reasons = checks["waiver"]
    waived = reasons != ""
    waivers = checks.assign(release=outputs[-1].release, reason=reasons)[waived]
    record = tables | {
        "input_files": _stack([*files, snapshot_table(project.settings_file)]),
        "settings": _settings_table(project.settings),
        "remarks": _stack([table[["stage", *table.columns[:-1]]] for table in remarks]),
        "checks": checks.assign(blocking=checks["blocking"] | waived),
        "waivers": waivers[["release", "stage", "name", "reason"]].reset_index(drop=True),
        "check_failures": _stack([output.check_failures for output in outputs]),
        "contents": pd.DataFrame(contents, columns=["name", "stage", "row_count", "fingerprint"]),
        "versions": pd.DataFrame(versions.items(), columns=["package", "version"]),
    }
    # The earlier stages could quote nothing that might yet have been withheld.
    disclosure = Disclosure.of(record)
    return record | {
        it: worded(record[it], disclosure) for it in ("remarks", "checks", "check_failures")
    }


def _settings_table(settings: Settings) -> pd.DataFrame:
    chosen = dict(flattened(settings.given()))
    rows = [
        (name, json.dumps(value, ensure_ascii=False), name in chosen)
        for name, value in flattened(settings.model_dump(mode="json"))
    ]
    return pd.DataFrame(rows, columns=["name", "value", "chosen"])


def _stack(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    return pd.concat([table for table in tables if len(table)] or tables[:1], ignore_index=True)

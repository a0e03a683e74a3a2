"""Gather a run's outputs into the record of a revision, and publish it."""

import json
from collections.abc import Iterator, Mapping, Sequence
from datetime import UTC, datetime
from typing import Any

import pandas as pd

from trueup.audit.dictionary import comment
from trueup.audit.seal import is_whole, record_hash, write_sealed
from trueup.audit.software import installed_versions
from trueup.confidentiality import Disclosure, worded
from trueup.delivery import DESIGN, INPUTS
from trueup.history import require_right_predecessor
from trueup.inputs.snapshots import snapshot_table
from trueup.project import Project
from trueup.settings import Settings
from trueup.store.database import write_database
from trueup.store.fingerprints import fingerprint, fingerprint_tables
from trueup.store.publication import publish
from trueup.store.revisions import Revision
from trueup.store.working import Output


def publish_revision(project: Project, outputs: Sequence[Output]) -> tuple[Revision, bool]:
    """Publish outputs, in their stages' order; return the revision, and whether it is new.

    If the settings require approval, the revision is a draft.
    """
    tables = _record(project, outputs)
    identity = _identity(tables, project.settings)

    def write(draft: Revision) -> None:
        require_right_predecessor(project.folder, draft.release, tables, project.settings)
        now = datetime.now(UTC).isoformat(timespec="seconds")
        manifest = {
            "release": draft.release,
            "revision": str(draft.number),
            "drafted_at" if draft.draft else "published_at": now,
            "identity": identity,
            "record_sha256": record_hash(tables),
        }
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

    required, found = project.settings.approval.required, tables["surprises"]
    grave = bool((found["grave"] & ~found["accepted"]).any())
    hold = grave if required == "surprises" else bool(required)
    return publish(project.folder, outputs[-1].release, identity, write, is_whole, hold)


def understood_inputs(tables: Mapping[str, pd.DataFrame]) -> str:
    """Hash what the inputs say, whatever their files' names, spelling and order of rows."""
    said = {kind: tables[kind].drop(columns=["file", "row"]) for kind in INPUTS}
    said |= {name: tables[name] for name in DESIGN if name in tables}
    return fingerprint_tables({kind: t.sort_values(list(t.columns)) for kind, t in said.items()})


def _identity(tables: Mapping[str, pd.DataFrame], settings: Settings) -> str:
    """Hash what makes one revision differ from another: inputs, methods, figures and waivers."""
    methods = settings.methods()
    shared = [name for name in ("shares", "rates") if len(tables[name])]
    results = fingerprint_tables({name: tables[name] for name in ("published", "waivers", *shared)})
    return fingerprint([understood_inputs(tables), dict(_flatten(methods)), results])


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
    chosen = dict(_flatten(settings.given()))
    rows = [
        (name, json.dumps(value, ensure_ascii=False), name in chosen)
        for name, value in _flatten(settings.model_dump(mode="json"))
    ]
    return pd.DataFrame(rows, columns=["name", "value", "chosen"])


def _flatten(settings: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Name each setting by its dotted TOML key, which `--set` accepts."""
    for name, value in settings.items():
        bare = name.isascii() and name.replace("_", "").isalnum()
        key = prefix + (name if bare else json.dumps(name, ensure_ascii=False))
        if isinstance(value, Mapping):
            yield from _flatten(value, f"{key}.")
        else:
            yield key, value


def _stack(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    return pd.concat([table for table in tables if len(table)] or tables[:1], ignore_index=True)

"""Tie an unattended run to the files that were found complete when it was asked for."""

from collections.abc import Mapping

import dagster as dg

from trueup.errors import InputError
from trueup.inputs.snapshots import snapshot_table
from trueup.project import Delivery, Project
from trueup.store.fingerprints import fingerprint

FILES_TAG = "trueup/files"


def files_tag(hashes: Mapping[str, str]) -> str:
    """Hash the SHA-256 of each file that exists, by its name in the project."""
    return fingerprint(dict(hashes))


def unattended(run: dg.DagsterRun) -> bool:
    """Say whether the schedule or the sensor asked for a run. A re-execution only inherits tags."""
    return FILES_TAG in run.tags and run.parent_run_id is None


def require_same_files(run: dg.DagsterRun, project: Project, delivery: Delivery) -> None:
    """Refuse files whose writing began while an unattended run was starting."""
    if not unattended(run):
        return
    files = [tables[f"{kind}_file"] for kind, tables in delivery.inputs.items()]
    files.append(snapshot_table(project.settings_file))
    hashes = {name: sha for it in files for name, sha in zip(it["name"], it["sha256"], strict=True)}
    if files_tag(hashes) != run.tags[FILES_TAG]:
        raise InputError(
            f"The files in {project.folder} changed after this run was asked for. The sensor will "
            "start another when they are completely written."
        )

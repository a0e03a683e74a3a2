"""What a run starts from: today's files, or the settings and tables of an earlier run."""

import base64
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import dagster as dg
import pandas as pd

from trueup.assets.lineage import sections_of
from trueup.assets.restore import restore_outputs, revision_settings
from trueup.errors import InputError
from trueup.inputs.snapshots import Snapshot
from trueup.project import SETTINGS_FILE, Delivery, Project, release_month
from trueup.project.delivery import INPUTS
from trueup.settings.inputs import InputSettings
from trueup.stages.reconcile import require_room
from trueup.stages.release import GRAPH
from trueup.store.files import write_text
from trueup.store.locations import working_folder
from trueup.store.revisions import find_revision, list_revisions
from trueup.store.working import WorkingState

ORDER = tuple(GRAPH.nodes)
_SHORT_ID = 8

# Where work is done, and who must approve it, are always as the project has them today.
_METHODS = {section for node in GRAPH.nodes.values() for section in node.sections}


@dataclass(frozen=True)
class Basis:
    """A run's settings, and the stored outputs that stand in for any that it does not make."""

    project: Project
    keys: Mapping[str, str] = field(default_factory=dict)

    def save(self, month: str, run: str) -> None:
        """Keep this for whoever re-executes `run`."""
        file = self.project.settings_file
        record = {
            "settings": self.project.settings.given(),
            "file": file and base64.b64encode(file.content).decode(),
            "keys": dict(self.keys),
        }
        path = _record(self.project.folder, month, run)
        path.parent.mkdir(parents=True, exist_ok=True)
        write_text(path, json.dumps(record))

    def changed_files(self, state: WorkingState) -> list[str]:
        """Name the project's files that are not as they were in the snapshot that is reused."""
        if not (reused := [name for name in INPUTS if name in self.keys]):
            return []
        stored = [state.load(name, self.keys[name]).tables[f"{name}_file"] for name in reused]
        return self.project.changed_files(pd.concat(stored), reused)

    def snapshot(self, state: WorkingState) -> Delivery | None:
        """Return the stored inputs, or None if the run is to read the files."""
        if not self.keys:
            return None
        settings = self.project.settings
        outputs = {kind: state.load(kind, self.keys[kind]) for kind in INPUTS}
        inputs = {kind: dict(output.tables) for kind, output in outputs.items()}
        release, then = outputs["estimates"].release, outputs["estimates"].settings
        if InputSettings.parse(then["inputs"]) != InputSettings.parse(settings.inputs.model_dump()):
            raise InputError(
                f"inputs: a rerun of {release} uses its stored files, and cannot be given others. "
                "Launch the release afresh."
            )
        require_room({kind: inputs[kind][kind] for kind in INPUTS}, settings)
        now, then = sections_of(settings, ["revision", "calendars"]), {"calendars": None, **then}
        same_policy = all(then[name] in (now[name], None) for name in now)
        delivery = Delivery(release, inputs)
        return delivery if same_policy else self.project.following_on(delivery)


def continued(folder: Path, month: str, overrides: Sequence[str]) -> Basis:
    """Go on from what was last stored for a release, or else from its latest revision.

    Once a later release is out, today's settings are that one's, and this one keeps its own.
    """
    state, revisions = WorkingState(folder, month), list_revisions(folder)
    own = [found for found in revisions if release_month(found.release) == month]
    keys = {name: key for name in ORDER if (key := state.key(name))}
    if own and not keys.keys() >= set(INPUTS):
        keys = restore_outputs(own[-1], state)
    keys = keys | state.latest(INPUTS)
    if own and any(release_month(found.release) > month for found in revisions):
        return Basis(_as_then(folder, *revision_settings(own[-1]), overrides), keys)
    return Basis(Project.open(folder, overrides), keys)


def repeated(
    folder: Path, month: str, overrides: Sequence[str], instance: dg.DagsterInstance, run_id: str
) -> Basis | None:
    """Start from an earlier run, unless that stopped before it had a snapshot."""
    run = instance.get_run_by_id(run_id)
    if run is None and len(run_id) >= _SHORT_ID:
        begun = [it for it in instance.get_run_ids() if it.startswith(run_id)]
        run = instance.get_run_by_id(begun[0]) if len(begun) == 1 else None
    if run is None or month_of(run) != month:
        raise InputError(f"rerun: {month} has no run {run_id}. Give an id as the UI shows it.")
    run_id = run.run_id
    state, path = WorkingState(folder, month), _record(folder, month, run_id)
    if path.exists():
        record = json.loads(path.read_text(encoding="utf-8"))
        keys = record["keys"] | {name: key for name in ORDER if (key := state.key(name, run_id))}
        if not keys.keys() >= set(INPUTS):
            return None
        file = None if record["file"] is None else base64.b64decode(record["file"])
        return Basis(_as_then(folder, record["settings"], file, overrides), keys)
    events = instance.all_logs(run_id, dg.DagsterEventType.ASSET_MATERIALIZATION)
    made = [event.asset_materialization for event in events if event.asset_materialization]
    if names := [it.metadata["revision"].value for it in made if "revision" in it.metadata]:
        revision = find_revision(folder, str(names[0]))
        project = _as_then(folder, *revision_settings(revision), overrides)
        return Basis(project, restore_outputs(revision, state))
    if made:
        raise InputError(
            f"Run {run_id} published nothing, and its snapshot has been cleared from "
            f"{working_folder(folder)}. Launch the release afresh."
        )
    parent = run.parent_run_id
    return repeated(folder, month, overrides, instance, parent) if parent else None


def month_of(run: dg.DagsterRun) -> str:
    """Return the partition of a run."""
    first = run.tags.get("dagster/asset_partition_range_start")
    month = run.tags.get("dagster/partition", first)
    if month is None or run.tags.get("dagster/asset_partition_range_end", month) != month:
        raise InputError("A run makes one release. Choose one partition for it.")
    return month


def _as_then(
    folder: Path, given: Mapping[str, Any], file: bytes | None, overrides: Sequence[str]
) -> Project:
    today = Project.open(folder)
    sections = {name: it for name, it in today.settings.given().items() if name not in _METHODS}
    sections |= {name: it for name, it in given.items() if name in _METHODS}
    snapshot = None if file is None else Snapshot("settings", SETTINGS_FILE, file)
    return replace(today, settings_file=snapshot).with_settings(sections, overrides)


def _record(folder: Path, month: str, run: str) -> Path:
    return working_folder(folder) / "outputs" / month / "runs" / f"{run}.json"

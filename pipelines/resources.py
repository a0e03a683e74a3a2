"""The resources of a release: its project, and the store between its assets."""

from collections.abc import Iterator
from getpass import getuser
from pathlib import Path

import dagster as dg

from trueup.assets.arrival import unattended
from trueup.assets.io_manager import OutputManager
from trueup.assets.run import Caller, Run
from trueup.assets.snapshots import Basis, continued, month_of, repeated
from trueup.errors import InputError
from trueup.pipelines.turns import in_turn, require_none_skipped
from trueup.project import Project
from trueup.project.delivery import INPUTS
from trueup.store.occupancy import in_use
from trueup.store.working import WorkingState


def release_resources(folder: Path, caller: Caller) -> dict[str, dg.ResourceDefinition]:
    """Define the resources for one project folder."""
    overrides = dg.Field(
        [str],
        default_value=[],
        description="Settings that override trueup.toml, such as model.transform=log.",
    )
    rerun = dg.Field(
        str,
        is_required=False,
        description="The id of a run whose snapshot and stored tables this one is to start from.",
    )
    by = dg.Field(str, default_value="", description="Who makes the draft; by default, the login.")
    reason = dg.Field(str, default_value="", description="Why there is a new revision.")

    @dg.resource(
        config_schema={"set": overrides, "rerun": rerun, "by": by, "reason": reason},
        description="The project and its settings.",
    )
    def run(context: dg.InitResourceContext) -> Iterator[Run | InputError]:
        own, instance, log = context.run, context.instance, context.log
        assert own is not None
        assert instance is not None
        assert log is not None

        def waiting() -> None:
            log.info("Waiting for another run: releases are made one by one, the earliest first.")
            caller.started("waiting")

        def prepared(skipped: list[str]) -> Run:
            basis, month = caller.basis or _basis(folder, context, own), month_of(own)
            if basis.project.settings.revision.looks_back:
                require_none_skipped(month, skipped)
            basis.save(month, own.run_id)
            by, reason = (context.resource_config[key].strip() for key in ("by", "reason"))
            if stale := _changed(basis, month):
                instance.add_run_tags(own.run_id, {"trueup/stale_files": ", ".join(stale)})
            return Run(basis, caller, by or _maker(own), reason, stale)

        with in_use(folder, own.run_id), in_turn(folder, instance, own, waiting) as skipped:
            try:
                made: Run | InputError = prepared(skipped)
            except InputError as error:
                # Dagster shows a resource's error as a stack trace, and a step's by its message.
                made = error
            yield made

    @dg.io_manager(required_resource_keys={"run"}, description="A DuckDB file for each output.")
    def store() -> OutputManager:
        return OutputManager()

    return {"run": run, "io_manager": store}


def _maker(run: dg.DagsterRun) -> str:
    if unattended(run):
        return "the schedule"
    try:
        return getuser()
    except (KeyError, OSError):  # A container's user may have no name.
        return "someone"


def _changed(basis: Basis, month: str) -> list[str]:
    try:
        return basis.changed_files(WorkingState(basis.project.folder, month))
    except InputError:  # A file that cannot be read is no concern of a rerun.
        return []


def _basis(folder: Path, context: dg.InitResourceContext, run: dg.DagsterRun) -> Basis:
    """Choose between an earlier run's snapshot, the latest stored tables and today's files."""
    assert context.instance is not None
    month, overrides = month_of(run), context.resource_config["set"]
    earlier = run.parent_run_id or context.resource_config.get("rerun")
    if earlier and (basis := repeated(folder, month, overrides, context.instance, earlier)):
        return basis
    selected = not run.asset_selection or dg.AssetKey(INPUTS[0]) in run.asset_selection
    if selected and "inputs" in (run.step_keys_to_execute or ["inputs"]):
        return Basis(Project.open(folder, overrides))
    return continued(folder, month, overrides)

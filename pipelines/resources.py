"""The resources of a release: its project, and the store between its assets."""

from collections.abc import Iterator
from pathlib import Path

import dagster as dg

from trueup.assets.io_manager import OutputManager
from trueup.assets.run import Caller, Run
from trueup.assets.snapshots import Basis, continued, month_of, repeated
from trueup.delivery import INPUTS
from trueup.errors import InputError
from trueup.pipelines.turns import in_turn, require_none_skipped
from trueup.project import Project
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

    @dg.resource(
        config_schema={"set": overrides, "rerun": rerun},
        description="The project and its settings.",
    )
    def run(context: dg.InitResourceContext) -> Iterator[Run]:
        own, instance, log = context.run, context.instance, context.log
        assert own is not None
        assert instance is not None
        assert log is not None

        def waiting() -> None:
            log.info("Waiting for another run: releases are made one by one, the earliest first.")
            caller.started("waiting")

        with in_use(folder, own.run_id), in_turn(folder, instance, own, waiting) as skipped:
            basis = caller.basis or _basis(folder, context, own)
            if basis.project.settings.revision.looks_back:
                require_none_skipped(month_of(own), skipped)
            if not caller.basis and (changed := _changed(basis, month_of(own))):
                log.warning(
                    f"This run reuses a stored snapshot, and {', '.join(changed)} changed since. "
                    "To use the files as they are now, launch the release afresh."
                )
                instance.add_run_tags(own.run_id, {"trueup/stale_files": ", ".join(changed)})
            basis.save(month_of(own), own.run_id)
            yield Run(basis, caller)

    @dg.io_manager(required_resource_keys={"run"}, description="A DuckDB file for each output.")
    def store() -> OutputManager:
        return OutputManager()

    return {"run": run, "io_manager": store}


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

"""The resources of a release: its project, and the store between its assets."""

from pathlib import Path

import dagster as dg

from trueup.assets.io_manager import OutputManager
from trueup.assets.run import Caller, Run
from trueup.project import Project


def release_resources(folder: Path, caller: Caller) -> dict[str, dg.ResourceDefinition]:
    """Define the resources for one project folder."""
    overrides = dg.Field(
        [str],
        default_value=[],
        description="Settings that override trueup.toml, such as model.transform=log.",
    )

    @dg.resource(config_schema={"set": overrides}, description="The project and its settings.")
    def run(context: dg.InitResourceContext) -> Run:
        return Run(Project.open(folder, context.resource_config["set"]), caller)

    @dg.io_manager(required_resource_keys={"run"}, description="A DuckDB file for each output.")
    def store() -> OutputManager:
        return OutputManager()

    return {"run": run, "io_manager": store}

"""Execute a job here, recorded as if the UI's code location had, so that the UI can repeat it.

Dagster has no public way to do both, so this leans on its internals.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import dagster as dg
from dagster._core.definitions.job_base import InMemoryJob
from dagster._core.execution.api import execute_run
from dagster._core.remote_origin import RemoteJobOrigin, RemoteRepositoryOrigin
from dagster._core.workspace.load import location_origin_from_module_name

MODULE = "trueup.pipelines.definitions"


def execute(
    job: dg.JobDefinition,
    instance: dg.DagsterInstance,
    month: str,
    config: Mapping[str, Any],
    assets: Sequence[str] | None,
) -> dg.JobExecutionResult:
    """Run one partition of a job, or of some of its assets."""
    location = location_origin_from_module_name(MODULE, None, None)
    run = instance.create_run_for_job(
        job,
        run_config=config,
        tags={**job.run_tags, **job.get_tags_for_partition_key(month, None)},
        asset_selection=frozenset(map(dg.AssetKey, assets)) if assets else None,
        remote_job_origin=RemoteJobOrigin(
            RemoteRepositoryOrigin(location, "__repository__"), job.name
        ),
    )
    return execute_run(InMemoryJob(job), run, instance, raise_on_error=False)

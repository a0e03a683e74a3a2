"""The graph of assets, and the job that runs it."""

from pathlib import Path

import dagster as dg

from trueup.assets.ingest import ingest_assets
from trueup.assets.revision import revision_asset
from trueup.assets.run import Caller
from trueup.assets.stages import stage_asset
from trueup.errors import InputError
from trueup.pipelines.partitions import release_partitions
from trueup.pipelines.resources import release_resources
from trueup.pipelines.schedule import release_schedule
from trueup.pipelines.sensor import delivery_sensor
from trueup.project import Delivery, Project
from trueup.settings import Settings
from trueup.stages.release import STAGES

JOB = "release"


def project_definitions(folder: Path, delivery: Delivery | None, caller: Caller) -> dg.Definitions:
    """Define the release of a project, with partitions that cover `delivery`."""
    partitions = release_partitions(delivery)
    try:
        today = Project.open(folder).settings
    except InputError:  # A run reports it.
        today = Settings()
    return dg.Definitions(
        assets=[
            ingest_assets(partitions, delivery, today),
            *(stage_asset(stage, partitions, today) for stage in STAGES),
            revision_asset(partitions),
        ],
        jobs=[dg.define_asset_job(JOB, description="From a project's files to a revision.")],
        schedules=[release_schedule(folder, JOB, partitions)],
        sensors=[delivery_sensor(folder, JOB, partitions)],
        resources=release_resources(folder, caller),
        # A process for each step would spend longer importing than working.
        executor=dg.in_process_executor,
    )

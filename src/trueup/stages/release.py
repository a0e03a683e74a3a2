"""The stages of a release, in order."""

import pandas as pd

from trueup.settings import Settings
from trueup.stages import (
    adjust,
    benchmark,
    joint_models,
    models,
    post_adjust,
    publish,
    reconcile,
    shares,
    standard_errors,
)
from trueup.stages.stage import Stage, Tables
from trueup.stages.workers import Workers

STAGES: tuple[Stage, ...] = tuple(
    module.STAGE
    for module in (
        standard_errors,
        models,
        joint_models,
        benchmark,
        reconcile,
        adjust,
        post_adjust,
        publish,
        shares,
    )
)


def run_stages(
    tables: Tables, settings: Settings, workers: Workers, until: str | None = None
) -> dict[str, pd.DataFrame]:
    """Run the stages on clean inputs, up to and including one. Return every table."""
    made = dict(tables)
    for stage in STAGES:
        made |= stage.run(made, settings, workers)
        if stage.name == until:
            break
    return made

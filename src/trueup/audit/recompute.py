"""Work a release's figures out again, in memory."""

import platform
from importlib.metadata import version

import pandas as pd

from trueup.settings import Settings
from trueup.stages import models
from trueup.stages.release import STAGES
from trueup.stages.stage import Tables
from trueup.stages.workers import Workers

CALCULATING = ("trueup", "numpy", "scipy", "numba", "pandas", "clarabel")
"""The packages whose version can change a figure."""
KEYS = ["series", "period"]


def installed_versions() -> dict[str, str]:
    """Return the versions that a release records."""
    packages = (*CALCULATING, "duckdb", "dagster", "great-expectations")
    return {"python": platform.python_version()} | {name: version(name) for name in packages}


def changed_versions(before: dict[str, str], after: dict[str, str]) -> list[str]:
    """Word the differences that could change a figure."""
    return [
        f"{name} {before.get(name, '?')} -> {after.get(name, '?')}"
        for name in ("python", *CALCULATING)
        if before.get(name) != after.get(name)
    ]


def recompute(inputs: Tables, settings: Settings, workers: Workers) -> dict[str, pd.DataFrame]:
    """Return the stages' tables. The models' diagnostics, which decide no figure, are skipped."""
    made = dict(inputs)
    for stage in STAGES:
        made |= (models.fit_models if stage is models.STAGE else stage.run)(made, settings, workers)
    return made

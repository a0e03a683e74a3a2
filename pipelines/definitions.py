"""What Dagster loads: the project in `TRUEUP_PROJECT`, or else the one that `trueup demo` makes."""

import os
from pathlib import Path

import dagster as dg

from trueup.assets.run import Caller
from trueup.errors import InputError
from trueup.pipelines.job import project_definitions
from trueup.project import Project


@dg.definitions
def definitions() -> dg.Definitions:
    """Define the release. Files that cannot be read fail a run, and do not hide the graph."""
    folder = Path(os.environ.get("TRUEUP_PROJECT", "demo")).absolute()
    try:
        delivery = Project.open(folder).deliver()
    except InputError:
        delivery = None
    return project_definitions(folder, delivery, Caller())

"""Take seasonal and calendar effects out of every series."""

from trueup.stages.adjust.advice import Advice, ModelledSeries, advise, model_members
from trueup.stages.adjust.run import compute, tasks_of
from trueup.stages.data.tables import CELL, TableSpec, columns_of
from trueup.stages.graph import Stage
from trueup.stages.models import EFFECTS, SEASON_TESTS, ModelRecord

__all__ = ["STAGE", "Advice", "ModelledSeries", "advise", "model_members", "tasks_of"]

STAGE = Stage(
    name="adjusted",
    description="The reconciled series, seasonally adjusted.",
    reads="estimates previous aggregates reconciled error_correlations",
    sections=("adjust", "model", "revision"),
    compute=compute,
    tables=(
        TableSpec(
            "adjusted",
            "The seasonally adjusted series, before they are made to add up.",
            f"{CELL} value se change_se trend blank:bool indirect:bool forced:bool",
            keys="series period",
            lineage={
                "blank": "reconciled.blank",
                "*": "reconciled.value reconciled.se aggregates.weight",
            },
        ),
        TableSpec(
            "adjustment_models",
            "The model that seasonally adjusted each series.",
            f"{columns_of(ModelRecord)} advised:str advised_by:str",
        ),
        TableSpec(
            "aggregation_advice",
            "Whether each advised total is adjusted directly or summed, and why.",
            columns_of(Advice),
        ),
        TableSpec(
            "adjustment_regression_effects", "Those models' calendar effects and outliers.", EFFECTS
        ),
        TableSpec(
            "adjustment_periodic_tests",
            "The tests for a volatile season in the reconciled series.",
            SEASON_TESTS,
        ),
    ),
)

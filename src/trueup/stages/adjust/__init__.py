"""Take seasonal and calendar effects out of every series."""

from trueup.stages.adjust.advice import Advice, ModelledSeries, advise, model_members
from trueup.stages.adjust.errors import carry, measure
from trueup.stages.adjust.methods import adjust_series
from trueup.stages.adjust.quality import GRADES, Quality, judged
from trueup.stages.adjust.run import compute
from trueup.stages.adjust.task import AdjustedSeries, Task, X13Model, tasks_of
from trueup.stages.data.replicates import ADJUSTED_PARTS
from trueup.stages.data.tables import CELL, TableSpec, columns_of
from trueup.stages.graph import Stage
from trueup.stages.models import EFFECTS, SEASON_TESTS, ModelRecord

__all__ = [
    "GRADES",
    "STAGE",
    "AdjustedSeries",
    "Advice",
    "ModelledSeries",
    "Quality",
    "Task",
    "adjust_series",
    "advise",
    "judged",
    "model_members",
    "tasks_of",
]

STAGE = Stage(
    name="adjusted",
    description="The reconciled series, seasonally adjusted.",
    reads="estimates compositions holidays previous aggregates reconciled "
    "suppressions guarded_totals "
    "previous_adjustment_models previous_adjustment_regression_effects previous_x13_models "
    "previous_factors previous_adjustment_settings "
    "held held_adjustment_models held_adjustment_regression_effects held_x13_models",
    sections=("adjust", "model", "revision", "uncertainty"),
    compute=compute,
    carries=("reconciled",),
    carry=carry,
    measure=measure,
    tables=(
        TableSpec(
            "adjusted",
            "The seasonally adjusted series, before they are made to add up.",
            f"{CELL} value se change_se trend blank:bool indirect:bool forced:bool "
            + ADJUSTED_PARTS,
            keys="series period",
            cells="own cell",
            lineage={
                "blank": "reconciled.blank protected.reason",
                "*": "reconciled.value reconciled.se aggregates.weight",
            },
        ),
        TableSpec(
            "adjustment_models",
            "The model that seasonally adjusted each series.",
            f"{columns_of(ModelRecord)} advised:str advised_by:str",
            cells="own cell",
        ),
        TableSpec(
            "aggregation_advice",
            "Whether each advised total is adjusted directly or summed, and why.",
            columns_of(Advice),
            cells="published",
        ),
        TableSpec(
            "adjustment_regression_effects",
            "Those models' calendar effects and outliers.",
            EFFECTS,
            cells="own cell",
        ),
        TableSpec(
            "adjustment_periodic_tests",
            "The tests for a volatile season in the reconciled series.",
            SEASON_TESTS,
            cells="own cell",
        ),
        TableSpec(
            "calendar_adjusted",
            "The reconciled series without their calendar effects alone, adding up.",
            f"{CELL} value se blank:bool",
            cells="own cell",
        ),
        TableSpec(
            "factors",
            "What divides each figure to adjust it, or else is taken from it, to a year ahead. "
            "One that is `forward` was fixed by an earlier release. `se` is the model's, in logs "
            "if the factor is multiplicative.",
            f"{CELL} factor seasonal calendar multiplicative:bool projected:bool forward:bool se",
            cells="own cell",
        ),
        TableSpec(
            "adjustment_quality",
            "Tests of each adjustment, and its grade.",
            columns_of(Quality),
            cells="own cell",
        ),
        TableSpec(
            "x13_models", "What X-13 chose for each series.", columns_of(X13Model), cells="own cell"
        ),
        TableSpec(
            "adjustment_settings",
            "The chosen `adjust` settings, as JSON.",
            "json:str",
            cells="published",
        ),
    ),
)

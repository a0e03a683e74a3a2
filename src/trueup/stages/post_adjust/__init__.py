"""Make seasonally adjusted series, and their trends, add up again."""

from trueup.stages.data.replicates import ADJUSTED_PARTS
from trueup.stages.data.tables import CELL, TableSpec
from trueup.stages.graph import Stage
from trueup.stages.post_adjust.errors import carry, measure
from trueup.stages.post_adjust.run import PRORATION, compute, relative
from trueup.stages.post_adjust.table import AdjustedTable

__all__ = ["PRORATION", "STAGE", "AdjustedTable", "relative"]

STAGE = Stage(
    name="post_adjusted",
    description="The seasonally adjusted series, adding up again.",
    reads="estimates corrections previous aggregates reconciled reopened suppressions adjusted "
    "factors "
    "previous_post_adjusted previous_agreed_benchmarks previous_published",
    sections=("post_adjust", "adjust", "revision", "uncertainty"),
    compute=compute,
    carries=("adjusted",),
    carry=carry,
    measure=measure,
    tables=(
        TableSpec(
            "post_adjusted",
            "The seasonally adjusted series, adding up.",
            f"{CELL} value se change_se trend blank:bool {ADJUSTED_PARTS}",
            keys="series period",
            cells="own cell",
            lineage={
                "blank": "adjusted.blank",
                "*": "adjusted.value adjusted.se adjusted.trend reconciled.value aggregates.weight",
            },
        ),
        TableSpec(
            "post_adjustment_quality",
            "Six measures of post-adjustment's changes, against proration's.",
            "measure:str value proration relative",
            cells="published",
        ),
        TableSpec(
            "adjusted_window_shifts",
            "How far the revision window keeps each adjusted figure from its newest estimate.",
            f"{CELL} shift",
            cells="own series",
        ),
        TableSpec(
            "reversed_movements",
            "Movements whose sign post-adjustment reversed.",
            f"{CELL} before after",
            cells="own cell",
        ),
    ),
)

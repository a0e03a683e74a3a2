"""The figures that leave the office, with their movements and flags."""

from trueup.stages.data.replicates import ADJUSTED_PARTS
from trueup.stages.data.tables import CELL, Presentation, TableSpec, columns_of
from trueup.stages.graph import Stage
from trueup.stages.publish.rounding import Gap
from trueup.stages.publish.run import compute, movements

__all__ = ["STAGE", "movements"]

STAGE = Stage(
    name="published",
    description="The figures that may be published, with their flags.",
    reads="estimates estimates_remarks suppressions guarded_totals corrections "
    "previous aggregates standard_errors benchmark_fit "
    "reconciled reopened agreed_benchmarks adjusted post_adjusted remarks "
    "previous_published",
    sections=("publish", "adjust", "revision"),
    compute=compute,
    tables=(
        TableSpec(
            "published",
            "The published figures.",
            f"{CELL} estimate se seasonally_adjusted seasonally_adjusted_se trend flags:str",
            keys="series period",
            public=True,
            presentation=Presentation(noun="estimate"),
            lineage={
                "estimate": "reconciled.value protected.reason",
                "se": "reconciled.se protected.reason",
                "seasonally_adjusted": "post_adjusted.value protected.reason",
                "seasonally_adjusted_se": "post_adjusted.se protected.reason",
                "trend": "post_adjusted.trend protected.reason",
                "*": "standard_errors.imputed protected.reason",
            },
        ),
        TableSpec(
            "movements",
            "The published figures' changes, with their standard errors.",
            f"{CELL} change change_se annual_change annual_change_se seasonally_adjusted_change "
            "seasonally_adjusted_change_se",
            public=True,
            presentation=Presentation(noun="change"),
        ),
        TableSpec(
            "adjusted_errors",
            "The two parts of the standard error of each adjusted figure and of its change: the "
            "survey's, and the doubt about the seasonal. Their squares add up to its square.",
            f"{CELL} {ADJUSTED_PARTS}",
            public=True,
            presentation=Presentation(noun="survey_se"),
        ),
        TableSpec(
            "rounding_gaps",
            "Sums that rounding could not keep.",
            columns_of(Gap),
            cells="published",
        ),
    ),
)

"""The published levels as shares and rates, with their errors."""

from trueup.stages.data.tables import Presentation, TableSpec
from trueup.stages.graph import Stage
from trueup.stages.shares.run import compute

STAGE = Stage(
    name="shares",
    description="Each composition's shares and rates, with intervals between zero and one.",
    reads="compositions reconciled guarded_totals post_adjusted published",
    sections=("shares", "disclosure", "uncertainty"),
    compute=compute,
    carries=("reconciled", "post_adjusted"),
    tables=(
        TableSpec(
            "shares",
            "Each part's published share of its composition.",
            "composition:str part:str period:str share se lower upper seasonally_adjusted "
            "seasonally_adjusted_se",
            keys="part period",
            public=True,
            presentation=Presentation(noun="share", unit="percent", scale=100, decimals=1),
            lineage={
                "composition": "estimates.series",
                "part": "estimates.series",
                "share": "reconciled.value published.estimate",
                "seasonally_adjusted": "post_adjusted.value published.estimate",
                "*": "reconciled.value reconciled.se post_adjusted.value",
            },
        ),
        TableSpec(
            "rates",
            "The published rates between parts.",
            "composition:str rate:str period:str value se lower upper seasonally_adjusted "
            "seasonally_adjusted_se",
            public=True,
            keys="rate period",
            presentation=Presentation(noun="rate", unit="percent", scale=100, decimals=1),
        ),
        TableSpec(
            "adjusted_shares",
            "The seasonally adjusted shares and rates, with their errors and intervals.",
            "composition:str name:str period:str value se lower upper",
            public=True,
            presentation=Presentation(repeats="shares rates"),
        ),
    ),
)

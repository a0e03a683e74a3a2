"""Take the breaks out of the survey and its benchmarks."""

from trueup.stages.data.tables import CELL, TableSpec, columns_of
from trueup.stages.graph import Stage
from trueup.stages.link.run import compute
from trueup.stages.link.series import Measured

STAGE = Stage(
    name="linked",
    description="The series whose survey or benchmarks have a break, made continuous.",
    reads="estimates holidays previous benchmarks aggregates standard_errors total_sources "
    "previous_survey_breaks",
    sections=("model.breaks", "benchmark.breaks", "revision.breaks"),
    compute=compute,
    tables=(
        TableSpec(
            "linked",
            "The estimates or benchmarks of series with a break, times `factor` plus `shift`.",
            f"{CELL} input:str value se factor shift",
            keys="series period input",
            cells="own series",
            lineage={"*": "standard_errors.value standard_errors.se benchmarks.value"},
        ),
        TableSpec(
            "survey_breaks",
            "Each break's ratio, new over old, or else its shift, and what measured it.",
            columns_of(Measured),
            cells="own series",
        ),
        TableSpec(
            "link_errors",
            "What a standard error in a break's size does to a series before benchmarking, and "
            "the part that is `shared` with other series.",
            f"{CELL} survey_break:str error shared",
            cells="own series",
        ),
    ),
)

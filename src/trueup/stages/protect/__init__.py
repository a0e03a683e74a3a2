"""Choose the figures to withhold, so that no secret can be worked out from the others.

It comes before seasonal adjustment, which is then shown only what will be published. So neither an
adjusted figure nor anything derived later can tell a reader more than the estimates do.
"""

from trueup.stages.data.tables import CELL, TableSpec
from trueup.stages.graph import Stage
from trueup.stages.protect.contributors import Sensitivity
from trueup.stages.protect.run import compute
from trueup.stages.protect.secrets import PRIMARY, SECRET
from trueup.stages.protect.table import Table

__all__ = ["PRIMARY", "SECRET", "STAGE", "Sensitivity", "Table"]

STAGE = Stage(
    name="protected",
    description="The secrets, and the further figures that are withheld to protect them.",
    reads="estimates largest_units marked_totals compositions earlier_cells earlier_aggregates "
    "last_release benchmarks aggregates standard_errors reconciled disaggregation_models",
    sections=("disclosure", "publish", "backcast", "joint", "benchmark.spans"),
    compute=compute,
    tables=(
        TableSpec(
            "suppressions",
            "Each withheld figure and the reason, the bounds that a reader can put on it, and the "
            "guess that a reader's own model would make.",
            f"{CELL} reason:str protects:str group:int surveyed:bool exposed:bool value lower "
            "upper exact:bool guess guess_se",
            keys="series period",
            cells="own series",
            lineage={"*": "reconciled.value estimates.value aggregates.weight"},
        ),
        TableSpec(
            "guarded_totals",
            "Each total in the periods in which a surveyed part of it is withheld, and the step to "
            "which the logarithms of its standard errors are rounded.",
            f"{CELL} step",
            keys="series period",
            cells="published",
            private="step",
        ),
    ),
)

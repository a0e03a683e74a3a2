"""Compare the release with what was expected, and with the one before."""

from trueup.stages.data.tables import CELL, TableSpec
from trueup.stages.data.view import on_linked_survey
from trueup.stages.graph import Stage
from trueup.stages.surprises.run import compute

STAGE = Stage(
    name="surprises",
    description="What was not expected, ranked by its effect on the totals.",
    reads="estimates corrections last_release aggregates standard_errors models "
    "regression_effects regressors benchmark_fit reconciled adjusted "
    "adjustment_regression_effects post_adjusted linked covariate_links covariate_shocks",
    sections=(),
    compute=on_linked_survey(compute),
    warns_of_closed_periods=True,  # It tells of inputs that have changed there.
    tables=(
        TableSpec(
            "surprises",
            "What was not expected. `effect` is its size as a share of the top total.",
            f"rank:int {CELL} kind:str effect grave:bool accepted:bool message:str quotes:str",
            keys="series period kind",
            cells="with parts",
            lineage={"*": "standard_errors.value reconciled.value post_adjusted.value"},
        ),
        TableSpec(
            "expectations",
            "Each latest estimate beside its forecast, and its change after each later stage.",
            f"{CELL} value expected se survey_change reconciled_change direct_change "
            "indirect_change adjusted_change",
            cells="with parts",
        ),
    ),
)

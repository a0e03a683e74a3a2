"""Give every estimate a standard error."""

from trueup.stages.data.tables import CELL, TableSpec, columns_of
from trueup.stages.graph import Stage
from trueup.stages.standard_errors.imputation import Candidate, Function, SetAside
from trueup.stages.standard_errors.run import compute

STAGE = Stage(
    name="standard_errors",
    description="The estimates, with missing standard errors imputed.",
    reads="estimates rotation_groups design_covariances aggregates",
    sections=("standard_errors", "nowcast"),
    compute=compute,
    tables=(
        TableSpec(
            "standard_errors",
            "The estimates, with missing standard errors imputed.",
            f"{CELL} value se imputed:bool",
            keys="series period",
            cells="own series",
            lineage={
                "value": "estimates.value",
                "imputed": "estimates.se",
                "*": "estimates.value estimates.se",
            },
        ),
        TableSpec(
            "variance_functions",
            "Each series' function for imputing standard errors.",
            columns_of(Function),
            cells="own series",
        ),
        TableSpec(
            "variance_function_candidates",
            "Each form of variance function that was tried.",
            columns_of(Candidate),
            cells="own series",
        ),
        TableSpec(
            "standard_errors_set_aside",
            "Given standard errors that were left out of a function's fit.",
            columns_of(SetAside),
            cells="own series",
        ),
        TableSpec(
            "rotation_bias",
            "Each wave's bias against the mean of all rotation groups.",
            "series:str wave:int scale:str bias se",
            cells="own series",
        ),
    ),
)

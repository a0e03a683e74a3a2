"""Give every estimate a standard error."""

import pandas as pd

from trueup.settings import Settings
from trueup.stages.data.hierarchy import Hierarchy
from trueup.stages.data.tables import CELL, Tables, TableSpec, columns_of
from trueup.stages.graph import Stage
from trueup.stages.standard_errors.imputation import Candidate, Function, SetAside
from trueup.stages.standard_errors.run import compute
from trueup.stages.standard_errors.totals import total_sources

STAGE = Stage(
    name="standard_errors",
    description="The estimates, with missing standard errors imputed.",
    reads="estimates rotation_groups design_covariances aggregates",
    sections=("standard_errors", "nowcast", "reconcile.roles"),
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
            "total_sources",
            "Whether each supplied total is the `sum` of its parts' sample, such a sum that is "
            "`calibrated`, a `census` or another `survey`. `variance_ratio` is a sum's given "
            "variance over its parts' together.",
            "series:str by:str source:str first_period:str last_period:str variance_ratio",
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


def as_given(
    tables: Tables, estimates: pd.DataFrame, settings: Settings
) -> dict[str, pd.DataFrame]:
    """Return what later stages need of this one, for estimates that are to have nothing imputed."""
    rows = total_sources(estimates, Hierarchy.of(tables["aggregates"]), settings.reconcile)
    (declared,) = (table for table in STAGE.tables if table.name == "total_sources")
    return {"standard_errors": estimates, "total_sources": declared.of(list(rows))}

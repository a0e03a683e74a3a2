"""Sharpen the survey's signals with related series, such as tax records."""

from trueup.stages.data.pooled import CORRELATIONS
from trueup.stages.data.tables import CELL, ERRORS, TableSpec
from trueup.stages.data.view import on_linked_survey
from trueup.stages.graph import Stage
from trueup.stages.informed.errors import carry, measure
from trueup.stages.informed.forecasts import review
from trueup.stages.informed.run import compute

_PAIR = "series:str covariate:str"

STAGE = Stage(
    name="informed",
    description="Signals that covariates have sharpened, if any.",
    reads="covariates estimates standard_errors linked benchmarks aggregates total_sources "
    "compositions rotation_groups design_covariances signal signal_forecasts models "
    "regression_effects regressors model_shocks joint_models pooled_errors area_models previous "
    "previous_covariate_links previous_covariate_parameters",
    sections=("model", "benchmark.spans", "revision", "uncertainty"),
    compute=on_linked_survey(compute),
    carries=("joint_models",),
    carry=on_linked_survey(carry),
    measure=on_linked_survey(measure),
    review=on_linked_survey(review),
    tables=(
        TableSpec(
            "informed",
            "Each signal that a covariate has moved, and what it was `before`.",
            f"{CELL} value se before before_se",
            keys="series period",
            cells="own series",
            lineage={"*": "joint_models.value models.value standard_errors.value"},
        ),
        TableSpec(
            "informed_errors",
            "The working errors of the signals that have covariates of their own.",
            f"{CELL} se {' '.join(CORRELATIONS)}",
            cells="own series",
        ),
        TableSpec(
            "covariate_links",
            "Each covariate's `place` among its series', its `lead` and its `weight`. "
            "`error_ratio` is the latest figure's working error with it, over that without it.",
            f"{_PAIR} place:int lead:int weight log_factor error_ratio confidential:bool",
            cells="own series",
            private_where="confidential",
        ),
        TableSpec(
            "covariate_parameters",
            "The variances of each member of a series' model, and its links to each `source`. "
            "An empty `covariate` is the series itself, and a variance's `se` is that of its log.",
            f"{_PAIR} source:str part:str value se confidential:bool",
            cells="own series",
            private_where="confidential",
        ),
        TableSpec(
            "covariate_shocks",
            "The jumps in a series or in its covariates, and whether each was `passed_on`.",
            f"{_PAIR} period:str kind:str passed_on:bool deviation chance confidential:bool",
            cells="own series",
            private_where="confidential",
        ),
        TableSpec(
            "covariate_effects",
            "What each covariate added to a signal. It was given for the series `through`.",
            f"{_PAIR} through:str period:str contribution confidential:bool",
            cells="own series",
            private_where="confidential",
        ),
        TableSpec(
            "informed_forecasts",
            "The signals that covariates have moved, beyond each series' end.",
            f"{CELL} value {ERRORS}",
            cells="own series",
        ),
    ),
)

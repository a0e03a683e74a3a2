"""Make the series add up, keeping their benchmarks."""

from trueup.stages.data.reopening import REOPENED
from trueup.stages.data.tables import CELL, ERRORS, TableSpec, columns_of
from trueup.stages.data.view import on_linked_survey
from trueup.stages.graph import Stage
from trueup.stages.reconcile.capacity import require_room
from trueup.stages.reconcile.errors import carry, measure
from trueup.stages.reconcile.run import compute
from trueup.stages.reconcile.split import SplitModel

__all__ = ["STAGE", "require_room"]

STAGE = Stage(
    name="reconciled",
    description="The whole table, adding up across the classification.",
    reads="estimates corrections previous benchmarks aggregates standard_errors models signal "
    "regression_effects regressors model_shocks joint_models area_models benchmarked benchmark_fit "
    "benchmark_parameters bias_drifts implied_benchmarks benchmark_holds "
    "unsmoothed_totals pooled_errors linked link_errors total_sources shared_bias own_biases "
    "previous_reconciled previous_agreed_benchmarks previous_deferred_benchmarks "
    "previous_published previous_corrections informed informed_errors covariates",
    sections=(
        "model",
        "benchmark",
        "reconcile",
        "disaggregate",
        "backcast",
        "publish",
        "revision",
        "uncertainty",
    ),
    compute=on_linked_survey(compute),
    carries=("benchmarked",),
    carry=on_linked_survey(carry),
    measure=on_linked_survey(measure),
    tables=(
        TableSpec(
            "reconciled",
            "The whole table, adding up. It holds estimates of suppressed cells.",
            f"{CELL} value {ERRORS} blank:bool",
            keys="series period",
            cells="own cell",
            lineage={
                "blank": "estimates.value aggregates.part",
                "*": "benchmarked.value standard_errors.value standard_errors.se models.se "
                "joint_models.se benchmarks.value benchmarks.se aggregates.weight",
            },
        ),
        TableSpec(
            "agreed_benchmarks",
            "Binding benchmarks, before and after they were made to add up.",
            f"{CELL} kind:str first_period:str last_period:str benchmark agreed",
            cells="own series",
        ),
        TableSpec(
            "roles",
            "Each series' role in reconciliation, and the reason.",
            "series:str role:str reason:str",
            cells="published",
        ),
        TableSpec(
            "disaggregation_models",
            "How each part without estimates was split from its total.",
            columns_of(SplitModel),
            cells="own series",
        ),
        TableSpec(
            "window_shifts",
            "How far the revision window keeps each figure from its newest estimate.",
            f"{CELL} shift",
            cells="own series",
        ),
        TableSpec(
            "deferred_benchmarks",
            "Benchmarks that the revision window kept from being met.",
            f"{CELL} benchmark published",
            cells="own cell",
        ),
        REOPENED,
    ),
)

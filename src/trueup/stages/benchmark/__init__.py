"""Bring each series into line with its benchmarks."""

from trueup.core.benchmarking.accuracy import BindingCosts
from trueup.stages.benchmark.bias_errors import benchmark_draws
from trueup.stages.benchmark.errors import carry, measure
from trueup.stages.benchmark.implied import as_benchmarked
from trueup.stages.benchmark.plans import NOMINAL_CV, Plan, make_plans, needs_models
from trueup.stages.benchmark.posteriors import StoredSeries, stored_posteriors, stored_series
from trueup.stages.benchmark.results import fit_columns, fit_table
from trueup.stages.benchmark.run import compute
from trueup.stages.benchmark.solution import solve
from trueup.stages.data.tables import CELL, ERRORS, TableSpec
from trueup.stages.data.view import on_linked_survey
from trueup.stages.graph import Stage

__all__ = [
    "NOMINAL_CV",
    "STAGE",
    "Plan",
    "StoredSeries",
    "as_benchmarked",
    "benchmark_draws",
    "fit_columns",
    "fit_table",
    "make_plans",
    "needs_models",
    "solve",
    "stored_posteriors",
    "stored_series",
]

STAGE = Stage(
    name="benchmarked",
    description="Each series, brought into line with its benchmarks.",
    reads="estimates benchmarks aggregates standard_errors models regression_effects "
    "regressors model_shocks joint_models pooled_errors linked link_errors compositions "
    "rotation_groups design_covariances signal total_sources informed informed_errors covariates",
    sections=("benchmark", "model", "uncertainty", "reconcile.kind"),
    compute=on_linked_survey(compute),
    carries=("informed",),
    carry=on_linked_survey(carry),
    measure=on_linked_survey(measure),
    tables=(
        TableSpec(
            "benchmarked",
            "Each series, brought into line with its benchmarks.",
            f"{CELL} value {ERRORS}",
            keys="series period",
            cells="own series",
            lineage={
                "*": "standard_errors.value standard_errors.se models.value models.se "
                "joint_models.value informed.value benchmarks.value benchmarks.se"
            },
        ),
        TableSpec(
            "benchmark_fit",
            "Each benchmark, beside the series before and after.",
            f"{CELL} kind:str first_period:str last_period:str benchmark benchmark_se "
            "binding:bool before after z",
            cells="own series",
        ),
        TableSpec(
            "benchmark_methods",
            "Each series' benchmarking method.",
            "series:str method:str form:str fallback:str",
            cells="published",
        ),
        TableSpec(
            "benchmark_parameters",
            "What each series' benchmarking estimated or assumed.",
            "series:str name:str value se",
            cells="own series",
        ),
        TableSpec(
            "binding_costs",
            "What it costs in precision to meet benchmarks that have errors.",
            f"{CELL} {' '.join(BindingCosts._fields)}",
            cells="own series",
        ),
        TableSpec(
            "benchmarked_filtered",
            "The single-step method's real-time estimates.",
            f"{CELL} value se",
            cells="own series",
        ),
        TableSpec(
            "bias_drifts",
            "The variance that each series' bias was taken to gain each period.",
            "series:str drift",
            cells="own series",
        ),
        TableSpec(
            "shared_bias",
            "The factor by which the bias that a series shares with others was taken out of it.",
            f"{CELL} factor",
            cells="own series",
        ),
        TableSpec(
            "bias_variances",
            "For the series under a total, the variances of the bias that the `family` shares, of "
            "the `rest` of a series' bias, and of an `other` survey's: at first, and per period.",
            "series:str part:str level drift",
            cells="own series",
        ),
        TableSpec(
            "own_biases",
            "The same for the part of each series' bias that it does not share.",
            "series:str level drift",
            cells="own series",
        ),
        TableSpec(
            "implied_benchmarks",
            "Benchmarks that a total to be disaggregated takes from its parts'.",
            f"{CELL} value se alterability file:str row:int",
            cells="own series",
        ),
        TableSpec(
            "benchmark_holds",
            "Series that fixed periods or bounds have moved, as they were before each.",
            f"{CELL} before_holds before_bounds",
            cells="own series",
        ),
        TableSpec(
            "unsmoothed_totals",
            "Supplied totals, benchmarked without smoothing, for use if they are evidence.",
            f"{CELL} value before_holds before_bounds",
            cells="own series",
        ),
    ),
)

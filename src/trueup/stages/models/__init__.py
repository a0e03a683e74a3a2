"""Model each series, and take its sampling error out."""

from trueup.core.models.error_search import Order
from trueup.core.models.review import COLUMNS
from trueup.stages.data.tables import CELL, ERRORS, TableSpec, columns_of
from trueup.stages.data.view import on_linked_survey
from trueup.stages.graph import Stage
from trueup.stages.models.cells import YEARLY_CHANGE, as_cell, cell_scale, chosen_form
from trueup.stages.models.choice import (
    LOST,
    Choice,
    Inherited,
    choose_model,
    filter_remarks,
    model_search,
    prepare_engine,
)
from trueup.stages.models.effects import calendar_menu
from trueup.stages.models.policy import (
    PROVISIONAL,
    form_of,
    held_models,
    inherited_models,
    kept_table,
    reidentified,
)
from trueup.stages.models.published import from_published
from trueup.stages.models.records import (
    EFFECTS,
    SEASON_TESTS,
    ModelRecord,
    StoredModels,
    effect_row,
    effect_rows,
    season_test_rows,
)
from trueup.stages.models.review import model_components, review_models
from trueup.stages.models.run import compute
from trueup.stages.models.survey_error import own_errors

__all__ = [
    "EFFECTS",
    "LOST",
    "PROVISIONAL",
    "SEASON_TESTS",
    "STAGE",
    "YEARLY_CHANGE",
    "Choice",
    "Inherited",
    "ModelRecord",
    "StoredModels",
    "as_cell",
    "calendar_menu",
    "cell_scale",
    "choose_model",
    "chosen_form",
    "effect_row",
    "effect_rows",
    "filter_remarks",
    "form_of",
    "from_published",
    "held_models",
    "inherited_models",
    "kept_table",
    "model_components",
    "model_search",
    "own_errors",
    "prepare_engine",
    "reidentified",
    "season_test_rows",
]

STAGE = Stage(
    name="models",
    description="A structural model of each series, which parts its signal from survey error.",
    reads="estimates rotation_groups design_covariances holidays previous benchmarks "
    "aggregates standard_errors linked "
    "previous_models previous_regression_effects held held_models held_regression_effects",
    sections=("model", "benchmark.spans", "revision"),
    compute=on_linked_survey(compute),
    review=on_linked_survey(review_models),
    tables=(
        TableSpec(
            "signal",
            "Each series without its sampling error.",
            f"{CELL} value {ERRORS}",
            keys="series period",
            cells="own series",
            lineage={
                "*": "standard_errors.value standard_errors.se benchmarks.value benchmarks.se"
            },
        ),
        TableSpec(
            "models",
            "Each series' structural model.",
            columns_of(ModelRecord),
            cells="own series",
            quoting="error_ar error_ma periodic_variances cautious_variances",
        ),
        TableSpec(
            "regression_effects",
            "The models' calendar effects, outliers and regressors.",
            EFFECTS,
            cells="own series",
        ),
        TableSpec(
            "regressors",
            "The values of the user's own regressors, and under no series those of a calendar.",
            "series:str name:str period:str value",
            cells="published",
        ),
        TableSpec(
            "model_shocks",
            "The extra standard deviation, on the model's scale, of each outlier that is in doubt, "
            "and of each turbulent period.",
            f"{CELL} kind:str deviation",
            cells="own series",
        ),
        TableSpec(
            "periodic_tests",
            "The tests for a month or quarter with a variance of its own.",
            SEASON_TESTS,
            cells="own series",
        ),
        TableSpec(
            "error_orders",
            "The survey-error processes that an order search tried.",
            f"series:str {columns_of(Order)} error_ar:str error_ma:str loglikelihood aic bic",
            cells="own series",
            quoting="error_ar error_ma",
        ),
        TableSpec(
            "design_correlations",
            "Each series' error autocorrelations by the design, and as modelled.",
            "series:str source:str lag:int correlation modelled",
            cells="own series",
        ),
        TableSpec(
            "model_settings", "The chosen model settings, as JSON.", "json:str", cells="published"
        ),
        TableSpec(
            "components",
            "The smoothed components, on the model's scale.",
            f"{CELL} {' '.join(COLUMNS['components'])}",
            cells="own series",
        ),
        TableSpec(
            "filtered",
            "The signal and components given only the data up to each period.",
            f"{CELL} {' '.join(COLUMNS['filtered'])}",
            cells="own series",
        ),
        TableSpec(
            "signal_forecasts",
            "The signal and components beyond each series' end.",
            f"{CELL} {' '.join(COLUMNS['forecasts'])}",
            cells="own series",
        ),
        TableSpec(
            "residuals",
            "One-step errors, auxiliary residuals and the simulation envelope.",
            f"{CELL} {' '.join(COLUMNS['residuals'])}",
            cells="own series",
        ),
        TableSpec(
            "diagnostics",
            "Tests of each model's residuals.",
            "series:str test:str statistic p_value",
            cells="own series",
        ),
        TableSpec(
            "season_variances",
            "The variance of each season's shocks, in the periodic models.",
            "series:str variance:str season:int value",
            cells="own series",
        ),
        TableSpec(
            "likelihood_ratios",
            "A test of each estimated variance against zero.",
            "series:str variance:str statistic p_value",
            cells="own series",
        ),
    ),
)

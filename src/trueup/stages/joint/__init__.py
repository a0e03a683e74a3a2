"""Model series together: through the classification, or as compositions, groups or areas."""

from trueup.stages.data.pooled import CORRELATIONS
from trueup.stages.data.tables import CELL, TableSpec
from trueup.stages.data.view import on_linked_survey
from trueup.stages.graph import Stage
from trueup.stages.joint.errors import carry, measure
from trueup.stages.joint.run import compute

STAGE = Stage(
    name="joint_models",
    description="Signals of the series that are modelled together, if any.",
    reads="rotation_groups design_covariances compositions standard_errors signal models "
    "regression_effects regressors model_shocks benchmarks aggregates linked estimates previous "
    "total_sources "
    "previous_shared_variances previous_shared_shocks",
    sections=("shares", "joint", "model", "benchmark.spans", "revision", "uncertainty"),
    compute=on_linked_survey(compute),
    carry=on_linked_survey(carry),
    measure=on_linked_survey(measure),
    tables=(
        TableSpec(
            "joint_models",
            "Signals from a shared, composition, panel or small-area model, blank cells included.",
            f"{CELL} value se model:str",
            keys="series period",
            cells="own series",
            lineage={"*": "standard_errors.value standard_errors.se models.value aggregates.part"},
        ),
        TableSpec(
            "shared_components",
            "The movement, in logs, that all the series under each total share.",
            f"{CELL} value",
        ),
        TableSpec(
            "shared_variances",
            "The usual variances of each total's shared component and each pooled series' own. "
            "Errors are worked out as if they were larger by the factor `caution`.",
            "series:str component:str variance caution",
        ),
        TableSpec(
            "shared_shocks",
            "The extra standard deviation, in logs, that a period gave one of those components.",
            f"{CELL} kind:str deviation",
        ),
        TableSpec(
            "pooled_errors",
            "The working errors of pooled signals, which weigh them against benchmarks and totals.",
            f"{CELL} se {' '.join(CORRELATIONS)}",
            cells="own series",
        ),
        TableSpec(
            "share_estimates",
            "The models' shares and rates, before benchmarking, blank cells included.",
            "composition:str name:str kind:str period:str value se lower upper",
        ),
        TableSpec(
            "composition_models",
            "Each composition's model, and that of its sampling errors.",
            "composition:str reference:str model:str moving:str signal_ar:str signal_ma:str "
            "error:str error_source:str error_ar:str error_ma:str error_innovations:str "
            "fallback:str loglikelihood aic",
            quoting="signal_ar signal_ma error_ar error_ma error_innovations",
        ),
        TableSpec(
            "composition_covariances",
            "The covariances of the shocks to each composition's log-ratios.",
            "composition:str component:str part:str other:str covariance se",
        ),
        TableSpec(
            "composition_errors",
            "The log-ratios' sampling covariances and partial lag correlations.",
            "composition:str part:str other:str lag:int covariance correlation partial p_value",
        ),
        TableSpec(
            "composition_diagnostics",
            "Measures and tests of each log-ratio's one-step errors.",
            "composition:str part:str mean_bias mean_absolute_bias relative_error "
            "prediction_variance normality_p_value autocorrelation_p_value group_gap",
        ),
        TableSpec(
            "group_models",
            "Each model of a series' rotation groups, and the errors that it found.",
            "series:str model:str restarts:str periods:int error_correlation error_size se_ratio "
            "lag:int replacement_correlation unit_correlation cluster_share cluster_correlation "
            "bias_drift",
            cells="own series",
        ),
        TableSpec(
            "modelled_rotation_bias",
            "Each wave's bias against the mean of all waves, by those models, over all periods.",
            "series:str wave:int scale:str bias se",
            cells="own series",
        ),
        TableSpec(
            "drifting_rotation_bias",
            "That bias in each period, for the series in which it drifts.",
            f"{CELL} wave:int scale:str bias se",
            cells="own series",
        ),
        TableSpec(
            "area_models",
            "Each small area, its aggregate, and how the two were tied.",
            "series:str aggregate:str source:str signals:str periods:int error_correlation "
            "se_ratio",
            cells="own series",
        ),
        TableSpec(
            "share_correlations",
            "The correlation between the errors of two shares, by their composition's model.",
            "composition:str part:str other:str period:str correlation",
        ),
    ),
)

"""Each kind of input, typed and checked as a whole."""

from trueup.inputs.kinds.aggregates import AGGREGATES
from trueup.inputs.kinds.corrections import CORRECTIONS
from trueup.inputs.kinds.covariates import COVARIATES
from trueup.inputs.kinds.descriptions import DEFLATORS, LABELS
from trueup.inputs.kinds.design import COMPOSITIONS, DESIGN_COVARIANCES
from trueup.inputs.kinds.figures import BENCHMARKS, ESTIMATES
from trueup.inputs.kinds.rotation_groups import ROTATION_GROUPS

MAIN = {spec.name: spec for spec in (ESTIMATES, BENCHMARKS, AGGREGATES)}
"""The inputs that every release has, if only without rows. Each is an asset."""
OPTIONAL = {
    spec.name: spec
    for spec in (
        ROTATION_GROUPS,
        DESIGN_COVARIANCES,
        COMPOSITIONS,
        CORRECTIONS,
        LABELS,
        DEFLATORS,
        COVARIATES,
    )
}
"""The inputs that only some projects have. The estimates carry them."""
SPECS = MAIN | OPTIONAL

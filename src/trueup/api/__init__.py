"""The stages as functions of the user's own tables.

Each takes long tables with the columns of the input files, and its section's settings as keywords.
`threads` limits the threads used, and changes no result.
"""

from trueup.api.adjustment import Adjusted, adjust
from trueup.api.calls import Result
from trueup.api.loading import load
from trueup.api.post_adjustment import PostAdjusted, post_adjust
from trueup.api.reconciliation import Reconciled, reconcile
from trueup.api.releases import Released, release
from trueup.api.returns import Estimated, estimate
from trueup.api.series import Benchmarked, Fitted, Imputed, benchmark, fit, impute_standard_errors

__all__ = [
    "Adjusted",
    "Benchmarked",
    "Estimated",
    "Fitted",
    "Imputed",
    "PostAdjusted",
    "Reconciled",
    "Released",
    "Result",
    "adjust",
    "benchmark",
    "estimate",
    "fit",
    "impute_standard_errors",
    "load",
    "post_adjust",
    "reconcile",
    "release",
]

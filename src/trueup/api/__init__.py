"""The stages as functions of the user's own tables.

Each takes long tables with the columns of the input files, and its section's settings as keywords.
`threads` limits the threads used, and changes no result.
"""

from trueup.api.adjustment import adjust
from trueup.api.post_adjustment import post_adjust
from trueup.api.reconciliation import reconcile
from trueup.api.releases import release
from trueup.api.returns import estimate
from trueup.api.series import benchmark, fit, impute_standard_errors

__all__ = [
    "adjust",
    "benchmark",
    "estimate",
    "fit",
    "impute_standard_errors",
    "post_adjust",
    "reconcile",
    "release",
]

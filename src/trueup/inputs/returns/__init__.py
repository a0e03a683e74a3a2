"""Unit-level returns to estimates with design standard errors.

`opening` puts a file's cells into DuckDB, `cleaning` types and checks them, `strata` reads the
population, and `estimators` and `variances` aggregate. Nothing that leaves this package, messages
included, holds a unit's name or figures.
"""

from trueup.inputs.returns.estimation import ReturnsEstimates, estimate_file, estimate_frames

__all__ = ["ReturnsEstimates", "estimate_file", "estimate_frames"]

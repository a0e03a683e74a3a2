"""Model, benchmark, reconcile and seasonally adjust survey estimates, with standard errors.

The names in `__all__` are the whole public API. Every sub-package is internal, and may change.
The examples assume `trueup`, `pathlib.Path`, numpy as `np` and pandas as `pd`.
"""

from typing import TYPE_CHECKING

from trueup.errors import InputError

__all__ = [
    "Adjusted",
    "Benchmarked",
    "Estimated",
    "Fitted",
    "Imputed",
    "InputError",
    "PostAdjusted",
    "Reconciled",
    "Released",
    "Result",
    "Study",
    "adjust",
    "benchmark",
    "estimate",
    "fit",
    "impute_standard_errors",
    "load",
    "post_adjust",
    "read",
    "reconcile",
    "release",
    "study",
]

if TYPE_CHECKING:
    from trueup.api import (
        Adjusted,
        Benchmarked,
        Estimated,
        Fitted,
        Imputed,
        PostAdjusted,
        Reconciled,
        Released,
        Result,
        adjust,
        benchmark,
        estimate,
        fit,
        impute_standard_errors,
        load,
        post_adjust,
        reconcile,
        release,
    )
    from trueup.inputs import read
    from trueup.studies.running import study
    from trueup.studies.study import Study
else:

    def __getattr__(name: str) -> object:
        """Load the functions on first use, so that the command line starts at once."""
        from importlib import import_module

        if name not in __all__:
            raise AttributeError(f"module 'trueup' has no attribute {name!r}")
        homes = {"read": "inputs", "study": "studies.running", "Study": "studies.study"}
        return getattr(import_module(f"trueup.{homes.get(name, 'api')}"), name)

    def __dir__() -> list[str]:
        return list(__all__)

"""Model, benchmark, reconcile and seasonally adjust survey estimates, with standard errors."""

from trueup.errors import InputError

__all__ = ["InputError"]

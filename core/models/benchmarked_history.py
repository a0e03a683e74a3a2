"""The sampling error of a survey whose history has already been benchmarked.

Benchmarking took the error's annual means out of that history. A model that still looked for them
would take real movements for them. So the model is given only the quick part of the error, and the
slow part counts as a bias that drifts again once the benchmarks end.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from trueup.core.arma import Arma
from trueup.core.models.survey import Survey


class SplitError(NamedTuple):
    """An error of unit variance, as a `quick` process with a `share` of it, and a random walk."""

    quick: Arma
    share: float
    drift: float

    @classmethod
    def of(cls, error: Arma, frequency: int) -> "SplitError":
        """Match the variance within years, of one change, and between means two years apart."""
        correlations = error.correlations(3 * frequency)
        year = slice(frequency)
        within = 1 - float(correlations[year, year].mean())
        apart = 2 * (1 - within - float(correlations[year, -frequency:].mean()))
        # In a walk, those means differ by 5/3 of a year's drift, and periods vary by 1/6 of it.
        drift = max(apart, 0.0) / (5 / 3 * frequency)
        share = max(within - drift * frequency / 6, within / 2)
        change = max(2 * (1 - float(correlations[0, 1])) - drift, 0.0)
        return cls(Arma((float(np.clip(1 - change / (2 * share), -0.9, 0.9)),)), share, drift)


def as_modelled(survey: Survey, error: Arma, benchmarked_history: bool) -> tuple[Survey, Arma]:
    """Return a survey and its error's process, with only the part that a model is to remove."""
    if not (benchmarked_history and survey.sampled):
        return survey, error
    split = SplitError.of(error, survey.frequency)
    return replace(survey, se=np.sqrt(split.share) * survey.se), split.quick


def slow_drift(survey: Survey, error: Arma) -> float:
    """Return the relative variance that the other part gains each period, as it latterly has."""
    recent = np.flatnonzero(survey.observed)[-2 * survey.frequency :]
    cv = survey.errors[recent].sum() / (np.abs(survey.values[recent]).sum() or np.inf)
    return float(SplitError.of(error, survey.frequency).drift * cv**2)

"""A structural model observed through its rotation groups (Pfeffermann 1991)."""

from dataclasses import dataclass, replace

import numpy as np
from propcache import cached_property
from scipy.linalg import solve_triangular

from trueup.core.arrays import Matrix
from trueup.core.covariance import dense
from trueup.core.models.fitted import Fit, Problem
from trueup.core.models.signal import model_signal
from trueup.core.models.specification import SIGNAL, Specification
from trueup.core.models.survey import Survey
from trueup.core.models.uncertainty import Uncertainty
from trueup.core.panels.estimates import Estimate
from trueup.core.panels.groups import GroupProcess, Groups, WaveBiases
from trueup.core.statespace import Component, Model, Observations, Target


@dataclass(frozen=True)
class PanelProblem(Problem):
    """A problem whose survey is the mean of `groups`, and whose observations are the groups'."""

    groups: Groups
    errors: GroupProcess

    @classmethod
    def of(
        cls, survey: Survey, specification: Specification, groups: Groups, errors: GroupProcess
    ) -> "PanelProblem":
        """Put the groups in the place of a survey's estimates and of its error process."""
        size = 1.0 if groups.stated else errors.size
        se = size * groups.scale / np.sqrt(np.maximum(groups.counts, 1))
        if specification.log:
            se = se * groups.mean / groups.level
        shape = replace(specification, error=None, smooth_se=False)
        return cls(replace(survey, values=groups.mean, se=se), shape, groups, errors)

    def biases(self, fit: Fit) -> WaveBiases:
        """Return each wave's bias, from a fit of this problem."""
        return self.groups.biases(self.model, fit.smoothed, len(self.specification.effects))

    def estimate(self, fit: Fit, unbiased: Estimate) -> Estimate:
        """Return a fit's signal, with its response to the draws behind the `unbiased` estimates.

        The gap between the two is known from the data, and so is independent of the signal's error.
        That error's covariance with the unbiased estimates' is therefore its own variance.
        """
        signal, seen = model_signal(fit), self.groups.counts > 0
        shared = Uncertainty(fit).cautious.smoothed.covariance(self.signal)
        if self.specification.log:
            shared = shared * np.outer(self.groups.level, signal.mean)
        loadings, lower = np.zeros(shared.shape), unbiased.loadings[np.ix_(seen, seen)]
        loadings[:, seen] = solve_triangular(lower, shared[seen], lower=True).T
        return Estimate(signal.mean, loadings, dense(signal.covariance) - loadings @ loadings.T)

    @cached_property
    def _error_parts(self) -> dict[str, tuple[Component, Matrix]]:
        return self.groups.components(self.errors)

    @cached_property
    def model(self) -> Model:
        """The signal's components, and those of the groups' errors."""
        errors = {name: part for name, (part, _) in self._error_parts.items()}
        signal = Problem(self.survey, self.specification).model
        return replace(signal, components={**signal.components, **errors})

    @cached_property
    def signal(self) -> Target:
        """Everything but the groups' errors and biases."""
        biases = np.zeros((self.model.length, self.groups.contrasts.shape[1]))
        return Target(self.model.loadings(*SIGNAL), np.hstack([self.regressors, biases]))

    @cached_property
    def observations(self) -> Observations:
        """Each group's estimate. Logs are linearised about the mean, so a group may be zero."""
        groups, periods = self.groups, self.groups.periods
        unit = groups.level[periods] if self.specification.log else np.ones(len(periods))
        deviations = (groups.values - groups.mean[:, None])[groups.observed] / unit
        loadings = self.model.loadings(*SIGNAL)[periods]
        for name, (_, columns) in self._error_parts.items():
            loadings[:, self.model.places[name]] = columns / unit[:, None]
        regressors: Matrix = np.hstack(
            [self.regressors[periods], groups.bias_columns / unit[:, None]]
        )
        values = self.values[periods] + deviations
        noise = np.zeros(len(periods))
        return self.with_given(Observations(periods, values, loadings, regressors, noise))

"""A structural model observed through its rotation groups (Pfeffermann 1991)."""

from dataclasses import dataclass, replace

import numpy as np
from propcache import cached_property

from trueup.core.arrays import Matrix
from trueup.core.models.fitted import Fit, Problem
from trueup.core.models.signal import Signal
from trueup.core.models.specification import SIGNAL, Specification
from trueup.core.models.survey import Survey
from trueup.core.panels.groups import GroupProcess, Groups
from trueup.core.statespace import Component, Model, Observations, Target
from trueup.core.statespace.components import KNOWN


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
        se = errors.size * groups.scale / np.sqrt(np.maximum(groups.counts, 1))
        if specification.log:
            se = se * groups.mean / groups.level
        shape = replace(specification, error=None, smooth_se=False)
        return cls(replace(survey, values=groups.mean, se=se), shape, groups, errors)

    def bias(self, fit: Fit) -> Signal:
        """Return each wave's bias per unit of the groups' `level`, from a fit of this problem."""
        contrasts, (coefficients, covariance) = self.groups.contrasts, fit.effects
        of_waves = slice(len(self.specification.effects), None)
        return Signal(
            contrasts @ coefficients[of_waves],
            contrasts @ covariance[of_waves, of_waves] @ contrasts.T,
        )

    @cached_property
    def model(self) -> Model:
        """The signal's components, and each group's standardised error."""
        length, count = self.groups.values.shape
        links = np.ones((length, count))  # A group without an estimate keeps its last error.
        links[self.groups.observed] = self.groups.links(self.errors)
        identity = np.eye(count)
        errors = Component(
            links[:, :, None] * identity,
            np.zeros(count),
            shocks={KNOWN: (1 - links**2)[:, :, None] * identity},
            start={KNOWN: identity},
        )
        signal = Problem(self.survey, self.specification).model
        return replace(signal, components={**signal.components, "groups": errors})

    @cached_property
    def signal(self) -> Target:
        """Everything but the groups' errors and biases."""
        biases = np.zeros((self.model.length, self.groups.contrasts.shape[1]))
        return Target(self.model.loadings(*SIGNAL), np.hstack([self.regressors, biases]))

    @cached_property
    def observations(self) -> Observations:
        """Each group's estimate. Logs are linearised about the mean, so a group may be zero."""
        groups = self.groups
        periods, members = np.nonzero(groups.observed)
        unit = groups.level[periods] if self.specification.log else np.ones(len(periods))
        deviations = (groups.values - groups.mean[:, None])[groups.observed] / unit
        loadings = self.model.loadings(*SIGNAL)[periods]
        states = self.model.places["groups"].start + members
        loadings[np.arange(len(periods)), states] = self.errors.size * groups.scale[periods] / unit
        regressors: Matrix = np.hstack(
            [self.regressors[periods], groups.bias_columns / unit[:, None]]
        )
        values = self.values[periods] + deviations
        noise = np.zeros(len(periods))
        return self.with_given(Observations(periods, values, loadings, regressors, noise))

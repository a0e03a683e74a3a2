"""The errors of totals whose parts' errors are related, by a joint model or by the sample."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from trueup.core.arrays import Matrix
from trueup.core.constraints.threads import each
from trueup.core.models.signal import model_signal, response, survey_signal, unsmoothed_signal
from trueup.core.pooling.bands import LAGS, band_of
from trueup.core.pooling.sums import semidefinite, through_responses
from trueup.stages.data.design import sampling_correlations
from trueup.stages.data.hierarchy import within
from trueup.stages.data.pooled import CORRELATIONS
from trueup.stages.data.view import ReleaseData
from trueup.stages.joint.signals import RelatedErrors, over_panel
from trueup.stages.models import StoredModels


@dataclass(frozen=True)
class OwnErrors:
    """One series under its own model."""

    name: str
    own: Matrix
    response: Matrix

    @classmethod
    def of(cls, name: str, data: ReleaseData, stored: StoredModels) -> "OwnErrors":
        """Work them out from the stored model."""
        survey, panel = data.surveys[name], data.panel
        fit = stored.fit(name, survey)
        if fit and data.settings.model.for_series(name).smooth:
            found = model_signal(fit).covariance, response(fit)
        else:
            signal = unsmoothed_signal(survey, stored.records[name].error, fit)
            found = signal.covariance, np.eye(len(survey.values))
        return cls(
            name, *(over_panel(it, panel.span(panel.rows[name]), panel.length) for it in found)
        )

    @property
    def names(self) -> Collection[str]:
        """The series."""
        return (self.name,)

    def covariance(self, weights: Mapping[str, float]) -> Matrix:
        """Return the covariance of the weighted signal's error."""
        return weights[self.name] ** 2 * self.own

    def responses(self, weights: Mapping[str, float], to: Collection[str]) -> dict[str, Matrix]:
        """Return the weighted signal's response to its sampling error."""
        return {self.name: weights[self.name] * self.response}


def related_errors(data: ReleaseData, models: Sequence[RelatedErrors]) -> pd.DataFrame:
    """Return `pooled_errors`: the band of each total with related parts, and of those parts."""
    panel, leaves = data.panel, data.hierarchy.leaves
    parts = {name for weights in leaves.values() for name in weights}
    correlations = sampling_correlations(data, parts)
    correlated = {name for pair in correlations for name in pair}
    owners = {name: model for model in models for name in model.names}
    sampling = {}
    if correlated:
        stored = StoredModels.of(data)
        for name in correlated:
            if name not in owners:
                owners[name] = OwnErrors.of(name, data, stored)
            survey, span = data.surveys[name], panel.span(panel.rows[name])
            own = survey_signal(survey, stored.records[name].error).covariance
            seen = np.outer(survey.observed, survey.observed)
            sampling[name] = over_panel(own * seen, span, panel.length)

    def band(name: str) -> Matrix:
        if name not in data.hierarchy.changing:
            return of_sum(name, leaves.get(name, {name: 1.0}))
        found = np.zeros((panel.length, 1 + LAGS))
        for when, regime in data.hierarchy.regimes:
            if (here := within(panel.ordinals, when)).any():
                found[here] = of_sum(name, regime.leaves.get(name, {}))[here]
        return found

    def of_sum(name: str, terms: Mapping[str, float]) -> Matrix:
        weights = {it: weight for it, weight in terms.items() if it in owners}
        covariance = np.zeros((panel.length,) * 2)
        responses: dict[str, Matrix] = {}
        for model in {id(owners[it]): owners[it] for it in sorted(weights)}.values():
            own = {it: weight for it, weight in weights.items() if owners[it] is model}
            covariance = covariance + model.covariance(own)
            if name in leaves and (to := correlated.intersection(model.names)):
                responses |= model.responses(own, to)
        if responses:
            covariance = semidefinite(
                covariance + through_responses(responses, sampling, correlations)
            )
        return np.column_stack(band_of(covariance))

    totals = [total for total, weights in leaves.items() if not owners.keys().isdisjoint(weights)]
    bands = each(band, sorted([*totals, *(parts & owners.keys())]))
    numbers = np.vstack([np.zeros((0, 1 + LAGS)), *bands.values()])
    table = pd.DataFrame(numbers, columns=["se", *CORRELATIONS])
    table.insert(0, "period", pd.Index(list(panel.periods) * len(bands), dtype="str"))
    table.insert(0, "series", pd.Index(list(bands), dtype="str").repeat(panel.length))
    return table

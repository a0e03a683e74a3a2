"""The errors of totals whose parts' errors are related, by a joint model or by the sample."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from trueup.core.arrays import Matrix
from trueup.core.constraints.threads import each
from trueup.core.covariance import (
    Covariance,
    Sum,
    band_by_stretches,
    dense,
    lower_band,
    scaled,
    uncorrelated,
)
from trueup.core.models.signal import model_signal, response, survey_signal, unsmoothed_signal
from trueup.core.pooling.bands import LAGS, standardised
from trueup.core.pooling.sums import semidefinite, through_responses
from trueup.stages.data.design import sampling_correlations
from trueup.stages.data.hierarchy import within
from trueup.stages.data.pooled import CORRELATIONS
from trueup.stages.data.tables import Rows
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

    def covariance(self, weights: Mapping[str, float], span: slice) -> Matrix:
        """Return the covariance of the weighted signal's error."""
        return weights[self.name] ** 2 * self.own[span, span]

    def responses(
        self, weights: Mapping[str, float], to: Collection[str], span: slice
    ) -> dict[str, Matrix]:
        """Return the weighted signal's response to its sampling error."""
        return {self.name: weights[self.name] * self.response[span, span]}


def related_errors(data: ReleaseData, models: Sequence[RelatedErrors]) -> tuple[pd.DataFrame, Rows]:
    """Return the bands of totals with related parts and of those parts, and of the ratios."""
    panel, leaves = data.panel, data.hierarchy.leaves
    parts = {name for weights in leaves.values() for name in weights}
    pairs = {
        name: [leaves.get(it, {it: 1.0}) for it in (ratio.of, ratio.to)]
        for name, ratio in data.settings.derive.ratios.items()
    }
    paired = {name for pair in pairs.values() for terms in pair for name in terms}
    correlations = sampling_correlations(data, parts | (paired & data.surveys.keys()))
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
            sampling[name] = over_panel(
                scaled(own, survey.observed.astype(float)), span, panel.length
            )

    def band(name: str) -> Matrix:
        if name not in data.hierarchy.changing:
            return of_sum(leaves.get(name, {name: 1.0}), name in leaves)
        found = np.zeros((panel.length, 1 + LAGS))
        for when, regime in data.hierarchy.regimes:
            if (here := within(panel.ordinals, when)).any():
                found[here] = of_sum(regime.leaves.get(name, {}), True)[here]
        return found

    def of_sum(terms: Mapping[str, float], summed: bool) -> Matrix:
        weights = {it: weight for it, weight in terms.items() if it in owners}
        related = {id(owners[it]): owners[it] for it in sorted(weights)}.values()

        def during(span: slice) -> Matrix:
            pieces: list[Covariance] = [uncorrelated(np.zeros(span.stop - span.start))]
            responses: dict[str, Matrix] = {}
            for model in related:
                own = {it: weight for it, weight in weights.items() if owners[it] is model}
                pieces.append(model.covariance(own, span))
                if summed and (to := correlated.intersection(model.names)):
                    responses |= model.responses(own, to, span)
            found: Covariance = Sum(tuple(pieces))
            if responses:
                errors = {name: it[span, span] for name, it in sampling.items()}
                pairs = {pair: it[span] for pair, it in correlations.items()}
                found = semidefinite(dense(found) + through_responses(responses, errors, pairs))
            return lower_band(found, 1 + LAGS)

        return standardised(band_by_stretches(panel.length, 1 + LAGS, during))

    totals = [total for total, weights in leaves.items() if not owners.keys().isdisjoint(weights)]
    bands = each(band, sorted([*totals, *(parts & owners.keys())]))
    numbers = np.vstack([np.zeros((0, 1 + LAGS)), *bands.values()])
    table = pd.DataFrame(numbers, columns=["se", *CORRELATIONS])
    table.insert(0, "period", pd.Index(list(panel.periods) * len(bands), dtype="str"))
    table.insert(0, "series", pd.Index(list(bands), dtype="str").repeat(panel.length))
    rows = []
    for name, (above, below) in pairs.items():
        if above.keys().isdisjoint(below) and owners.keys() >= {*above, *below}:
            one, other = (of_sum(it, len(it) > 1)[:, 0] for it in (above, below))
            # The variance of their sum, at like sizes, gives their covariance.
            scale = one.mean() / (other.mean() or 1.0)
            both = of_sum({**above, **{it: scale * w for it, w in below.items()}}, True)[:, 0]
            product = 2 * scale * one * other
            found = (both**2 - one**2 - (scale * other) ** 2) / np.where(
                product > 0, product, np.inf
            )
            rows += [(name, *it) for it in zip(panel.periods, found.clip(-1, 1), strict=True)]
    return table, rows

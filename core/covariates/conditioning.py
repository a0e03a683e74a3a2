"""Condition a series' signal on its covariates.

Given the series' true path θ, the covariates' data c are normal, with mean L θ and covariance V.
So a signal m, whose errors have the covariance Σ, and those errors e become

    m + G (c - L m),    e - G L e + G v,    G = Σ L' (L Σ L' + V)⁻¹

where v is the covariates' own part. For weights, Σ is that of the `alone` signal, which this model
gives from the survey without the covariates. If m is that signal too, the result is exactly the
model's posterior mean.
"""

import numpy as np
from propcache import cached_property

from trueup.core.arrays import Mask, Matrix, Vector
from trueup.core.covariates.estimation import Estimate
from trueup.core.covariates.likelihood import derivative_paths
from trueup.core.covariates.related import Related
from trueup.core.models.signal import Signal, sampling_loadings
from trueup.core.uncertainty.roots import root


class Informed:
    """One series' model at its estimate. Paths are on the model's scale, less the survey's centre.

    `known_variances` are those of the signal that will be conditioned. If they are smaller than
    this model's, as a pooled signal's are, the covariates are given less weight to match.
    """

    def __init__(self, related: Related, estimate: Estimate, known_variances: Vector | None = None):
        links = estimate.parameters.links.copy()
        links[-1, :-1] *= (estimate.weights / (estimate.weights.max() or 1.0))[:, None]
        self._related, self._estimate = related, estimate
        self._parameters = estimate.parameters._replace(links=links)
        shocks = related.shock_paths(estimate.shocks, self._parameters)
        self._paths = related.covariance(self._parameters) + shocks @ shocks.T
        own, self._of_covariates = slice(-related.length, None), related.readers < len(links) - 1
        prior, design = self._paths[own, own], related.design[self._of_covariates]
        across = design @ self._paths[:, own]
        self._response = np.linalg.solve(prior, across.T).T
        self._noise = design @ (design @ self._paths).T - self._response @ across.T
        self.centre, self.alone = related.survey.centre, _from_survey(related, prior)
        self._scale = 1.0
        if known_variances is not None:
            modelled = self.alone.covariance.diagonal()[: len(known_variances)]
            if (both := (known_variances > 0) & (modelled > 0)).any():
                self._scale = min(float(np.median(known_variances[both] / modelled[both])), 1.0)
        self.before = self._scale * np.asarray(self.alone.covariance)
        self._gain = self._gain_of(np.ones(len(across), dtype=bool))

    def moves(self, signal: Vector) -> Matrix:
        """Return what each covariate adds to a signal."""
        related = self._related
        surprises = related.data[self._of_covariates] - self._response @ signal
        readers = related.readers[self._of_covariates]
        return np.array(
            [
                self._gain @ (surprises * (readers == member))
                for member in range(related.members - 1)
            ]
        )

    def errors(self) -> Matrix:
        """Return the covariance of all that is left, if this model's own signal is conditioned."""
        before = np.asarray(self.alone.covariance)
        return np.asarray(self._remaining @ before @ self._remaining.T + self._added())

    def errors_within(self, span: slice) -> tuple[Matrix, Matrix]:
        """Return what carries a signal's errors in the first periods, and the covariance added.

        Its errors in any later periods are taken to follow as this model's own do.
        """
        lower = root(self.before)
        remaining, later = self._remaining[span], slice(span.stop, None)
        unseen = remaining[:, later] @ lower[later, later]
        following = np.linalg.lstsq(lower[span, span].T, lower[later, span].T)[0].T
        added = self._added()[span, span] + unseen @ unseen.T
        return remaining[:, span] + remaining[:, later] @ following, added

    @cached_property
    def _remaining(self) -> Matrix:
        return np.asarray(np.eye(len(self._gain)) - self._gain @ self._response)

    def _added(self) -> Matrix:
        """Return the covariance of the covariates' own errors, and of estimating their model."""
        related, design = self._related, self._related.design
        precision = design.T @ (design.T @ related.precision(self._paths)).T
        score = precision @ related.fitting_paths
        paths = derivative_paths(related, self._parameters, score)
        own = slice(-related.length, None)
        sensitivities = (paths[:, own] - paths @ precision @ self._paths[:, own]).T
        doubt = sensitivities * self._estimate.se
        return np.asarray(self._gain @ self._noise @ self._gain.T + doubt @ doubt.T)

    @cached_property
    def after(self) -> Matrix:
        """The working covariance of the errors that are left."""
        return np.asarray(self._remaining @ self.before)

    def variances_without(self, covariate: int) -> Vector:
        """Return the diagonal that `after` would have without one covariate."""
        kept = self._related.readers[self._of_covariates] != covariate
        explained = np.einsum("tc,ct->t", self._gain_of(kept), self._response[kept] @ self.before)
        return np.asarray(self.before.diagonal() - explained)

    def _gain_of(self, kept: Mask) -> Matrix:
        response = self._response[kept]
        across = response @ self.before
        spread = across @ response.T + self._noise[np.ix_(kept, kept)]
        return np.asarray(np.linalg.solve(spread, across).T)


def _from_survey(related: Related, prior: Matrix) -> Signal:
    survey, observed = related.survey, np.isfinite(related.survey.logs)
    sampling = survey.sampling_covariance()
    weights = np.zeros(prior.shape)
    weights[:, observed] = np.linalg.solve(
        (prior + sampling)[np.ix_(observed, observed)], prior[observed]
    ).T
    # This form of the covariance stays positive, and is exactly zero for a census.
    exact = observed & (survey.cv == 0)
    weights[exact] = np.eye(len(prior))[exact]
    lost = np.eye(len(prior)) - weights
    covariance = lost @ prior @ lost.T + weights @ sampling @ weights.T
    return Signal(
        weights @ survey.centred,
        covariance,
        lambda: weights @ sampling_loadings(survey.cv, survey.error),
    )

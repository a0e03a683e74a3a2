"""The error covariances of reconciled series, between periods up to a few years apart.

They are kept as bands: `band[t, lag]` is the covariance of periods `t` and `t - lag`, or zero where
that is before the first period.
"""

from collections.abc import Mapping

import numpy as np

from trueup.core.arrays import Matrix
from trueup.core.classification.reduction import Combination, Reduction
from trueup.core.constraints.blocks import Conditioning
from trueup.core.constraints.threads import each
from trueup.core.covariance import lower_band, outer_band
from trueup.core.posterior import Posterior
from trueup.core.reconciliation.carried import Carried, Loadings
from trueup.core.reconciliation.explained import Explained


def error_bands(
    priors: Mapping[int, Posterior],
    reduction: Reduction,
    conditioning: Conditioning,
    carried: Carried,
    lags: int,
) -> dict[int, Matrix]:
    """Return a band for each series that has a prior or a formula, after conditioning."""
    length = len(reduction.known.T)
    width, loadings = lags + 1, Loadings(carried, conditioning)
    explained = Explained(conditioning, loadings, width)

    def carried_band(combination: Combination) -> Matrix | float:
        responses = loadings.of(combination)
        return outer_band(np.hstack(list(responses.values())), width) if responses else 0.0

    def solved(formula: Combination, own: Mapping[int, Matrix]) -> Matrix:
        band = carried_band(formula) - explained.of(formula)
        return np.asarray(band + sum(outer_band(w, width) * own[it] for it, w in formula.items()))

    def alone(series: int) -> Combination:
        return Combination(np.array([series]), np.ones((1, length)))

    bands = each(lambda series: lower_band(priors[series].covariance, width), priors)
    derived = each(lambda series: solved(reduction.formulas[series], bands), reduction.formulas)
    own = priors.keys() - reduction.formulas.keys()
    for series in own:
        bands[series] += carried_band(alone(series))
    for series, piece in explained.pieces(own):
        bands[series] -= piece
    for series in explained.doubtful:
        prior = {series: lower_band(priors[series].covariance, width)}
        bands[series] = solved(alone(series), prior)
    return bands | derived


def change_variances(bands: Matrix, lag: int) -> Matrix:
    """Return the variance of each series' change over `lag` periods, NaN where there is none."""
    levels = bands[:, :, 0]
    variances = np.full(levels.shape, np.nan)
    variances[:, lag:] = levels[:, lag:] + levels[:, :-lag] - 2 * bands[:, lag:, lag]
    return np.asarray(np.maximum(variances, 0.0))


def mean_correlations(bands: Matrix) -> Matrix:
    """Return each series' mean error autocorrelation at each lag, over periods that have errors."""
    size, length, lags = bands.shape
    variances = np.nan_to_num(bands[:, :, 0])
    varies = variances > 1e-12 * variances.max(axis=1, keepdims=True).clip(0.0)
    scales = np.where(varies, variances, np.inf) ** -0.5
    correlations = np.zeros((size, lags))
    for lag in range(1, min(lags, length)):
        pairs = scales[:, lag:] * scales[:, :-lag]
        total = (np.nan_to_num(bands[:, lag:, lag]) * pairs).sum(axis=1)
        correlations[:, lag] = total / np.maximum((pairs > 0).sum(axis=1), 1)
    correlations[:, 0] = 1.0
    return correlations.clip(-1.0, 1.0)

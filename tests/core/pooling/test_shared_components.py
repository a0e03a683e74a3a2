"""Shared components, against one dense Gaussian conditioning."""

import numpy as np
import pytest
from identity_draws import IdentityDraws, covariance
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

from trueup.core.arma import Arma
from trueup.core.covariance import dense, lower_band
from trueup.core.pooling.bands import LAGS, completed, standardised
from trueup.core.pooling.components import covariances, unit_covariances, usual_variances
from trueup.core.pooling.conditioning import Conditioned
from trueup.core.pooling.estimation import estimate
from trueup.core.pooling.family import Cell, Family, Variances
from trueup.core.pooling.replicates import pooled_errors
from trueup.core.stretches import stretches

LENGTH, ORIGIN = 30, 2015 * 12
TWO_WAY = [(0, 1 + row, 3 + column) for row in range(2) for column in range(3)]
NESTED = [(0, 1), (0, 1), (0, 2, 3), (0, 2, 3), (0, 2), (0,)]


def awkward(groups):
    """Six cells: one starts late, one has blanks, one is a census, and one has a regressor."""
    rng = np.random.default_rng(0)
    logs = rng.normal(0, 0.05, (6, LENGTH))
    logs[0, :9] = logs[1, [4, 5, -1]] = np.nan
    logs -= np.nanmean(logs, axis=1, keepdims=True)
    cv = np.where(np.isnan(logs), 0, rng.uniform(0.02, 0.06, logs.shape))
    cv[2] = 0
    cells = [
        Cell(logs[at], cv[at], Arma((0.1 * at,)), rng.normal(size=(LENGTH, int(at == 3))), own)
        for at, own in enumerate(groups)
    ]
    count = max(map(max, groups)) + 1
    shocks = 0.01 * (rng.random((count + 6, 2, LENGTH)) < 0.05)
    usual = usual_variances(12) * rng.lognormal(size=(count + 6, 6))
    return Family(cells, np.zeros(count, int), ORIGIN, 12), Variances(usual, shocks)


@pytest.mark.parametrize("groups", [TWO_WAY, NESTED])
def test_signals_and_their_errors_are_those_of_one_dense_conditioning(groups):
    family, variances = awkward(groups)
    units = unit_covariances(ORIGIN, LENGTH, 12)
    each = covariances(units, variances.usual, variances.shocks)
    prior = block_diag(*each[-6:]) + block_diag(*(it.free @ it.free.T for it in family.cells))
    for group, shared in enumerate(each[:-6]):
        members = np.array([group in own for own in groups], float)
        prior += np.kron(np.outer(members, members), shared)
    data = np.concatenate([it.logs for it in family.cells])
    seen = np.isfinite(data)
    total = prior + block_diag(*(it.sampling_covariance() for it in family.cells))
    gain = np.linalg.solve(total[np.ix_(seen, seen)], prior[seen]).T
    mean, errors = gain @ data[seen], prior - gain @ prior[seen]

    found = Conditioned(family, variances)
    for cell in range(6):
        own = slice(cell * LENGTH, (cell + 1) * LENGTH)
        assert_allclose(found.mean(cell), mean[own], atol=1e-8)
        assert_allclose(found.band(cell), lower_band(errors[own, own], 13), atol=1e-10)
    weights = np.random.default_rng(1).normal(size=(6, LENGTH))
    adding = np.hstack([np.diag(it) for it in weights])
    summed = found.sum_covariance(dict(enumerate(weights)))
    assert_allclose(dense(summed), adding @ errors @ adding.T, atol=1e-9)
    assert_allclose(summed.band(13), lower_band(adding @ errors @ adding.T, 13), atol=1e-9)
    draws = IdentityDraws(LENGTH * (len(each) + 6))
    replicates = pooled_errors(family, variances, stretches(LENGTH), draws.unit, draws.count)
    assert_allclose(covariance(replicates), errors, atol=1e-10)


@pytest.mark.parametrize("length", [60, 200])
def test_a_lasting_shock_is_found_in_its_period_and_its_group(length):
    rng = np.random.default_rng(0)
    logs = rng.normal(0, 0.02, (8, length))
    logs[:4, 15:] += 0.3
    cv, none = np.full(length, 0.02), np.zeros((length, 0))
    cells = [Cell(it, cv, Arma(), none, (0, 1 + at // 4)) for at, it in enumerate(logs)]
    family = Family(cells, np.array([0, 1, 1]), ORIGIN, 12)
    variances = estimate(family)
    assert np.unravel_index(variances.shocks[1].argmax(), (2, length)) == (1, 15)
    steps = [np.diff(Conditioned(family, variances).mean(cell))[14] for cell in (0, 7)]
    assert_allclose(steps, [0.3, 0], atol=0.04)


def test_completion_keeps_the_band_and_recovers_an_autoregression_whole():
    se = np.r_[np.linspace(1, 3, 39), 0.0]
    whole = Arma((0.5, 0.3)).correlations(40) * np.outer(se, se)
    assert_allclose(dense(completed(standardised(lower_band(whole, 13)))), whole, atol=1e-6)
    other = np.cov(np.random.default_rng(0).normal(size=(40, 80)))
    near = np.abs(np.subtract.outer(range(40), range(40))) <= LAGS
    assert_allclose(
        dense(completed(standardised(lower_band(other, 13))))[near], other[near], atol=1e-7
    )

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import toeplitz

from trueup.core.uncertainty import replicates
from trueup.core.uncertainty.draws import INTERLEAVED, BalancedDraws
from trueup.core.uncertainty.replicates import Replicates
from trueup.core.uncertainty.roots import continued, root, symmetric_root

ORIGIN = 2001 * 12 + 5


@pytest.mark.parametrize("count", [64, 100, 257])
def test_one_series_draws_are_exactly_uncorrelated_for_as_long_as_their_number_allows(count):
    draws, ordinals = BalancedDraws(count, ORIGIN), ORIGIN + np.arange(count // len(INTERLEAVED))
    rows = np.vstack([draws.unit("a", source, ordinals) for source in INTERLEAVED])
    assert_allclose(rows @ rows.T / count, np.eye(len(rows)), atol=1e-12)


def test_other_series_and_later_periods_are_as_unrelated_as_random_draws():
    draws, ordinals = BalancedDraws(256, ORIGIN), ORIGIN + np.arange(128)
    one, other = (draws.unit(name, "sampling", ordinals) for name in "ab")
    for left, right in (
        (one, other),
        (one[:64], one[64:]),
        (one, draws.unit("a", "link", ordinals)),
    ):
        correlations = left @ right.T / 256
        assert correlations.std() == pytest.approx(1 / 16, rel=0.05)
        assert correlations.diagonal().std() == pytest.approx(1 / 16, rel=0.25)


def test_a_draw_does_not_depend_on_the_periods_that_are_asked_for_with_it():
    draws, ordinals = BalancedDraws(64, ORIGIN), ORIGIN + np.arange(50)
    assert_array_equal(
        draws.unit("a", "bias", ordinals)[30:41], draws.unit("a", "bias", ordinals[30:41])
    )


@pytest.mark.parametrize("in_memory", [0, 10**9])
def test_replicates_come_back_by_series_and_by_batch_from_memory_or_a_file(monkeypatch, in_memory):
    monkeypatch.setattr(replicates, "IN_MEMORY", in_memory)
    monkeypatch.setattr(replicates, "BATCH", 1)
    numbers, errors = np.random.default_rng(0).normal(size=(4, 6, 21)), Replicates(4, 6, 21)
    numbers[[1, 3]], errors.known[:3] = 0.0, True
    for series in (2, 0):
        errors[series] = numbers[series]
    assert len(errors.batches) == 3
    assert_allclose(np.concatenate([*errors.in_batches([3, 2])], axis=2), numbers[[3, 2]], 1e-6)
    summed = errors.through(lambda batch: batch.cumsum(axis=0))
    assert_allclose(summed[3], numbers.sum(axis=0), atol=1e-6)
    se, change_se, annual_change_se = errors.standard_errors(4)
    assert_allclose(se[:3], np.sqrt(np.mean(numbers[:3] ** 2, axis=2)), 1e-6)
    assert_allclose(
        change_se[0, 1:], np.sqrt(np.mean(np.diff(numbers[0], axis=0) ** 2, axis=1)), 1e-6
    )
    assert np.isnan([*se[3], *annual_change_se[0, :4]]).all()


def test_a_singular_covariance_has_a_root_in_any_unit():
    loadings = np.random.default_rng(0).normal(size=(8, 3)) * np.logspace(-6, 6, 8)[:, None]
    loadings[2] = 0
    lower = root(loadings @ loadings.T)
    assert_allclose(lower @ lower.T, loadings @ loadings.T, rtol=1e-8)


def test_an_autoregression_that_is_continued_has_the_covariance_of_the_whole():
    whole, draws = toeplitz(0.9 ** np.arange(16)), np.eye(16)
    first = continued(root(whole[:10, :10]), draws[:10], None)
    joined = np.vstack([first[:6], continued(root(whole[6:, 6:]), draws[6:], first[6:])])
    assert_allclose(joined @ joined.T, whole, atol=1e-9)


def test_correlations_that_conflict_still_give_draws_of_unit_variance():
    mixing = symmetric_root(np.array([[1, 0.9, -0.9], [0.9, 1, 0.9], [-0.9, 0.9, 1]]))
    assert_allclose((mixing @ mixing.T).diagonal(), 1)

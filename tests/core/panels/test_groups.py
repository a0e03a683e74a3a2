from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from panels import five_waves, rotating
from scipy.linalg import block_diag

from trueup.core.models.specification import Specification
from trueup.core.models.survey import Survey
from trueup.core.panels.differences import GroupRegression, estimate_errors
from trueup.core.panels.estimates import Estimate, movement_correlations
from trueup.core.panels.groups import GroupProcess, Groups
from trueup.core.panels.panel_model import PanelProblem
from trueup.core.rotation.lineages import by_lineage

LENGTH, COUNT = 14, 4
WHOLE = GroupProcess(0.7, 1.3, cluster_share=0.4, cluster_correlation=0.85, drift=0.3)
CASES = [
    (GroupProcess(0.7, 1.3, restarts=(3,)), 1, False),
    (GroupProcess(0.0), 1, False),
    (GroupProcess(0.9), 3, False),
    (WHOLE, 1, False),
    (WHOLE, 3, False),
    (WHOLE, 3, True),
    (replace(WHOLE, size=0.8), 1, True),
]
ZERO_SUM = np.vstack([np.eye(COUNT - 1), -np.ones(COUNT - 1)])


class Dense:
    """Groups with two cells missing, and Gaussian conditioning on them with whole matrices.

    The unknowns are the signal, the first biases, and every period's drift of each wave's bias.
    """

    def __init__(self, process, lag, stated):
        rng = np.random.default_rng(0)
        t, wave = np.divmod(np.delete(np.arange(LENGTH * COUNT), [20, 34]), COUNT)
        self.values, (scale, level) = 10 + rng.normal(size=len(t)), rng.uniform(1, 2, (2, LENGTH))
        entry = t - lag * wave
        lineage = entry % (lag * COUNT)
        values, waves = np.full((LENGTH, lag * COUNT), np.nan), np.zeros((LENGTH, lag * COUNT), int)
        values[t, lineage], waves[t, lineage] = self.values, wave + 1
        self.groups = Groups(values, waves, scale, level, stated)

        later = np.isin(np.arange(COUNT) + 1, process.restarts).cumsum()[wave]
        same_units = np.equal.outer(entry, entry) & np.equal.outer(later, later)
        steps, share = abs(t[:, None] - t) / lag, process.cluster_share
        correlation = (1 - share) * same_units * process.unit_correlation**steps
        correlation += share * np.equal.outer(lineage, lineage) * process.cluster_correlation**steps
        sampling = correlation * np.outer(scale[t], scale[t])
        mean = np.equal.outer(t, t) / np.bincount(t)[t]
        self.covariance, centring = process.size**2 * sampling, np.eye(len(t)) - mean
        if stated and process.size > 1:  # An excess that cancels in the mean.
            self.covariance = sampling + (process.size**2 - 1) * centring @ sampling @ centring
        elif stated:  # A shortfall that all the groups share.
            self.covariance += (1 - process.size**2) * mean @ sampling @ mean

        walk = np.tril(np.ones((LENGTH, LENGTH)))[:, 1:]
        drifts = process.drift * np.kron(walk, np.eye(COUNT) - 1 / COUNT)
        self.biases = np.hstack([np.tile(ZERO_SUM, (LENGTH, 1)), drifts])
        self.design = np.hstack([np.eye(LENGTH)[t], self.biases[t * COUNT + wave] * level[t, None]])

    def conditioned(self, signal_precision):
        """Silva's 2.14, with flat priors for the first biases. With no precision it is 2.3."""
        flat, steps = np.zeros((COUNT - 1,) * 2), np.eye((LENGTH - 1) * COUNT)
        weighted = self.design.T @ np.linalg.inv(self.covariance)
        prior = block_diag(signal_precision, flat, steps)
        posterior = np.linalg.inv(weighted @ self.design + prior)
        return posterior @ weighted, posterior

    def check(self, signal_precision, mean, covariance, biases):
        weights, posterior = self.conditioned(signal_precision)
        expected = weights @ self.values
        assert_allclose(mean, expected[:LENGTH])
        assert_allclose(covariance, posterior[:LENGTH, :LENGTH], atol=1e-9)
        paths = self.biases.reshape(LENGTH, COUNT, -1)
        for rows, figures, se in (
            (paths, biases.path, biases.path_se),
            (paths.mean(axis=0), biases.mean, biases.se),
        ):
            assert_allclose(figures, rows @ expected[LENGTH:], atol=1e-9)
            assert_allclose(se**2, (rows @ posterior[LENGTH:, LENGTH:] * rows).sum(axis=-1))


@pytest.mark.parametrize(("process", "lag", "stated"), CASES)
def test_the_estimator_is_dense_generalised_least_squares(process, lag, stated):
    dense = Dense(process, lag, stated)
    regression = GroupRegression(dense.groups, process)
    signal = regression.signal()
    dense.check(np.zeros((LENGTH, LENGTH)), signal.mean, signal.covariance, regression.biases())


@pytest.mark.parametrize(("process", "lag", "stated"), CASES)
def test_the_panel_model_is_joness_estimator_for_a_random_walk(process, lag, stated):
    dense, steps = Dense(process, lag, stated), np.diff(np.eye(LENGTH), axis=0)
    groups, precision = dense.groups, steps.T @ steps / 0.4
    survey = Survey(groups.mean, np.ones(LENGTH), 12, 24000)
    shape = Specification(log=False, trend="level", fixed=frozenset({"irregular", "level"}))
    problem = PanelProblem.of(survey, shape, groups, process)
    fit = problem.at({"irregular": 0.0, "level": 0.4})
    unbiased = Estimate.unbiased(GroupRegression(groups, process).signal())
    smoothed = problem.estimate(fit, unbiased)
    dense.check(precision, smoothed.mean, smoothed.signal.covariance, problem.biases(fit))

    # The two estimates' errors are their weights times the cells' errors and drifts.
    drifts = dense.design[:, LENGTH + COUNT - 1 :]
    ours, theirs = (dense.conditioned(it)[0][:LENGTH] for it in (precision, 0 * precision))
    between = ours @ (dense.covariance + drifts @ drifts.T) @ theirs.T
    assert_allclose(smoothed.loadings @ unbiased.loadings.T, between, atol=1e-8)


def test_the_means_autocorrelations_are_those_of_the_overlap_and_the_clusters():
    waves = np.add.outer(np.arange(41), np.arange(5)) % 5 + 1
    groups = Groups(np.ones(waves.shape), waves, np.ones(41), np.ones(41))
    errors, lags = GroupProcess(0.6, cluster_share=0.3, cluster_correlation=0.9), np.arange(1, 13)
    expected = 0.7 * (1 - lags / 5).clip(0) * 0.6**lags + 0.3 * 0.9**lags
    assert_allclose(groups.autocorrelations(errors, 12), expected)


def test_the_errors_of_a_4_8_4_design_are_recovered():
    rows, truth = rotating(1, 180)
    values, waves = (rows[it].to_numpy().reshape(-1, 8) for it in ("value", "wave"))
    level = truth["value"].to_numpy()
    errors = estimate_errors(Groups(values, waves, level, level))
    assert (errors.restarts, errors.drift) == ((5,), 0)
    assert errors.correlation == pytest.approx(0.8, abs=0.04)
    assert errors.size == pytest.approx(0.08, rel=0.08)


def test_drifting_biases_and_related_replacements_are_recovered():
    rows, truth = five_waves(1, 400, drift=0.03, replacement=0.5)
    values, waves = (rows[it].to_numpy().reshape(-1, 5) for it in ("value", "wave"))
    values, waves = by_lineage(values[..., None], waves)
    level = truth["value"].to_numpy()
    errors = estimate_errors(Groups(values[..., 0], waves, level, level))
    assert errors.correlation == pytest.approx(0.7, abs=0.06)
    assert errors.replacement_correlation == pytest.approx(0.45, abs=0.1)
    assert errors.size == pytest.approx(0.08, rel=0.1)
    assert errors.drift == pytest.approx(0.015, rel=0.2)


def test_sampling_error_does_not_dilute_the_correlation_of_real_movements():
    rng, length = np.random.default_rng(0), 600
    shared, *own = rng.normal(size=(3, length)).cumsum(axis=1)
    noisy = [shared + walk + rng.normal(size=length) - 100 for walk in own]
    estimates = [Estimate(values, np.eye(length), np.zeros((length, length))) for values in noisy]
    assert movement_correlations(estimates, [0, 0], 4)[0, 1] == pytest.approx(0.5, abs=0.15)

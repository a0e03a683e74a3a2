"""The engine against Gaussian conditioning on the whole sample at once, for random models."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy.linalg import block_diag

from trueup.core.arma import Arma, from_partial_autocorrelations
from trueup.core.statespace import Filtered, Model, Observations, Smoothed, Target, components

LENGTH = 26
quick = settings(max_examples=25, deadline=None, derandomize=True, database=None)
seeds = st.integers(0, 10**6)


class Dense:
    """A random model with gaps, regressors and some twice-observed periods."""

    def __init__(self, seed):
        rng = np.random.default_rng(seed)
        ar = from_partial_autocorrelations(rng.uniform(-0.9, 0.9, rng.integers(3)))
        trends = [components.random_walk(), components.linear_trend("level", "slope")]
        seasonals = [
            components.dummy_seasonal(4),
            components.trigonometric_seasonal(4),
            components.trigonometric_seasonal(12, [1, 2]),
            components.harrison_stevens_seasonal(4, LENGTH),
        ]
        self.parts = {
            "irregular": components.irregular(),
            "trend": trends[rng.integers(2)],
            "seasonal": seasonals[rng.integers(4)],
            "error": components.stationary(Arma(ar, tuple(rng.normal(size=rng.integers(3))))),
        }
        self.model = model = Model(self.parts, LENGTH)
        self.variances = {
            name: rng.exponential() * (rng.random() < 0.8) for name in model.variances
        }
        signal = model.loadings("irregular", "trend", "seasonal")
        self.target = Target(signal, rng.normal(size=(LENGTH, rng.integers(3))))
        loadings = signal + rng.uniform(0.5, 2, (LENGTH, 1)) * model.loadings("error")
        values = np.where(
            rng.random((2, LENGTH)) < [[0.8], [0.15]], rng.normal(size=(2, LENGTH)), np.nan
        )
        second = Observations.of(values[1], signal, self.target.regressors)
        second.noise[:] = 0.7
        self.seen = Observations.of(values[0], loadings, self.target.regressors).joined(second)

    def filtered(self, variances=None):
        return Filtered(self.model, self.model.system(self.seen), variances or self.variances)

    def solve(self, until=LENGTH):
        """Return the log-likelihood, and the target's mean and covariance, by the textbook."""
        sizes, parts = self.variances | {components.KNOWN: 1.0}, self.parts.values()

        def total(which):
            return block_diag(
                *(
                    sum((sizes[k] * v for k, v in getattr(p, which).items()), 0 * p.transition)
                    for p in parts
                )
            )

        transition = block_diag(*(part.transition for part in parts))
        powers = [np.linalg.matrix_power(transition, t) for t in range(LENGTH)]
        spread = np.block(
            [[powers[abs(t - s)] * (s <= t) for s in range(LENGTH)] for t in range(LENGTH)]
        )
        states = spread @ block_diag(total("start"), *[total("shocks")] * (LENGTH - 1)) @ spread.T
        start = np.vstack(powers) @ self.model.diffuse
        kept = self.seen.periods < until
        placed = zip(self.seen.periods[kept], self.seen.loadings[kept], strict=True)
        z = np.array([np.kron(np.eye(LENGTH)[t], row) for t, row in placed])
        c, y = block_diag(*self.target.loadings), self.seen.values[kept]
        x = np.hstack([z @ start, self.seen.regressors[kept]])
        assume(np.linalg.matrix_rank(x, 1e-3) == x.shape[1])
        precision = np.linalg.inv(z @ states @ z.T + np.diag(self.seen.noise[kept]))
        information = x.T @ precision @ x
        beta = np.linalg.solve(information, x.T @ precision @ y)
        residual, weights = y - x @ beta, c @ states @ z.T @ precision
        design = np.hstack([c @ start, self.target.regressors])
        left = design - weights @ x
        covariance = c @ states @ c.T - weights @ z @ states @ c.T
        deviance = (len(y) - len(beta)) * np.log(2 * np.pi) + residual @ precision @ residual
        deviance += np.linalg.slogdet(information)[1] - np.linalg.slogdet(precision)[1]
        mean = design @ beta + weights @ residual
        return -deviance / 2, mean, covariance + left @ np.linalg.solve(information, left.T)


@quick
@given(seeds)
def test_likelihood_mean_and_whole_covariance_equal_dense_conditioning(seed):
    dense = Dense(seed)
    loglikelihood, mean, covariance = dense.solve()
    smoothed = Smoothed(dense.filtered())
    assert smoothed.filtered.loglikelihood == pytest.approx(loglikelihood, abs=1e-7)
    np.testing.assert_allclose(smoothed.mean(dense.target), mean, atol=1e-7)
    np.testing.assert_allclose(smoothed.covariance(dense.target), covariance, atol=1e-6)
    band = smoothed.moments(dense.target, 4)[1]
    np.testing.assert_allclose(band[4:, 4], covariance.diagonal(4), atol=1e-6)


@quick
@given(seeds, st.integers(15, LENGTH - 1))
def test_real_time_estimates_equal_conditioning_on_the_past_alone(seed, period):
    dense = Dense(seed)
    _, mean, covariance = dense.solve(until=period + 1)
    means, variances = dense.filtered().real_time(dense.target)
    assert means[period] == pytest.approx(mean[period], abs=1e-6)
    assert variances[period] == pytest.approx(covariance[period, period], rel=1e-6, abs=1e-7)


@quick
@given(seeds)
def test_the_score_and_the_signals_sensitivity_equal_finite_differences(seed):
    dense, step = Dense(seed), 1e-5
    dense.solve()
    centre = {name: value + 0.05 for name, value in dense.variances.items()}
    filtered = dense.filtered(centre)
    score, sensitivity = filtered.derivatives()[0], Smoothed(filtered).sensitivity(dense.target)
    for at, name in enumerate(dense.model.variances):
        up, down = (dense.filtered(centre | {name: centre[name] + h}) for h in (step, -step))
        slope = (up.loglikelihood - down.loglikelihood) / (2 * step)
        assert score[at] == pytest.approx(slope, rel=1e-4, abs=1e-5)
        shift = Smoothed(up).mean(dense.target) - Smoothed(down).mean(dense.target)
        np.testing.assert_allclose(sensitivity[:, at], shift / (2 * step), rtol=1e-4, atol=1e-5)


def test_a_shock_statistic_is_the_t_value_of_the_matching_regressor():
    values = np.random.default_rng(1).normal(size=40).cumsum()
    model = Model({"trend": components.random_walk(), "irregular": components.irregular()}, 40)

    def filtered(regressors):
        seen = Observations.of(values, model.loadings("trend", "irregular"), regressors)
        return Filtered(model, model.system(seen), {"level": 0.5, "irregular": 2.0})

    shifted = filtered((np.arange(40) >= 17)[:, None] * 1.0)
    t_value = shifted.coefficients[1] / np.sqrt(shifted.coefficient_covariance[1, 1])
    assert Smoothed(filtered(np.zeros((40, 0)))).shock_statistics(0)[17] == pytest.approx(t_value)
    assert np.flatnonzero(np.isnan(shifted.innovations()[0])).tolist() == [0, 17]


@quick
@given(seeds)
def test_the_square_root_filter_takes_the_same_steps_with_singular_shocks_too(seed):
    dense = Dense(seed)
    loglikelihood, _, _ = dense.solve()
    ordinary = dense.filtered()
    dense.model = replace(dense.model, square_root=True)
    root = dense.filtered()
    assert not ordinary.fell_back
    assert not np.array_equal(ordinary.gains, root.gains)
    assert root.loglikelihood == pytest.approx(loglikelihood, abs=1e-7)
    for name in ("gains", "innovation_variances", "predicted"):
        np.testing.assert_allclose(getattr(root, name), getattr(ordinary, name), 1e-9, 1e-9)

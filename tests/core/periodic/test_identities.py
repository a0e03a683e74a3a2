"""Exact identities from Tripodis (2006), with its errata mended, on the engine's components."""

from itertools import product

import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.stats import multivariate_normal

from trueup.core.arma import Arma
from trueup.core.models.fitted import Problem
from trueup.core.models.specification import Specification
from trueup.core.models.survey import Survey
from trueup.core.periodic.autocovariances import autocovariances, confounded
from trueup.core.periodic.moving_average import moving_average
from trueup.core.statespace.periodic import Own

HS = "harrison-stevens"


def shape(trend="level", seasonal=HS, periodic=(), **rest):
    return Specification(False, trend, seasonal, periodic=tuple(periodic), **rest)


def every_season(year, *variances):
    return [Own(*it) for it in product(variances, range(1, year + 1))]


def by_season(variance, values):
    return {f"{variance} {season}": value for season, value in enumerate(values, 1)}


def one_unusual(year, season, unusual, usual):
    """The thesis's V, and the engine's variances for it."""
    d = np.where(np.arange(1, year + 1) == season, unusual, usual)
    unit = year * usual / d.sum()
    variances = {"seasonal": unit * usual, f"seasonal {season}": unit * unusual}
    return np.diag(d) - np.outer(d, d) / d.sum(), variances


def dense(band, origin, length):
    matrix = np.zeros((length, length))
    for t, lag in product(range(length), range(band.shape[1])):
        if lag <= t:
            matrix[t, t - lag] = band[(origin + t) % len(band), lag]
    return matrix


def symmetric(lower):
    return lower + np.tril(lower, -1).T


def some_variances(rng, specification, year):
    names = autocovariances(specification, year).per_unit
    return {name: rng.uniform(0.1, 2) for name in names}


@pytest.mark.parametrize("seasonal", [HS, "trigonometric"])
@pytest.mark.parametrize(("year", "season"), [(4, 1), (4, 3), (12, 8)])
def test_the_seasonal_difference_has_the_covariances_of_identity_1(year, season, seasonal):
    v, variances = one_unusual(year, season, 3.0, 0.7)
    specification = shape(seasonal=seasonal, periodic=[Own("seasonal", season)])
    unit = specification.seasonal_unit(year)
    variances = {name: it / unit for name, it in variances.items()}
    found = autocovariances(specification, year).at(variances | {"level": 0, "irregular": 0})
    expected = [[(year - h) * v[r, (r - h) % year] for h in range(year + 1)] for r in range(year)]
    np.testing.assert_allclose(found, expected, atol=1e-9)
    ratio = found[season - 1, 0] / found[season, 0]
    assert ratio == pytest.approx((year - 1) / ((year - 2) * 0.7 / 3 + 1), abs=1e-9)


def test_a_volatile_quarter_has_the_correlations_of_identity_1():
    variances = one_unusual(4, 1, 3.0, 1.0)[1] | {"level": 0, "irregular": 0}
    found = autocovariances(shape(periodic=[Own("seasonal", 1)]), 4).at(variances)
    correlations = found[:, 1] / np.sqrt(found[:, 0] * np.roll(found[:, 0], 1))
    assert correlations == pytest.approx([-0.335410, -0.335410, -0.15, -0.15], abs=1e-6)


@pytest.mark.parametrize("year", [4, 12])
def test_a_linear_trend_has_the_autocovariances_of_the_closed_formula(year):
    (v, variances), e = one_unusual(year, 2, 5.0, 0.4), np.arange(1.0, year + 1)
    level, slope = 0.3, 0.02

    def c(r, h):
        if h < 0:
            return c(r + 1, 1)
        noise = e[r % year] * (2 * (h == 0) - (h == year))
        return max(year - h, 0) * v[r % year, (r - h) % year] + noise

    def expected(r, h):
        trend = max(year - h, 0) * slope + level * (2 * (h == 0) - (h == year))
        return c(r, h) + c(r - 1, h) - c(r, h + 1) - c(r - 1, h - 1) + trend

    owns = [Own("seasonal", 2), *every_season(year, "irregular")]
    variances |= by_season("irregular", e) | {"level": level, "slope": slope}
    found = autocovariances(shape("linear", periodic=owns), year)
    assert found.differencing.tolist() == [1, -1, *[0] * (year - 2), -1, 1]
    table = [[expected(r, h) for h in range(year + 2)] for r in range(year)]
    np.testing.assert_allclose(found.at(variances), table, atol=1e-9)


def waves(year):
    """Each season's weights on the trigonometric coefficients."""
    angles = 2 * np.pi * np.outer(np.arange(year), np.arange(1, year // 2 + 1)) / year
    return np.stack([np.cos(angles), np.sin(angles)], axis=2).reshape(year, -1)[:, :-1]


@pytest.mark.parametrize("year", [4, 12])
def test_equal_variances_are_a_trigonometric_seasonal_with_half_at_pi_identity_2(year):
    half = np.append(np.full(year - 2, 2 / year), 1 / year)
    shock = shape().model(year, year, 0).components["seasonal"].shocks["seasonal"]
    np.testing.assert_allclose(waves(year) * half @ waves(year).T, shock, atol=1e-9)
    turning = shape(seasonal="trigonometric", periodic=[Own("seasonal", 3)])
    shocks = turning.model(year, 2 * year, 5).components["seasonal"].shocks
    for period in sum(shocks.values()) / turning.seasonal_unit(year):
        np.testing.assert_allclose(period, np.diag(half), atol=1e-9)


@pytest.mark.parametrize(("year", "origin"), [(4, 0), (4, 3), (12, 5)])
def test_the_trigonometric_shocks_map_to_the_thesis_covariance_identity_2(year, origin):
    v, variances = one_unusual(year, 2, 6.0, 0.5)
    specification = shape(seasonal="trigonometric", periodic=[Own("seasonal", 2)])
    part = specification.model(year, 2 * year, origin).components["seasonal"]
    k = sum(it * part.shocks[name] for name, it in variances.items())
    for t in range(2 * year):
        waits = (np.arange(year) - origin - t) % year
        h = np.array([part.loading @ np.linalg.matrix_power(part.transition, it) for it in waits])
        np.testing.assert_allclose(h @ k[t] @ h.T / specification.seasonal_unit(year), v, atol=1e-9)


MIXED = [Own("irregular", 2), Own("level", 3), Own("seasonal", 1), Own("seasonal", 4)]
SHAPES = [
    (shape(periodic=MIXED), 4),
    (shape("linear", periodic=[*MIXED, Own("slope", 2)]), 12),
    (shape("linear", "dummy", [*MIXED, Own("slope", 2)]), 4),
    (shape("drift", "trigonometric", MIXED), 12),
    (shape("smooth", "trigonometric", MIXED[:1], harmonics=(1, 2, 6)), 12),
    (shape("level", "none", MIXED[:2]), 4),
]


@pytest.mark.parametrize(
    ("specification", "year"),
    [*SHAPES, (shape(differencing=(1.0, -1.0), arma=Arma(ma=(0.3, 0.2, -0.4))), 4)],
)
def test_the_diffuse_likelihood_is_that_of_the_differences_identity_3(specification, year):
    rng, origin, moments = np.random.default_rng(3), 7, autocovariances(specification, year)
    lost, gaps = len(moments.differencing) - 1, []
    for _ in range(3):
        values, variances = rng.normal(size=50).cumsum(), some_variances(rng, specification, year)
        problem = Problem(Survey(values, np.zeros(50), year, origin), specification)
        steps = np.convolve(values, moments.differencing, "valid")
        covariance = symmetric(dense(moments.at(variances), origin + lost, len(steps)))
        exact = multivariate_normal(cov=covariance).logpdf(steps)
        fit = problem.at(variances)
        gaps.append(fit.loglikelihood - exact)
    assert np.ptp(gaps) < 1e-9


def test_the_periodic_local_level_has_the_moving_average_of_identity_6():
    specification = shape(seasonal="none", periodic=every_season(4, "irregular", "level"))
    variances = by_season("irregular", [4, 1, 1, 1]) | by_season("level", [0.5, 0.5, 2, 0.5])
    covariances = autocovariances(specification, 4).at(variances)
    found = moving_average(covariances)
    assert found.variances == pytest.approx([5.04954, 2.33140, 3.57107, 2.21997], abs=5e-6)
    expected = [-0.45046, -0.79215, -0.42893, -0.28003]
    assert found.coefficients[:, 1] == pytest.approx(expected, abs=5e-6)
    # With one innovation variance, each coefficient is rescaled by the ratio of two deviations.
    forced = found.coefficients[1, 1] * np.sqrt(found.variances[0] / found.variances[1])
    assert forced == pytest.approx(-1.1658, abs=5e-5)


# A fixed slope is learnt ever more slowly, so its filter has no steady state to compare with.
@pytest.mark.parametrize(("specification", "year"), [it for it in SHAPES if it[0].trend != "drift"])
def test_the_innovation_variances_are_the_filters_steady_state(specification, year):
    variances = some_variances(np.random.default_rng(6), specification, year)
    found = moving_average(autocovariances(specification, year).at(variances))
    survey = Survey(np.sin(np.arange(1200.0)), np.zeros(1200), year, 0)
    steady = Problem(survey, specification).at(variances).filtered.innovation_variances[-year:]
    np.testing.assert_allclose(found.variances, steady, rtol=1e-8)


@pytest.mark.parametrize("zeros", [(), ("seasonal",), ("seasonal", "slope", "level"), ("irr",)])
@pytest.mark.parametrize("units", [1e-12, 1e12])
@pytest.mark.parametrize(("specification", "year"), SHAPES)
def test_the_moving_average_gives_back_the_autocovariances(specification, year, zeros, units):
    drawn = some_variances(np.random.default_rng(7), specification, year)
    variances = {name: units * it * (not name.startswith(zeros)) for name, it in drawn.items()}
    covariances = autocovariances(specification, year).at(variances)
    found = moving_average(covariances)
    weights = dense(found.coefficients, 0, 4 * year)
    implied = weights @ block_diag(*np.tile(found.variances, 4)) @ weights.T
    expected = symmetric(dense(covariances, 0, 4 * year))
    np.testing.assert_allclose(implied[-year:], expected[-year:], atol=1e-7 * covariances.max())


FULL = [
    ("level", "none", ("irregular", "level")),
    ("linear", "none", ("irregular", "level", "slope")),
    ("linear", HS, ("irregular", "level", "slope", "seasonal")),
    ("linear", "dummy", ("irregular", "level", "slope", "seasonal")),
]


@pytest.mark.parametrize("year", [2, 3, 4, 12])
@pytest.mark.parametrize(("trend", "seasonal", "variances"), FULL)
def test_only_half_yearly_seasonal_models_lose_a_rank_identity_7(trend, seasonal, variances, year):
    specification = shape(trend, seasonal, every_season(year, *variances))
    jacobian = [it.ravel() for it in autocovariances(specification, year).per_unit.values()]
    lost = year == 2 and seasonal != "none"
    assert len(jacobian) == year * len(variances)
    assert np.linalg.matrix_rank(jacobian, tol=1e-9) == len(jacobian) - lost
    assert bool(confounded(specification, year)) == lost


def test_confounded_variances_are_named_until_one_is_fixed():
    owns = every_season(2, "seasonal")
    assert confounded(shape(periodic=owns), 2) == ("seasonal 1", "seasonal 2")
    assert not confounded(shape(periodic=owns, fixed=frozenset({"seasonal 1"})), 2)

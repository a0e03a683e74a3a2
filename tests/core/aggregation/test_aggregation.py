"""Aggregation, against the exact figures that follow from Tripodis (2006, chapter 5)."""

import numpy as np
import pytest

from trueup.core.aggregation.comparison import compare, member_to_derive
from trueup.core.aggregation.forecasts import Forecasts
from trueup.core.aggregation.identifiability import (
    surplus_variances,
)
from trueup.core.aggregation.joint import JointFit
from trueup.core.aggregation.true_variance import true_variances
from trueup.core.compositions import model as sutse
from trueup.core.models.fitted import Problem
from trueup.core.models.selection import Unfit
from trueup.core.models.specification import Specification
from trueup.core.models.survey import Survey
from trueup.core.statespace import Filtered, variance_uncertainty

ONES = np.ones(2)
OPPOSED = [[1, -0.5], [-0.5, 1]], [[1, 0.05], [0.05, 0.01]]
ALIKE = [[1, 0.8], [0.8, 1]], [[1, 0.08], [0.08, 0.01]]


def local_level(values, log=False):
    return Problem(Survey(values, np.zeros(len(values)), 4, 0), Specification(log, "level"))


def simulate(rng, noise, shocks, length):
    draws = (rng.multivariate_normal(np.zeros(len(it)), it, length) for it in (noise, shocks))
    return next(draws) + next(draws).cumsum(axis=0)


def joint_problem(values):
    data = sutse.Composition(values, None, np.ones(len(values)), 4)
    return sutse.CompositionProblem(
        data, sutse.CompositionForm(False, ("irregular", "level"), trend="level")
    )


def steady(noise, shocks):
    noise, shocks, alone = np.array(noise), np.array(shocks), local_level(np.zeros(200))
    *parts, total = (
        alone.at({"irregular": w @ noise @ w, "level": w @ shocks @ w}) for w in (*np.eye(2), ONES)
    )
    truth = {"irregular": noise, "level": shocks}
    return true_variances(joint_problem(np.zeros((200, 2))), truth, parts, total, ONES)


@pytest.mark.parametrize(
    ("noise", "shocks", "separate", "joint", "direct"),
    [
        (np.eye(2), np.diag([1, 0.01]), 3.723159, 3.723159, 4.013319),
        (np.diag([1.0, 2]), np.diag([0.5, 1]), 6, 6, 6),
        (*OPPOSED, 2.786135, 2.659605, 2.745809),
        (*ALIKE, 5.711418, 5.324342, 6.319063),
    ],
)
def test_true_variances_are_the_steady_state_ones(noise, shocks, separate, joint, direct):
    expected = {"separate": separate, "joint": joint, "direct": direct}
    assert steady(noise, shocks) == pytest.approx(expected, abs=1e-6)


def test_with_known_parameters_the_joint_method_is_never_worse():
    for roots in np.random.default_rng(0).normal(size=(10, 2, 2, 2)):
        found = steady(*(root @ root.T for root in roots))
        assert found["joint"] <= min(found["separate"], found["direct"]) + 1e-9


def test_the_joint_score_matches_finite_differences():
    problem = joint_problem(simulate(np.random.default_rng(1), *ALIKE, 60))
    centre = problem.variances({"irregular": np.array(ALIKE[0]), "level": np.eye(2)})

    def at(name, step):
        return Filtered(problem.model, problem.system, centre | {name: centre[name] + step})

    names = problem.model.variances
    slopes = [(at(it, 1e-5).loglikelihood - at(it, -1e-5).loglikelihood) / 2e-5 for it in names]
    assert at(names[0], 0).derivatives()[0] == pytest.approx(slopes, abs=1e-6)


def test_the_estimation_term_matches_the_smoothers_analytic_derivatives():
    values = simulate(np.random.default_rng(2), [[1]], [[0.5]], 80)[:, 0]
    fit = local_level(values).maximise({})
    blind = local_level(np.append(values[:-1], np.nan))
    gradient = blind.at(fit.variances).smoothed.sensitivity(blind.signal)[-1]
    expected = ((gradient @ variance_uncertainty(fit.filtered)) ** 2).sum()
    assert Forecasts.of(fit).estimation[-1] == pytest.approx(expected, abs=1e-6)


def test_estimation_adds_what_a_simulation_shows():
    rng, added, excess, covariances = np.random.default_rng(3), [], [], []
    for _ in range(400):
        problem = local_level(simulate(rng, [[1]], [[0.5]], 200)[:, 0])
        known, fit = problem.at({"irregular": 1.0, "level": 0.5}), problem.maximise({})
        found, root = Forecasts.of(known), variance_uncertainty(known.filtered)
        added.append(found.estimation[20:].mean())
        excess.append(((Forecasts.of(fit).mean - found.mean)[20:] ** 2).mean())
        covariances.append(root @ root.T)
    expected = np.array([[0.0252, -0.0102], [-0.0102, 0.0179]])
    assert np.mean(covariances, axis=0) == pytest.approx(expected, rel=0.15)
    assert np.mean(added) == pytest.approx(0.0105, rel=0.15)
    assert np.mean(excess) == pytest.approx(0.0111, rel=0.15)


def test_seasonals_that_repeat_one_another_leave_the_total_unidentified():
    parts = [Specification(False, "linear", "trigonometric", it) for it in ((1,), (2,), (1, 2))]
    assert surplus_variances(parts, 4) == 1
    assert surplus_variances([parts[0], parts[1], parts[1]], 4) == 0


def test_table_5_1_derives_exports():
    names = "home", "export", "total"
    direct = dict(zip(names, (-4.9491, -5.0600, -6.0111), strict=True))
    separate = dict(zip(names, (-4.9820, -5.1120, -3.1088), strict=True))
    assert member_to_derive(direct, separate) == "export"


def advised(noise, shocks, length, count):
    rng, found = np.random.default_rng(4), []
    for _ in range(count):
        values = simulate(rng, noise, shocks, length)
        *parts, total = (
            Forecasts.of(local_level(it).maximise({})) for it in (*values.T, values @ ONES)
        )
        found.append(compare(values @ ONES, total, Forecasts.summed(parts, ONES), 4).is_clear())
    return np.mean(found)


def test_advice_is_indirect_where_that_is_clearly_better_and_seldom_by_chance():
    better = np.diag([0.01, 4]), np.diag([2, 0.001])
    worse = [[1, -0.95], [-0.95, 1]], np.diag([0.5, 0.001])
    assert steady(*better)["separate"] < 0.8 * steady(*better)["direct"]
    assert steady(*worse)["separate"] > 1.2 * steady(*worse)["direct"]
    shares = [
        advised(*it, 240, 100) for it in (better, worse, (np.diag([1, 2]), np.diag([0.5, 1])))
    ]
    assert shares[0] > 0.85
    assert shares[1] == 0
    assert shares[2] <= 0.05


@pytest.mark.parametrize("log", [False, True])
def test_joint_forecasts_have_the_errors_that_theory_gives(log):
    values = simulate(np.random.default_rng(5), *ALIKE, 1500)
    # So near 1000, a log is all but linear, and the same theory holds.
    values, weights = values + 1000 * log, ONES
    parts = [local_level(it, log).maximise({}) for it in values.T]
    found = JointFit.of(parts, 0, len(values)).forecasts(weights)
    assert np.mean((values @ weights - found.mean)[20:] ** 2) == pytest.approx(5.324342, rel=0.1)
    assert found.variance[20:].mean() == pytest.approx(5.324342, rel=0.1)
    assert 0 < found.estimation[20:].mean() < 0.05


def test_a_joint_fit_of_logs_and_levels_does_not_depend_on_units():
    first, second = simulate(np.random.default_rng(7), *ALIKE, 100).T + 100
    found = []
    for unit in (1.0, 1e9):
        parts = [local_level(first, log=True).maximise({}), local_level(second * unit).maximise({})]
        found.append(JointFit.of(parts, 0, 100).forecasts(np.array([1, 1 / unit])))
    np.testing.assert_allclose(found[0].mean, found[1].mean, rtol=1e-6)
    assert found[0].estimation[5:].mean() == pytest.approx(found[1].estimation[5:].mean(), rel=1e-3)


def test_a_joint_fit_of_too_many_parts_is_refused():
    part = local_level(np.random.default_rng(6).normal(size=40)).maximise({})
    with pytest.raises(Unfit, match="7 parts"):
        JointFit.of([part] * 7, 0, 40)

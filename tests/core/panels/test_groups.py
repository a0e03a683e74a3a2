import numpy as np
import pytest
from numpy.testing import assert_allclose
from panels import rotating

from trueup.core.models.specification import Specification
from trueup.core.models.survey import Survey
from trueup.core.panels.groups import GroupProcess, GroupRegression, Groups, estimate_errors
from trueup.core.panels.panel_model import PanelProblem

LENGTH, COUNT = 14, 4
PROCESS = GroupProcess(0.7, 1.3, restarts=(3,))


def sample(process):
    """Return groups with two cells missing, and their dense design and covariance."""
    rng = np.random.default_rng(0)
    waves = np.add.outer(np.arange(LENGTH), np.arange(COUNT)) % COUNT + 1
    values = 10 + rng.normal(size=waves.shape)
    values[[5, 8], [0, 2]] = np.nan
    scale, level = rng.uniform(1, 2, (2, LENGTH))
    t, group = np.nonzero(~np.isnan(values))
    wave = waves[t, group]
    later = np.isin(np.arange(COUNT + 1), process.restarts).cumsum()[wave]
    spell = np.unique(np.column_stack([group, t - wave, later]), axis=0, return_inverse=True)[1]
    correlation = np.equal.outer(spell, spell) * process.correlation ** abs(t[:, None] - t)
    covariance = process.size**2 * correlation * np.outer(scale[t], scale[t])
    zero_sum = np.vstack([np.eye(COUNT - 1), -np.ones(COUNT - 1)])
    design = np.hstack([np.eye(LENGTH)[t], zero_sum[wave - 1] * level[t, None]])
    return Groups(values, waves, scale, level), values[t, group], design, covariance


def jones(values, design, covariance, signal_precision):
    """Silva's 2.14, with flat priors for the biases. With no precision it is 2.3."""
    weighted = design.T @ np.linalg.inv(covariance)
    posterior = np.linalg.inv(weighted @ design + np.pad(signal_precision, (0, COUNT - 1)))
    return posterior @ weighted @ values, posterior


@pytest.mark.parametrize("process", [PROCESS, GroupProcess(0.9), GroupProcess(0.0)])
def test_the_estimator_is_dense_generalised_least_squares(process):
    groups, *dense = sample(process)
    mean, covariance = jones(*dense, np.zeros((LENGTH, LENGTH)))
    found = GroupRegression(groups, process)
    assert_allclose(found.signal().mean, mean[:LENGTH])
    assert_allclose(found.signal().covariance, covariance[:LENGTH, :LENGTH], atol=1e-10)
    assert_allclose(found.bias().mean, [*mean[LENGTH:], -mean[LENGTH:].sum()])
    assert_allclose(found.bias().covariance[:-1, :-1], covariance[LENGTH:, LENGTH:], atol=1e-10)


def test_joness_estimator_tends_to_it_as_the_signal_grows_vaguer():
    groups, *dense = sample(PROCESS)
    ours = GroupRegression(groups, PROCESS).signal().mean
    gaps = [abs(jones(*dense, np.eye(LENGTH) / it)[0][:LENGTH] - ours).max() for it in (1e3, 1e6)]
    assert gaps[1] < 1e-4
    assert gaps[0] / gaps[1] == pytest.approx(1000, rel=0.01)


@pytest.mark.parametrize("process", [PROCESS, GroupProcess(0.9)])
def test_the_panel_model_is_joness_estimator_for_a_random_walk(process):
    groups, *dense = sample(process)
    steps = np.diff(np.eye(LENGTH), axis=0)
    mean, covariance = jones(*dense, steps.T @ steps / 0.4)
    survey = Survey(groups.mean, np.ones(LENGTH), 12, 24000)
    problem = PanelProblem.of(survey, Specification(log=False, trend="level"), groups, process)
    fit = problem.at({"irregular": 0.0, "level": 0.4})
    assert_allclose(fit.smoothed.mean(problem.signal), mean[:LENGTH])
    assert_allclose(fit.smoothed.covariance(problem.signal), covariance[:LENGTH, :LENGTH], 0, 1e-9)
    assert_allclose(problem.bias(fit).mean[:-1], mean[LENGTH:])
    assert_allclose(problem.bias(fit).covariance[:-1, :-1], covariance[LENGTH:, LENGTH:], 0, 1e-9)


def test_the_errors_of_a_4_8_4_design_are_recovered():
    rows, truth = rotating(1, 180)
    values, waves = (rows[it].to_numpy().reshape(-1, 8) for it in ("value", "wave"))
    level = truth["value"].to_numpy()
    found = estimate_errors(Groups(values, waves, level, level))
    assert found.restarts == (5,)
    assert found.correlation == pytest.approx(0.8, abs=0.04)
    assert found.size == pytest.approx(0.08, rel=0.08)

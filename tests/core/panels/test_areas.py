import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

from trueup.core.constraints.errors import InfeasibleError
from trueup.core.panels.areas import Aggregate, Tie, Untied


def test_the_tie_and_its_covariance_are_those_of_the_dense_linear_estimator():
    rng, length, count = np.random.default_rng(0), 5, 3
    roots = rng.normal(size=(count + 1, length, length))
    own = [root @ root.T for root in roots]
    passed, borrowed = 0.3 * rng.normal(size=(2, count, length, length))
    means, target = rng.normal(size=(count, length)), rng.normal(size=length)
    # Every error, as a combination of independent sources: each area's, then the aggregate's.
    sources, parts = block_diag(*own), np.eye((count + 1) * length)[:-length]
    total = np.hstack([*passed, np.eye(length)])
    shared = (parts @ sources @ total.T).reshape(count, length, length)
    areas = [Untied(*it) for it in zip(means, own[:-1], shared, borrowed, roots[:-1], strict=True)]
    tied = Tie(areas, Aggregate(target, total @ sources @ total.T, np.ones(length), own[-1]))
    found = tied.signals

    adding, prior = np.tile(np.eye(length), count), block_diag(*own[:-1])
    gain = prior @ adding.T @ np.linalg.inv(adding @ prior @ adding.T)
    before = parts + np.vstack(borrowed) @ total
    after = (before + gain @ (total - adding @ before)).reshape(count, length, -1)
    expected = means.ravel() + gain @ (target - means.sum(axis=0))
    assert_allclose(np.concatenate([it.mean for it in found]), expected)
    for signal, error in zip(found, after, strict=True):
        assert_allclose(signal.covariance, error @ sources @ error.T, atol=1e-9)
    draws = np.split(np.eye(len(sources)), count + 1)[:-1]
    root = block_diag(*roots)
    errors = tied.errors(draws, [0 * it for it in draws], total @ root)
    assert_allclose(errors, after @ root, atol=1e-9)


def test_areas_without_error_cannot_be_moved():
    exact = Untied(np.ones(3), *np.zeros((4, 3, 3)))
    with pytest.raises(InfeasibleError):
        Tie([exact, exact], Aggregate(np.full(3, 2.5), np.eye(3), np.zeros(3), np.eye(3)))

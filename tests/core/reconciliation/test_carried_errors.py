"""Benchmarks' own errors against the dense linear map, where they are hardest to carry."""

import numpy as np
import pytest
from scipy.linalg import block_diag, null_space
from systems import LENGTH, YEARS, System, constraints, truths, two_way, wide

SPANS = YEARS[:2]


def dense_errors(system, names, benchmark_errors):
    """Return standard errors, given the agreed benchmarks' response to independent errors."""
    priors = [system.priors[name] for name in names]
    roots = []
    for prior in priors:
        free = null_space(prior.spans) if len(prior.spans) else np.eye(LENGTH)
        roots.append(free @ np.linalg.cholesky(free.T @ prior.covariance @ free))
    root, matrix = (
        block_diag(*roots),
        np.kron(constraints(system.breakdowns, names), np.eye(LENGTH)),
    )
    errors = np.hstack([root, block_diag(*(prior.gain for prior in priors)) @ benchmark_errors])
    errors -= root @ np.linalg.lstsq(matrix @ root, matrix @ errors, rcond=1e-11)[0]
    return np.linalg.norm(errors, axis=1).reshape(len(names), LENGTH).T


@pytest.mark.parametrize("summed", [("r", "c", "all"), ("r",), ("c", "all")])
def test_benchmarks_that_are_sums_of_others_share_their_errors(summed):
    rng, breakdowns = np.random.default_rng(0), two_way(2, 3)
    truth, system = truths(breakdowns, rng), System(breakdowns)
    names = sorted(truth, key=lambda name: (name[0] != "x", name == "all"))
    annual, loadings, sizes = {}, {}, rng.uniform(1, 3, len(names))
    for name, size, own in zip(names, sizes, np.diag(sizes), strict=True):
        annual[name], loadings[name] = SPANS @ truth[name] + size * rng.normal(size=2), own
        if name.startswith(summed):
            parts = breakdowns.get(name, breakdowns["all/column"])
            annual[name] = sum(annual[part] for part in parts)
            loadings[name] = sum(loadings[part] for part in parts)
        se = rng.uniform(2, 8, LENGTH)
        benchmarks = dict(enumerate(annual[name]))
        system.add(name, rng.normal(truth[name], se), se, benchmarks=benchmarks, benchmark_se=size)
    errors = np.array([loadings[name] for name in names])
    agreed = errors @ null_space(constraints(breakdowns, names) @ errors, rcond=1e-10)
    expected = dense_errors(system, names, np.kron(agreed, np.eye(2)))
    np.testing.assert_allclose(wide(system.run()["reconciled"], "se")[names], expected, rtol=1e-8)


@pytest.mark.parametrize("small", [1e-1, 1e-2, 1e-3, 1e-4])
def test_errors_stay_right_where_a_tiny_series_must_absorb_those_of_large_benchmarks(small):
    rng, breakdowns = np.random.default_rng(1), {"m": ["a", "b"], "top": ["m", "c"]}
    truth, system = truths(breakdowns, rng), System(breakdowns)
    for name, series in truth.items():
        se = rng.uniform(2, 8, LENGTH) * (small if name == "b" else 1)
        annual = None if name in ("b", "m") else dict(enumerate(SPANS @ series))
        system.add(name, rng.normal(series, se), se, benchmarks=annual, benchmark_se=9.0)
    expected = dense_errors(system, [*truth], 9.0 * np.eye(6))
    found = wide(system.run(role="evidence")["reconciled"], "se")[[*truth]]
    np.testing.assert_allclose(found, expected, rtol=1e-5)

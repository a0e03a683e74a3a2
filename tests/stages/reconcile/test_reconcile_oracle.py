"""Reconciliation against dense Gaussian conditioning, simulation and changes of presentation."""

import numpy as np
import pytest
from scipy.linalg import block_diag, null_space
from systems import LENGTH, YEARS, System, ar1, constraints, truths, two_way, wide, worst_gap

STRUCTURES = {
    "nested": {"m": ["a", "b"], "n": ["c", "d", "e"], "top": ["m", "n", "f"]},
    "two-way": two_way(2, 3),
    "weights": {"t": {"a": 2.0, "b": 0.5, "c": 1.0}, "net": {"t": 1.0, "c": -1.0}},
    "redundant": {"m": ["a", "b"], "t/1": ["m", "c"], "t/2": ["a", "b", "c"], "u": ["b", "c"]},
}


def assert_errors(table, names, covariance):
    """Compare the three standard errors with a joint covariance, series by series."""
    for place, name in enumerate(names):
        own = slice(place * LENGTH, (place + 1) * LENGTH)
        rows = table[table["series"] == name]
        times = np.arange(LENGTH)[: len(rows)]
        for column, lag in (("se", 0), ("change_se", 1), ("annual_change_se", 4)):
            contrast = np.eye(LENGTH) - (np.eye(LENGTH, k=-lag) if lag else 0)
            variances = np.diag(contrast @ covariance[own, own] @ contrast.T)[times]
            assert rows[column].iloc[:lag].isna().all()
            np.testing.assert_allclose(rows[column][lag:] ** 2, variances[lag:], 1e-8, 1e-9)


def conditioned(mean, covariance, matrix):
    """Return the linear map that conditions on `matrix @ x == 0`, and its result."""
    normal = np.linalg.pinv(matrix @ covariance @ matrix.T, rcond=1e-11, hermitian=True)
    linear_map = np.eye(len(mean)) - covariance @ matrix.T @ normal @ matrix
    return linear_map, linear_map @ mean


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("structure", STRUCTURES)
def test_independent_totals_match_the_dense_posterior_with_gaps_and_unsupplied_totals(
    structure, seed
):
    rng, breakdowns = np.random.default_rng(seed), STRUCTURES[structure]
    truth, system = truths(breakdowns, rng), System(breakdowns)
    names = list(truth)
    unsupplied, short = (names[-1], names[0]) if seed % 2 else (None, None)
    precisions, means = np.zeros((len(names), LENGTH, LENGTH)), np.zeros((len(names), LENGTH))
    for place, name in enumerate(names):
        if name != unsupplied:
            se = rng.uniform(2, 8, LENGTH)
            survey = np.where(rng.random(LENGTH) < 0.08, np.nan, rng.normal(truth[name], se))
            span = slice(0, 9 if name == short else LENGTH)
            prior = system.add(name, survey, se, rho=rng.uniform(0, 0.9), span=span).priors[name]
            precisions[place, span, span] = np.linalg.inv(prior.covariance)
            means[place, span] = prior.mean
    basis = np.kron(null_space(constraints(breakdowns, names)), np.eye(LENGTH))
    precision = block_diag(*precisions)
    covariance = basis @ np.linalg.inv(basis.T @ precision @ basis) @ basis.T
    expected = (covariance @ precision @ means.ravel()).reshape(len(names), LENGTH).T

    table = system.run(role="evidence")["reconciled"]
    values = wide(table)[names].to_numpy()
    assert np.isnan(values).sum() == (3 if short else 0)
    np.testing.assert_allclose(values, np.where(np.isnan(values), np.nan, expected), rtol=1e-10)
    assert_errors(table, names, covariance)


@pytest.mark.parametrize("kind", ["flow", "average", "stock"])
@pytest.mark.parametrize("structure", STRUCTURES)
def test_uncertain_binding_benchmarks_match_the_dense_linear_map(structure, kind):
    rng, breakdowns = np.random.default_rng(5), STRUCTURES[structure]
    truth, system = truths(breakdowns, rng), System(breakdowns)
    names = list(truth)
    spans = {"flow": YEARS, "average": YEARS / 4, "stock": np.eye(LENGTH)[3::4]}[kind][:2]
    for name in names:
        error, se = rng.uniform(1, 3), rng.uniform(2, 8, LENGTH)
        annual = dict(enumerate(rng.normal(spans @ truth[name], error)))
        survey = rng.normal(truth[name], se)
        system.add(name, survey, se, benchmarks=annual, benchmark_se=error, kind=kind)
    priors = [system.priors[name] for name in names]
    targets, variances, mean = (
        np.concatenate([getattr(prior, field) for prior in priors])
        for field in ("targets", "target_variances", "mean")
    )
    gain = block_diag(*(prior.gain for prior in priors))
    weights = block_diag(*(prior.covariance for prior in priors))
    matrix = constraints(breakdowns, names)
    sharing, agreed = conditioned(targets, np.diag(variances), np.kron(matrix, np.eye(2)))
    shifted = mean + gain @ (agreed - targets)
    linear_map, expected = conditioned(shifted, weights, np.kron(matrix, np.eye(LENGTH)))
    errors = weights + (gain @ sharing * variances) @ (gain @ sharing).T

    made = system.run()
    values = wide(made["reconciled"])[names]
    np.testing.assert_allclose(values.T.to_numpy().ravel(), expected, rtol=1e-10)
    np.testing.assert_allclose((spans @ values.to_numpy()).T.ravel(), agreed, rtol=1e-12)
    reported = wide(made["agreed_benchmarks"], "agreed")[names].T.to_numpy().ravel()
    np.testing.assert_allclose(reported, agreed, rtol=1e-12)
    assert worst_gap(breakdowns, values) < 1e-13
    assert_errors(made["reconciled"], names, linear_map @ errors @ linear_map.T)


def test_a_same_sample_totals_extra_benchmark_matches_conditioning_on_its_annual_sum():
    rng, breakdowns = np.random.default_rng(6), {"t": ["a", "b"]}
    truth, system = truths(breakdowns, rng), System(breakdowns)
    first = {name: truth[name][:4].sum() + 9 for name in "ab"}
    for name in "ab":
        system.add(name, truth[name], 4.0, benchmarks={0: first[name]}, benchmark_se=2.0)
    extra = truth["t"][4:8].sum() + 30
    system.add("t", truth["t"], 6.0, benchmarks={0: sum(first.values()), 1: extra}, benchmark_se=3)
    a, b = system.priors["a"], system.priors["b"]
    weights, row = block_diag(a.covariance, b.covariance), np.tile(YEARS[1], 2)
    gain = weights @ row / (row @ weights @ row)
    mean = np.r_[a.mean, b.mean]
    linear_map = np.eye(2 * LENGTH) - np.outer(gain, row)
    errors = block_diag(a.error_covariance(), b.error_covariance())
    covariance = linear_map @ errors @ linear_map.T + 9 * np.outer(gain, gain)
    summing = np.kron([[1, 0], [0, 1], [1, 1]], np.eye(LENGTH))

    table = system.run(role="derived")["reconciled"]
    expected = summing @ (mean + gain * (extra - row @ mean))
    np.testing.assert_allclose(table["value"], expected, rtol=1e-12)
    assert_errors(table, ["a", "b", "t"], summing @ covariance @ summing.T)


def simulated(rng, same_sample, benchmarked):
    breakdowns = two_way(2, 2)
    truth, system, errors = truths(breakdowns, rng), System(breakdowns), {}
    for name in sorted(truth, key=lambda name: not name.startswith("x")):
        parts = breakdowns.get(name if name != "all" else "all/row", [])
        se = 5.0 * np.sqrt(4 if name == "all" else len(parts) or 1)
        errors[name] = np.linalg.cholesky(ar1(se)) @ rng.normal(size=LENGTH)
        if same_sample and name != "all" and parts:
            errors[name] = sum(errors[part] for part in parts)
        elif same_sample and parts:
            errors[name] = sum(errors[f"x{i}{j}"] for i in range(2) for j in range(2))
        annual = dict(enumerate(rng.normal(YEARS[:2] @ truth[name], 6.0)))
        annual = annual if name.startswith(benchmarked) else None
        system.add(name, truth[name] + errors[name], se, benchmarks=annual, benchmark_se=6.0)
    return truth, system


@pytest.mark.parametrize(
    ("same_sample", "benchmarked"),
    [(False, ("x", "r", "c", "all")), (True, ("x",)), (True, ("r",))],
    ids=["independent margins", "derived margins", "held margins"],
)
def test_95_percent_intervals_cover_the_simulated_truth(same_sample, benchmarked):
    rng, scores = np.random.default_rng(7), {"level": [], "change": [], "total": []}
    for _ in range(60):
        truth, system = simulated(rng, same_sample, benchmarked)
        table = system.run()["reconciled"]
        errors = wide(table).apply(lambda column, truth=truth: column - truth[column.name])
        scores["level"].append(errors / wide(table, "se"))
        scores["total"].append(scores["level"][-1]["all"])
        scores["change"].append((errors.diff() / wide(table, "change_se"))[1:])
    for name, score in scores.items():
        margin = 0.03 if name == "total" else 0.015
        assert np.mean(np.abs(score) < 1.96) == pytest.approx(0.95, abs=margin), name


def awkward(seed, unit=1.0, rename=str, shuffle=False):
    """A rounded two-way table with blanks, a late start and benchmarks for some years."""
    rng, breakdowns = np.random.default_rng(seed), two_way(3, 3)
    truth = truths(breakdowns, rng)

    def key(text):
        return "/".join(map(rename, text.split("/")))

    system = System({key(k): list(map(rename, parts)) for k, parts in breakdowns.items()})
    for name, series in truth.items():
        survey = np.round(series + (name == "c0") * (seed % 2) * rng.normal(0, 9, LENGTH))
        survey[rng.random(LENGTH) < 0.07] = np.nan
        start = 4 if name == "x12" else 0
        years = [y for y in range(start // 4, 3) if rng.random() < 0.6]
        annual = {y: unit * np.round(1.01 * YEARS[y] @ series) for y in years}
        mean = unit * (series + rng.normal(0, 2, LENGTH))
        error = unit * rng.uniform(1, 2) * (seed % 3 == 0)
        options = {"span": slice(start, None), "benchmarks": annual, "benchmark_se": error}
        se = unit * rng.uniform(3, 6, LENGTH)
        system.add(rename(name), unit * survey, se, mean=mean, **options)
    if shuffle:
        system.rows.reverse()
        system.breakdowns = {k: parts[::-1] for k, parts in reversed(system.breakdowns.items())}
    return system


@pytest.mark.parametrize("seed", range(12))
def test_an_awkward_table_adds_up_and_meets_its_agreed_benchmarks(seed):
    system = awkward(seed)
    made = system.run()
    values = wide(made["reconciled"])
    assert worst_gap(system.breakdowns, values) < 1e-12
    assert np.isfinite(made["reconciled"][["value", "se"]]).all(axis=None)
    for row in made["agreed_benchmarks"].itertuples():
        total = values.loc[row.first_period : row.last_period, row.series].sum()
        assert total == pytest.approx(row.agreed, rel=1e-12)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("unit", [1e-7, 3.7, 1e9])
def test_results_do_not_depend_on_units_order_or_names(seed, unit):
    def rename(name):
        return "".join(chr(170 - ord(letter) % 100) for letter in name[::-1])

    plain = awkward(seed).run()["reconciled"]
    other = awkward(seed, unit, rename, shuffle=True).run()["reconciled"]
    for column, tolerance in (("value", 1e-9), ("se", 1e-6), ("change_se", 1e-6)):
        expected = wide(plain, column)
        found = wide(other, column)[list(map(rename, expected))] / unit
        np.testing.assert_allclose(found, expected, rtol=tolerance)


@pytest.mark.parametrize("seed", range(6))
def test_benchmarks_survive_beside_series_a_hundred_thousand_times_smaller(seed):
    rng, breakdowns = np.random.default_rng(seed), {"t": ["a", "b"]}
    a, b = 1e7 * rng.lognormal(0, 0.1, LENGTH), 1e2 * rng.lognormal(0, 0.1, LENGTH)
    system = System(breakdowns).add("b", 1.05 * b, 0.02 * b)
    for name, truth in (("a", a), ("t", a + b)):
        annual = dict(enumerate(YEARS @ truth))
        system.add(name, rng.normal(truth, 0.02 * truth), 0.02 * truth, benchmarks=annual)
    values = wide(system.run()["reconciled"])
    assert worst_gap(breakdowns, values) < 1e-12
    np.testing.assert_allclose(YEARS @ values[["a", "t"]], YEARS @ np.c_[a, a + b], rtol=1e-13)

"""A two-way table with independently surveyed margins, estimated models and a known truth."""

import numpy as np
import pandas as pd
import pytest
from simulated import annual, autoregression, frame, log_truth
from systems import aggregates, constraints, two_way, wide

import trueup

BREAKDOWNS, LENGTH, YEARS, TABLES = two_way(2, 3), 96, 7, 6
SUMS = np.kron(np.eye(LENGTH // 12), np.ones(12))[:YEARS]


def surveyed(rng):
    truth = {
        f"x{i}{j}": rng.uniform(1, 5) * np.exp(log_truth(rng, LENGTH))
        for i in range(2)
        for j in range(3)
    }
    for key, parts in BREAKDOWNS.items():
        truth[key.partition("/")[0]] = sum(truth[part] for part in parts)
    estimates, benchmarks = [], []
    for name, series in truth.items():
        cv = 0.04 if name.startswith("x") else 0.015
        values = series * np.exp(cv * autoregression(rng, LENGTH, 0.6))
        estimates.append(frame(values, cv * values, name))
        se = cv / 8 * SUMS @ series
        benchmarks.append(annual(rng.normal(SUMS @ series, se), se, name))
    return pd.concat(estimates), pd.concat(benchmarks), pd.DataFrame(truth)


def denton_then_raking(estimates, agreed, names):
    """Rake with the survey's variances as weights, keeping the annual sums that Denton met."""
    start = wide(trueup.benchmark(estimates, agreed, method="denton").table)[names]
    start, se = start.to_numpy().T.ravel(), wide(estimates, "se")[names].to_numpy().T.ravel()
    across = np.kron(constraints(BREAKDOWNS, names), np.eye(LENGTH))
    matrix = np.vstack([across, np.kron(np.eye(len(names)), SUMS)])
    gaps = np.append(-across @ start, np.zeros(len(names) * YEARS))
    raked = start + se * np.linalg.lstsq(matrix * se, gaps, rcond=1e-10)[0]
    return raked.reshape(len(names), LENGTH).T


@pytest.fixture(scope="module")
def errors():
    """Ours in standard errors, and ours and the rival's relative to the truth."""
    rng, found = np.random.default_rng(0), []
    links = aggregates(BREAKDOWNS)[["total", "by", "part"]]
    for _ in range(TABLES):
        estimates, benchmarks, truth = surveyed(rng)
        made, names, truth = trueup.reconcile(estimates, links, benchmarks), [*truth], truth.values
        assert set(made.roles["role"]) == {"part", "evidence"}
        agreed = made.agreed_benchmarks[["series", "period", "agreed"]]
        rival = denton_then_raking(estimates, agreed.rename(columns={"agreed": "value"}), names)
        ours, se = (wide(made.table, column)[names].to_numpy() for column in ("value", "se"))
        found.append([(ours - truth) / se, ours / truth - 1, rival / truth - 1])
    return np.concatenate(found, axis=1)


CELLS_AND_MARGINS = pytest.mark.parametrize(
    "series", [slice(6), slice(6, None)], ids=["cells", "margins"]
)


@CELLS_AND_MARGINS
def test_95_percent_intervals_cover_93_to_97_percent(errors, series):
    assert 0.93 <= np.mean(np.abs(errors[0][:, series]) < 1.96) <= 0.97


@CELLS_AND_MARGINS
def test_the_error_is_below_that_of_denton_followed_by_raking(errors, series):
    ours, rival = np.sqrt(np.mean(errors[1:, :, series] ** 2, axis=(1, 2)))
    assert ours < rival

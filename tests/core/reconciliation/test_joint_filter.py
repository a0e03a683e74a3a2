"""The block method against one filter over all the series, and against Trujillo's simulations."""

from dataclasses import dataclass

import numpy as np
import pytest
from scipy.linalg import null_space
from systems import constraints, two_way

from trueup.core.arma import Arma
from trueup.core.classification.sources import Figures
from trueup.core.classification.structure import Classification
from trueup.core.covariance import lower_band
from trueup.core.posterior import Posterior
from trueup.core.reconciliation.model import Reconciler
from trueup.core.reconciliation.totals import PriorTable
from trueup.core.statespace import Component, Filtered, Model, Observations, Smoothed, Target
from trueup.core.statespace.components import irregular, random_walk, stationary
from trueup.core.uncertainty.replicates import Replicates

LAGS = 4
STRUCTURES = {
    "pair": {"t": ["a", "b"]},
    "nested": {"m": ["a", "b"], "top": ["m", "c", "d"]},
    "two-way": two_way(2, 2),
    "weights": {"t": {"a": 2.0, "b": 0.5, "c": 1.0}, "net": {"t": 1.0, "c": -1.0}},
}


@dataclass
class Cell:
    """A random walk plus noise, surveyed with AR(1) errors, with exact sums for its first years."""

    level: float
    irregular: float
    rho: float
    se: np.ndarray
    survey: np.ndarray
    annual: np.ndarray


def filtered(cells, totals=()):
    """Smooth cells together. Each total is its weights, its values and its noise's variances."""
    length, parts, variances = len(cells[0].survey), {}, {}
    periods = np.arange(length)
    carries = (periods % 4 != 0).astype(float)[:, None, None]
    links = {}
    for i, cell in enumerate(cells):
        parts[f"level {i}"], parts[f"noise {i}"] = random_walk(f"q {i}"), irregular(f"h {i}")
        parts[f"error {i}"] = stationary(Arma((cell.rho,)))
        parts[f"sum {i}"] = Component(carries, np.ones(1))
        links[f"sum {i}", f"level {i}"] = links[f"sum {i}", f"noise {i}"] = carries
        variances |= {f"q {i}": cell.level, f"h {i}": cell.irregular}
    model, none = Model(parts, length, links), np.zeros((length, 0))
    signals = np.array([model.loadings(f"level {i}", f"noise {i}") for i in range(len(cells))])
    seen = []
    for i, cell in enumerate(cells):
        error = cell.se[:, None] * model.loadings(f"error {i}")
        seen.append(Observations.of(cell.survey, signals[i] + error, none))
        sums = np.full(length, np.nan)
        sums[3 : 4 * len(cell.annual) : 4] = cell.annual
        seen.append(Observations.of(sums, signals[i] + model.loadings(f"sum {i}"), none))
    for weights, values, noise in totals:
        seen.append(Observations(periods, values, np.tensordot(weights, signals, 1), none, noise))
    observations = seen[0]
    for more in seen[1:]:
        observations = observations.joined(more)
    smoothed = Smoothed(Filtered(model, model.system(observations), variances))
    return smoothed, lambda weights: Target(np.tensordot(weights, signals, 1), none)


def alone(cell):
    """Return a cell's posterior from a filter of its own."""
    smoothed, target = filtered([cell])
    covariance = smoothed.covariance(target([1.0]))
    spans = np.kron(np.eye(len(cell.survey)), np.ones(4))[: len(cell.annual), : len(cell.survey)]
    mean, exact = smoothed.mean(target([1.0])), np.zeros(len(spans))
    return Posterior(
        mean, covariance, spans, cell.annual, exact, spans.T / 4, has_standard_errors=True
    )


def by_blocks(matrix, owners, cells, totals):
    """Reconcile cells, which come first, with totals given as values and variances."""
    priors = [alone(cell) for cell in cells]
    for values, noise in totals:
        none, spans = np.zeros(0), np.zeros((0, len(values)))
        priors.append(
            Posterior(values, np.diag(noise), spans, none, none, spans.T, has_standard_errors=True)
        )
    rows = [{int(i): row[i] for i in np.flatnonzero(row)} for row in matrix]
    is_total = np.arange(len(priors)) >= len(cells)
    values = np.array([prior.mean for prior in priors])
    se = np.sqrt([cell.se**2 for cell in cells] + [noise for _, noise in totals])
    table = PriorTable(
        Classification(len(priors), rows, np.array(owners)),
        Figures.of(values, se),
        dict(enumerate(priors)),
        benchmarked=np.array([len(prior.targets) > 0 for prior in priors]),
        derived=np.zeros_like(is_total),
        other_source=np.ones((len(rows), values.shape[1]), dtype=bool),
        benchmarked_apart=np.array([len(prior.targets) > 0 for prior in priors]),
    )
    reconciler, length = Reconciler.of(table), values.shape[1]
    errors = Replicates(len(priors), length, len(priors) * length)
    for series, (prior, draws) in enumerate(
        zip(priors, np.split(np.eye(errors.count), len(priors)), strict=True)
    ):
        variances, shapes = np.linalg.eigh(prior.covariance)
        errors[series] = shapes * np.sqrt(variances * (variances > 1e-12)) @ draws
    carried = reconciler.carry(errors)
    bands = [lower_band(carried[row] @ carried[row].T, LAGS + 1) for row in range(len(priors))]
    return reconciler.solve().values, np.array(bands)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("binding", [True, False], ids=["binding", "noisy"])
@pytest.mark.parametrize("structure", STRUCTURES)
def test_the_block_method_equals_the_joint_filter(structure, binding, seed):
    rng, breakdowns, length = np.random.default_rng(seed), STRUCTURES[structure], 18
    sums = list(dict.fromkeys(key.partition("/")[0] for key in breakdowns))
    leaves = sorted({part for parts in breakdowns.values() for part in parts} - set(sums))
    names = leaves + sums
    matrix = constraints(breakdowns, names)
    basis = null_space(matrix)
    weights = np.round(basis @ np.linalg.inv(basis[: len(leaves)]), 12)
    truth = weights @ (100 + rng.normal(0, 3, (len(leaves), length)).cumsum(axis=1))
    cells = []
    for series in truth[: len(leaves)]:
        se, annual = rng.uniform(1, 3, length), series[:16].reshape(4, 4).sum(axis=1)
        survey = np.where(rng.random(length) < 0.1, np.nan, rng.normal(series, se))
        parameters = rng.uniform([0.5, 0.5, 0], [9, 4, 0.8])
        cells.append(Cell(*parameters, se, survey, annual[: rng.integers(1, 5)]))
    noise = rng.uniform(0.5, 4, (len(sums), length)) * (not binding)
    totals = list(zip(rng.normal(truth[len(leaves) :], np.sqrt(noise)), noise, strict=True))

    owners = [names.index(key.partition("/")[0]) for key in breakdowns]
    found = by_blocks(matrix, owners, cells, totals)
    given = [(row, *total) for row, total in zip(weights[len(leaves) :], totals, strict=True)]
    smoothed, target = filtered(cells, given)
    for row, values, band in zip(weights, *found, strict=True):
        mean, expected = smoothed.moments(target(row), LAGS)
        np.testing.assert_allclose(values, mean, rtol=0, atol=1e-8)
        np.testing.assert_allclose(band, np.nan_to_num(expected), rtol=0, atol=1e-8)


def simulation_variances(survey, se):
    """Trujillo's two series of 250 quarters, with exact totals and 62 exact annual sums each."""
    cell = Cell(0.25, 9.0, 0.7, np.full(250, se), np.full(250, survey), np.full(62, 40.0))
    total = (np.full(250, 20.0), np.zeros(250))
    bands = by_blocks(np.array([[-1.0, -1.0, 1.0]]), [2], [cell, cell], [total])[1]
    np.testing.assert_allclose(bands[0], bands[1], atol=1e-9)
    return bands[0, [0, 1, 2, 3, -2, -1], 0]


def test_the_variances_of_trujillos_reconciliation_simulation_are_reproduced():
    expected = [0.18111, 0.10448, 0.11017, 0.16286, 0.31832, 0.38865]
    np.testing.assert_allclose(simulation_variances(10.0, 1.0), expected, rtol=0, atol=5e-6)


def test_the_standard_errors_of_trujillos_disaggregation_simulation_are_reproduced():
    expected = [1.86586, 1.84954, 1.84980, 1.86509, 2.30824, 2.33516]
    found = np.sqrt(simulation_variances(np.nan, 1.0))
    np.testing.assert_allclose(found, expected, rtol=0, atol=5e-6)

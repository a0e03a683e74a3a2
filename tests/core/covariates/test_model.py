"""The model of a series and its covariates, against dense formulas that share none of its code."""

import numpy as np
import pytest
from scipy.stats import multivariate_normal

from trueup.core.arma import Arma
from trueup.core.covariates.conditioning import Informed
from trueup.core.covariates.estimation import Estimate, estimate
from trueup.core.covariates.likelihood import evidence
from trueup.core.covariates.related import Covariate, Parameters, Related, Shock
from trueup.core.pooling.components import unit_covariances
from trueup.core.pooling.family import Cell

LENGTH, ORIGIN, LEAD = 24, 8000, 1
LEVEL, SLOPE, IRREGULAR = 0, 1, 3


def small_case():
    """A quarterly survey with blanks, a leading covariate that starts late, and an annual one."""
    rng = np.random.default_rng(0)
    logs, cv = 5 + rng.normal(0, 0.05, LENGTH), rng.uniform(0.03, 0.06, LENGTH)
    logs[[7, -2, -1]], cv[[7, -2, -1]] = np.nan, 0
    covariates = [
        Covariate(rng.normal(0, 0.05, 18), ORIGIN + 5 + np.arange(18), lead=LEAD),
        Covariate(rng.normal(0, 0.05, 5), ORIGIN + 4 * np.arange(5), width=4),
    ]
    related = Related(
        Cell(logs, cv, Arma((0.6,)), np.zeros((LENGTH, 0)), ()), covariates, ORIGIN, 4
    )
    links = rng.normal(0.5, 0.3, (3, 3, 3)) * np.tri(3, k=-1)[..., None]
    return related, Parameters(
        rng.uniform(0.5, 2, (3, 6)) * [1e-3, 1e-5, 1e-5, 1e-3, 1e-3, 1e-5], links
    )


def dense_model(related, parameters, shocks=()):
    """Return the truth and the data as linear maps of independent unit draws, and the data."""
    line, columns = np.linspace(-1, 1, LENGTH), []

    def add(root, weights):
        columns.append(np.vstack([weight * root for weight in weights]))

    def taken_up(source, link):
        return np.eye(3)[source] + (0 if link is None else parameters.links[:, source, link])

    for source in range(3):
        units = unit_covariances(ORIGIN - LEAD * (source == 0), LENGTH, 4)
        for part, unit in enumerate(units):
            values, vectors = np.linalg.eigh(parameters.variances[source, part] * unit)
            link = {LEVEL: 0, SLOPE: 1, IRREGULAR: 2}.get(part)
            add(vectors * np.sqrt(values.clip(0)), taken_up(source, link))
        add(2 * np.column_stack([np.ones(LENGTH), line]), taken_up(source, None))
    for shock in shocks:
        t = np.arange(LENGTH)[:, None] - (shock.ordinal - ORIGIN)
        shape = np.sqrt(shock.variance) * (t >= 0 if shock.kind else t == 0)
        add(shape, taken_up(shock.member, 0 if shock.passed_on else None))
    leading, annual, truth = np.split(np.hstack(columns), 3)
    seen, cv = np.isfinite(related.survey.logs), related.survey.cv
    lags = np.abs(np.subtract.outer(*[np.arange(LENGTH)] * 2))
    sampling = cv[:, None] * np.linalg.cholesky(0.6**lags)
    read = np.vstack([leading[5 + LEAD :], annual[:20].reshape(5, 4, -1).mean(axis=1), truth[seen]])
    noise = np.vstack([np.zeros((23, LENGTH)), sampling[seen]])
    values = [*(covariate.values for covariate in related.covariates), related.survey.logs[seen]]
    data = np.concatenate([own - own.mean() for own in values])
    return np.pad(truth, ((0, 0), (0, LENGTH))), np.hstack([read, noise]), data


def test_the_signal_and_its_errors_are_those_of_a_dense_conditioning():
    related, parameters = small_case()
    shocks = [Shock(0, True, 1, ORIGIN + 12, 0.02, 1.0), Shock(0, False, 0, ORIGIN + 20, 0.04, 1.0)]
    truth, read, data = dense_model(related, parameters, shocks)
    gain = np.linalg.solve(read @ read.T, read @ truth.T).T
    left = truth - gain @ read
    model = Informed(related, Estimate(parameters, 0 * parameters.packed(), shocks, np.full(2, 9)))
    signal = model.alone.mean + model.moves(model.alone.mean).sum(axis=0)
    np.testing.assert_allclose(signal, gain @ data, atol=1e-8)
    np.testing.assert_allclose(model.after, left @ left.T, atol=1e-9)
    surveyed = slice(LENGTH - 2)
    carried, added = model.errors_within(surveyed)
    errors = carried @ model.before[surveyed, surveyed] @ carried.T + added
    np.testing.assert_allclose(errors, (left @ left.T)[surveyed, surveyed], atol=1e-9)


def test_the_gradient_is_that_of_the_dense_likelihood():
    related, parameters = small_case()

    def loglikelihood(packed):
        _, read, data = dense_model(related, Parameters.unpacked(packed, 3))
        return multivariate_normal.logpdf(data, cov=read @ read.T)

    packed, never = parameters.packed(), np.full((5, 2, LENGTH), 1e-200)
    steps = 1e-4 * np.eye(len(packed))
    slopes = [
        (loglikelihood(packed + step) - loglikelihood(packed - step)) / 2e-4 for step in steps
    ]
    found = evidence(related, parameters, never, np.full(3, 0.05))
    np.testing.assert_allclose(found.gradient, slopes, atol=1e-4)


@pytest.mark.parametrize("link", [-0.5, 2.0])
def test_a_table_finds_the_link_that_its_series_share(link):
    rng, table, ordinals = np.random.default_rng(1), [], ORIGIN + np.arange(48)
    for _ in range(8):
        covariate = rng.normal(0, 0.03, 48).cumsum()
        logs = link * covariate + rng.normal(0, 0.003, 48).cumsum() + rng.normal(0, 0.03, 48)
        survey = Cell(logs, np.full(48, 0.03), Arma(), np.zeros((48, 0)), ())
        table.append(Related(survey, [Covariate(covariate, ordinals)], ORIGIN, 4))
    for found in estimate(table, np.tile([0.06, 0.06 * abs(link)], (8, 1))):
        assert found.weights == [1]
        assert found.parameters.links[1, 0, 0] == pytest.approx(link, rel=0.25)

"""Silva's (1996) recipe, run on panels that are simulated with her estimates as the truth."""

import numpy as np
import pytest

from trueup.core.compositions.estimation import fit_components
from trueup.core.compositions.logratios import Ratios, integrate, log_ratios, shares_of
from trueup.core.compositions.model import SIGNAL, Composition, CompositionForm
from trueup.core.compositions.results import Results
from trueup.core.rotation.pseudo_errors import pseudo_errors
from trueup.core.varma import fit_varma
from trueup.data import labour
from trueup.periods import parse_period
from trueup.stages.data.design import group_arrays

RATE = Ratios(np.array([[0.0, 1, 0]]), np.array([[1.0, 1, 0]]))
ORIGIN = parse_period(str(labour.FIRST_MONTH)).ordinal


def trial(months, seed):
    table, truth = labour.simulate(months, seed)
    groups, waves = group_arrays(table, labour.PARTS, ORIGIN, months)
    direct = log_ratios(groups).mean(axis=1)
    lagged = pseudo_errors(log_ratios(groups), waves).autocovariances(1)
    error = fit_varma(lagged, "var", 1)[0]
    data = Composition(direct, error, np.ones(months), 12)
    fit = fit_components(data, CompositionForm(seasonal=True), select=False)
    mean, covariance = Results(fit).smoothed(*SIGNAL)
    rate, true_rate = integrate(mean, covariance, RATE), RATE.of(truth)
    return {
        "smoothed": ((mean - log_ratios(truth)) ** 2).mean(axis=0),
        "direct": ((direct - log_ratios(truth)) ** 2).mean(axis=0),
        "smoothed rate": ((rate.value - true_rate) ** 2).mean(),
        "direct rate": ((RATE.of(shares_of(direct)) - true_rate) ** 2).mean(),
        "coverage": ((rate.lower < true_rate) & (true_rate < rate.upper)).mean(),
        "error": lagged[0].diagonal() / [0.000215, 0.0052142],
        "level": fit.covariances["level"].diagonal() / [2.78e-4, 87.0e-4],
        "ar": error.ar[0][0, 0],
    }


@pytest.mark.parametrize(("months", "runs"), [(57, 200), (180, 60)])
def test_the_model_beats_the_direct_estimates_and_recovers_the_truth(months, runs):
    trials = [trial(months, seed) for seed in range(runs)]
    mean = {name: np.mean([it[name] for it in trials], axis=0) for name in trials[0]}
    assert (np.sqrt(mean["smoothed"] / mean["direct"]) < 0.93).all()
    assert np.sqrt(mean["smoothed rate"] / mean["direct rate"]) < 0.90
    assert 0.91 <= mean["coverage"] <= 0.97
    assert ((mean["error"] >= 0.90) & (mean["error"] <= 1.05)).all()
    assert ((mean["level"] >= 0.85) & (mean["level"] <= 1.20)).all()
    assert 0.35 <= mean["ar"] <= 0.46

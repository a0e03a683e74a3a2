"""The survey error's autocorrelation, from the likelihoods of many series."""

from collections.abc import Callable, Mapping

import numpy as np
from scipy.optimize import minimize_scalar

from trueup.core.arma import Arma
from trueup.core.models.survey import Survey

HIGHEST = 0.995


def most_likely_autocorrelation(loglikelihood: Callable[[Arma], float]) -> float:
    """Maximise over an AR(1). A fixed panel's can be 0.99, where the third decimal matters."""
    best = minimize_scalar(
        lambda stretched: -loglikelihood(Arma((float(np.tanh(stretched)),))),
        bounds=(0, float(np.arctanh(HIGHEST))),
        method="bounded",
        options={"xatol": 0.01},
    )
    return round(float(np.tanh(best.x)), 3)


def even_sample(pool: Mapping[str, Survey], size: int) -> list[str]:
    """Spread a sample evenly over the pool, in an order that owes nothing to names or units."""

    def noisiness(name: str) -> float:
        survey = pool[name]
        return float(survey.errors.sum() / (np.nansum(np.abs(survey.values)) or 1.0))

    def roughness(name: str) -> float:
        values = pool[name].values[pool[name].observed]
        return float(np.abs(np.diff(values)).sum() / (np.abs(values).sum() or 1.0))

    ranked = sorted(pool, key=lambda name: (round(noisiness(name), 8), round(roughness(name), 8)))
    places = np.linspace(0, len(ranked) - 1, min(size, len(ranked)))
    return [ranked[round(place)] for place in places]

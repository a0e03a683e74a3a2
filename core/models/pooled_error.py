"""The survey error's autocorrelation, from the likelihoods of many series."""

from collections.abc import Mapping

import numpy as np
from scipy.interpolate import Akima1DInterpolator
from scipy.special import softmax

from trueup.core.arma import Arma
from trueup.core.arrays import Matrix
from trueup.core.models.survey import Survey

STRETCHED = np.linspace(0, 2.8, 8)
"""The inverse hyperbolic tangents of the autocorrelations that are tried, up to 0.993."""
USUAL, DOUBT = 0.8, 0.55
"""Before any data that is near 0.66 on this scale, and 19 times in 20 below 0.94."""
SPREAD = 0.15
"""How much ordinary series differ on that scale."""
ODD = 0.05
"""The chance that a series owes nothing to the others' autocorrelation."""


def tried_errors() -> list[Arma]:
    """Return the processes at which each series' likelihood is wanted."""
    return [Arma((float(it),)) for it in np.tanh(STRETCHED)]


def likely_autocorrelation(loglikelihoods: Matrix) -> float:
    """Return the posterior mean of an AR(1), from a row for each series at `tried_errors`.

    An odd series is as likely at one value as at another, so none can sway the result far.
    """
    grid = np.linspace(0, STRETCHED[-1], 141)
    prior = -0.5 * ((grid - USUAL) / DOUBT) ** 2
    relative = (loglikelihoods - loglikelihoods.max(axis=1, keepdims=True)).clip(-100)
    each = Akima1DInterpolator(STRETCHED, relative, axis=1, method="makima")(grid)
    near = softmax(-0.5 * (np.subtract.outer(grid, grid) / SPREAD) ** 2, axis=0)
    alike = len(grid) * softmax(each, axis=1) @ near
    odd = ODD * (1 - 1 / len(each)) + 1e-12
    evidence = np.log((1 - odd) * alike + odd).sum(axis=0)
    return round(float(np.tanh(softmax(evidence + prior) @ grid)), 3)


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

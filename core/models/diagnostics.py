"""Tests of a model's standardised one-step errors (Trujillo 2007, 3.4.4)."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import special, stats

from trueup.core.arrays import Vector
from trueup.core.models.fitted import Fit
from trueup.core.models.scales import Logs
from trueup.core.statespace import Target

FEWEST = 12
"""With fewer residuals than this, no test says anything."""

FAULTS = {
    "ljung-box": "a pattern over time (Ljung-Box)",
    "box-pierce": "a pattern over time (Box-Pierce)",
    "shapiro-wilk": "a shape that is not normal (Shapiro-Wilk)",
    "jarque-bera": "skew or heavy tails (Jarque-Bera)",
    "heteroscedasticity": "a variance that changes",
    "cusum": "a drift to one side (CUSUM)",
}
"""What each test looks for in the residuals, in plain words."""

_LARGEST_LOG = 700.0  # Its exponential is still a finite number.


class Test(NamedTuple):
    """A statistic, and the chance of one as extreme if the model is right."""

    name: str
    statistic: float
    p_value: float


def residual_tests(residuals: Vector, frequency: int, parameters: int) -> Iterator[Test]:
    """Test residuals, NaN where missing, for independence, normality and stability."""
    present = residuals[~np.isnan(residuals)]
    count = len(present)
    if count < FEWEST or np.ptp(present) == 0:
        return
    centred = np.nan_to_num(residuals - present.mean())
    lags = np.arange(1, min(2 * frequency, count // 3) + 1)
    squares = np.array([centred[lag:] @ centred[:-lag] / (centred @ centred) for lag in lags]) ** 2
    degrees_of_freedom = max(len(lags) - max(parameters - 1, 0), 1)  # Harvey (1989, 5.4.7)
    portmanteaus = {
        "ljung-box": count * (count + 2) * (squares / (count - lags)).sum(),
        "box-pierce": count * squares.sum(),
    }
    for name, statistic in portmanteaus.items():
        yield Test(name, statistic, special.chdtrc(degrees_of_freedom, statistic))
    yield Test("shapiro-wilk", *stats.shapiro(present[-5000:]))
    yield Test("jarque-bera", *stats.jarque_bera(present - present.mean()))
    third = round(count / 3)
    early, late = (max(float(part @ part), 1e-100) for part in (present[:third], present[-third:]))
    tail = float(special.fdtrc(third, third, max(late / early, early / late)))
    yield Test("heteroscedasticity", late / early, 2 * tail)
    yield _cusum_test(present)


def cusum(residuals: Vector) -> Vector:
    """Return the running sum of the residuals in units of their standard deviation."""
    present = residuals[~np.isnan(residuals)]
    deviation = present.std(ddof=1) if len(present) > 1 else 0.0
    return np.where(np.isnan(residuals), np.nan, np.nancumsum(residuals) / (deviation or np.nan))


def _cusum_test(present: Vector) -> Test:
    """Compare the running sum with Brown, Durbin and Evans's (1975) lines; 0.948 is 5%."""
    count = len(present)
    lines = np.sqrt(count) * (1 + 2 * np.arange(1, count + 1) / count)
    statistic = float(np.abs(cusum(present) / lines).max())
    crossing = special.ndtr(-3 * statistic) + np.exp(-4 * statistic**2) * special.ndtr(statistic)
    return Test("cusum", statistic, min(2 * crossing, 1.0))


def largest_shock(name: str, statistics: Vector) -> Iterator[Test]:
    """Test the largest auxiliary residual, allowing for how many there are."""
    sizes = np.abs(statistics[~np.isnan(statistics)])
    if len(sizes) >= FEWEST:
        yield Test(name, sizes.max(), min(2 * len(sizes) * special.ndtr(-sizes.max()), 1.0))


def envelope(fit: Fit) -> tuple[Vector, Vector]:
    """Return the limits within which 95% of series simulated from the model lie in each period.

    Trujillo (2007, 4.6.2) draws 3,000 series. The model is Gaussian, so the limits are exact here.
    """
    problem = fit.problem
    loadings = problem.signal.loadings + problem.error_scale[:, None] * problem.model.loadings(
        "error"
    )
    mean, variance = fit.filtered.unconditional(Target(loadings, problem.regressors))
    half_width = special.ndtri(0.975) * np.sqrt(variance)
    lower, upper = mean - half_width, mean + half_width
    if not isinstance(scale := problem.scale, Logs):
        return lower, upper
    return scale.in_levels(lower, 0.0), scale.in_levels(np.minimum(upper, _LARGEST_LOG), 0.0)


def likelihood_ratios(fit: Fit) -> Iterator[Test]:
    """Test each estimated variance against zero.

    Zero is on the boundary, so half the time the statistic is zero too (Self and Liang 1987).
    """
    for name, value in fit.variances.items():
        if name not in fit.specification.fixed:
            lost = fit.loglikelihood - fit.restricted(name).loglikelihood if value else 0.0
            statistic = max(2 * lost, 0.0)
            yield Test(name, statistic, special.ndtr(-np.sqrt(statistic)) if statistic else 1.0)

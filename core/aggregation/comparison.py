"""Judge direct against indirect forecasts by the errors that they made (Tripodis 2006, 5.3).

The thesis compares AICs. These charge each part for all its parameters, however little of the
total it makes up, and are fooled by the variance that separate models claim. So the charge here is
the one that AIC approximates: estimation flatters the errors in the sample by g' V g, and costs as
much again outside it.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtr

from trueup.core.aggregation.forecasts import Forecasts
from trueup.core.arrays import Mask, Vector

MARGIN = 0.02
"""The share of the direct error variance that a rival must save to be worth a change."""
LEVEL = 0.025
"""The one-sided significance that the saving must have."""
FEWEST = 24
"""The fewest periods on which methods are compared."""


@dataclass(frozen=True)
class Comparison:
    """A rival's mean squared error over the direct method's, and the chance of so low a ratio."""

    periods: int
    ratio: float = np.nan
    p_value: float = np.nan

    def is_clear(self, rivals: int = 1) -> bool:
        """Say whether the rival wins by the margin and beyond chance, as one of several tried."""
        return self.ratio < 1 - MARGIN and self.p_value < LEVEL / rivals


def comparable(actual: Vector, methods: Sequence[Forecasts], frequency: int) -> Mask:
    """Mark the periods that every method forecast, but for a first year of wild guesses."""
    known: Mask = np.isfinite(actual + sum(method.mean + method.estimation for method in methods))
    known[: known.argmax() + frequency] = False
    return known


def compare(actual: Vector, direct: Forecasts, rival: Forecasts, frequency: int) -> Comparison:
    """Test the difference in squared errors, as Diebold and Mariano (1995) do.

        loss = ((actual - forecast)² + 2 g' V g) / (the sum of both forecasts' variances)

    The statistic is the mean saving in loss over its standard error, and is taken as Student's t.
    """
    used = comparable(actual, (direct, rival), frequency)
    count = int(used.sum())
    if count < FEWEST:
        return Comparison(count)
    # One yardstick for both, so that neither growth nor a volatile season decides alone.
    scale = (direct.variance + rival.variance)[used]
    direct_loss, rival_loss = (
        ((actual - method.mean) ** 2 + 2 * method.estimation)[used] / scale
        for method in (direct, rival)
    )
    saving = direct_loss - rival_loss
    long_run_variance = _long_run_variance(saving)
    if not (direct_loss.any() and long_run_variance > 0):
        return Comparison(count, 1.0, 0.5)
    statistic = saving.mean() / np.sqrt(long_run_variance / count)
    return Comparison(
        count, float(rival_loss.sum() / direct_loss.sum()), float(stdtr(count - 1, -statistic))
    )


def member_to_derive(direct: Mapping[str, float], indirect: Mapping[str, float]) -> str:
    """Name the member of an additive set that gains most, or loses least, by being derived.

    The criteria are AICs per period, or logs of mean squared errors (5.5).
    """
    return max(direct, key=lambda name: direct[name] - indirect[name])


def _long_run_variance(values: Vector) -> float:
    """Newey and West's (1987) estimate, but no less than that of independent values."""
    centred, lags = values - values.mean(), int(len(values) ** (1 / 3))
    cross = sum(
        (1 - lag / (lags + 1)) * (centred[lag:] @ centred[:-lag]) for lag in range(1, lags + 1)
    )
    return float((centred @ centred + 2 * max(cross, 0.0)) / len(values))

"""A rotating panel of households, simulated as in Silva (1996, chapter 8)."""

import numpy as np
import pandas as pd

from trueup.core.arrays import Matrix, Vector
from trueup.core.compositions.logratios import shares_of

PARTS = ("employed", "unemployed", "inactive")
FIRST_MONTH = np.datetime64("2010-01")
_GROUPS = 4
# Everything below is for the log-ratios of the employed and the unemployed to the inactive.
_START = np.log(np.array([0.57, 0.035]) / 0.395)
_DRIFT = np.array([-0.0005, 0.001])
_LEVEL_COVARIANCE = np.array([[2.78, 1.95], [1.95, 87.0]]) * 1e-4
_ERROR_COVARIANCE = np.array([[0.000215, 0.00032], [0.00032, 0.0052142]])
_AREA_PART = 0.05
_AREA_PERSISTENCE = np.array([0.8, 0.8])
_HOUSEHOLD_PERSISTENCE = np.array([0.55, 0.05])


def simulate(
    months: int, seed: int, swings: tuple[float, float] = (0.01, 0.1)
) -> tuple[pd.DataFrame, Matrix]:
    """Return four rotation groups' shares of `PARTS`, and the true shares, a row for each month.

    A household is in the sample for four months, out for eight, and in for another four. `swings`
    are the amplitudes of the two log-ratios' seasonals; by default Silva's.
    """
    rng = np.random.default_rng(seed)
    t, group = np.arange(1, months + 1)[:, None], np.arange(_GROUPS)
    angle = 2 * np.pi * t / 12
    walk = (rng.normal(size=(months, 2)) @ np.linalg.cholesky(_LEVEL_COVARIANCE).T).cumsum(axis=0)
    signal = _START + t * _DRIFT + walk + np.hstack([np.cos(angle), np.sin(angle)]) * swings

    spell, month_in_spell = np.divmod(t + 2 - group, 4)
    panel = _GROUPS * (3 * (spell // 6) + spell % 3) + group
    waves = month_in_spell + 1 + 4 * (spell % 6 >= 3)
    areas = _effects(_AREA_PERSISTENCE, _AREA_PART, (months, _GROUPS), rng)
    households = _effects(_HOUSEHOLD_PERSISTENCE, 1 - _AREA_PART, (months, panel.max() + 1), rng)
    shares = shares_of(signal[:, None] + areas + households[t - 1, panel])

    periods = (FIRST_MONTH + np.arange(months)).astype(str)
    keys = pd.MultiIndex.from_product(
        [PARTS, periods, (group + 1).astype(str)], names=["series", "period", "group"]
    )
    table = keys.to_frame(index=False).assign(
        wave=np.tile(waves.ravel(), len(PARTS)).astype(np.int64),
        value=np.moveaxis(shares, -1, 0).ravel(),
    )
    return table.sort_values(["series", "period", "group"], ignore_index=True), shares_of(signal)


def claims(unemployed: Vector, seed: int) -> Vector:
    """Return a count of claimants, who are a drifting and seasonal share of the unemployed."""
    rng, months = np.random.default_rng([seed, 1]), len(unemployed)
    take_up = rng.normal(0, 0.01, months).cumsum() + np.resize(rng.normal(0, 0.04, 12), months)
    return np.asarray(0.6 * unemployed * np.exp(take_up + rng.normal(0, 0.01, months)))


def _effects(
    persistence: Vector, part: float, shape: tuple[int, int], rng: np.random.Generator
) -> Matrix:
    """Simulate independent stationary VAR(1) effects that make up `part` of the survey error."""
    marginal = _GROUPS * part * _ERROR_COVARIANCE
    innovation = marginal * (1 - np.outer(persistence, persistence))
    draws = rng.normal(size=(*shape, 2))
    effects: Matrix = draws @ np.linalg.cholesky(innovation).T
    effects[0] = draws[0] @ np.linalg.cholesky(marginal).T
    for t in range(1, len(effects)):
        effects[t] += persistence * effects[t - 1]
    return effects

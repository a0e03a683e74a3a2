"""The true monthly turnover of an imaginary economy, by region and industry."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from trueup.core.arrays import Matrix, Vector

_SHOCK = np.datetime64("2020-04")


@dataclass(frozen=True)
class Industry:
    """Turnover in the first month, and what moves its log.

    `growth` is yearly. `season` is in per cent, from January. `weekend` is the effect of one more
    Friday or Saturday. `shock` strikes in April 2020, and `recovery` of it remains a month later.
    """

    size: float
    growth: float
    season: tuple[float, ...]
    weekend: float
    shock: float
    recovery: float


INDUSTRIES = {
    "food": Industry(2600, 0.035, (-1, -3, 0, -1, 0, -1, 0, 0, -1, 0, 1, 12), 0.008, 0.12, 0.6),
    "motor": Industry(1800, 0.025, (-8, -3, 9, 1, 4, 8, 0, -1, 3, -2, -3, -9), 0.002, -0.5, 0.4),
    "building": Industry(950, 0.045, (-17, -11, 0, 8, 13, 11, 6, 3, 3, 3, -3, -16), -0.006, 0, 0),
    "cafes": Industry(800, 0.05, (-9, -5, -2, 0, 3, 5, 8, 8, 1, -1, -4, 3), 0.012, -0.8, 0.75),
    "home": Industry(620, 0.03, (-3, -9, -6, -6, -3, -2, -2, -2, -1, 1, 13, 24), 0.007, -0.3, 0.3),
    "apparel": Industry(
        450, 0.015, (-16, -19, -6, -2, 3, 2, 0, -2, -3, 0, 10, 42), 0.01, -0.9, 0.5
    ),
    "leisure": Industry(
        240, 0.02, (-9, -13, -7, -4, -1, 3, 6, 5, -3, -5, 5, 32), 0.009, -0.35, 0.5
    ),
}
REGIONS = {"east": 0.38, "south": 0.29, "west": 0.21, "north": 0.12}


def months(first: str, last: str) -> list[str]:
    """List the months from `first` to `last`."""
    return [str(month) for month in np.arange(np.datetime64(first), np.datetime64(last) + 1)]


def turnover(industry: Industry, periods: list[str], rng: np.random.Generator) -> Matrix:
    """Simulate one industry, with a row for each region. The regions share its cycle."""
    dates = np.array(periods, dtype="datetime64[M]")
    shape = len(REGIONS), len(dates)
    years, month = np.arange(len(dates)) / 12, dates.astype(np.int64) % 12
    growth = industry.growth + rng.normal(0, 0.008, (len(REGIONS), 1))
    cycle = rng.normal(0, 0.00015, len(dates)).cumsum().cumsum()
    trend = growth * years + cycle + rng.normal(0, 0.004, shape).cumsum(axis=1)
    strength = rng.uniform(0.85, 1.15, (len(REGIONS), 1)) * (1 + rng.normal(0, 0.01) * years)
    season = strength * np.log1p(np.array(industry.season) / 100)[month]
    since = (dates - _SHOCK).astype(np.int64)
    shock = np.where(since >= 0, industry.shock * industry.recovery ** np.maximum(since, 0), 0.0)
    moves = trend + season + _calendar(dates, industry.weekend) + shock
    shares = np.array(list(REGIONS.values())) * rng.uniform(0.85, 1.15, len(REGIONS))
    return np.asarray(industry.size * shares[:, None] * np.exp(moves + rng.normal(0, 0.006, shape)))


def _calendar(dates: NDArray[np.datetime64], weekend: float) -> Vector:
    """Return the effects on the log of each month's length and of its Fridays and Saturdays."""
    starts, stops = dates.astype("datetime64[D]"), (dates + 1).astype("datetime64[D]")
    days = (stops - starts).astype(np.int64)
    extra = np.busday_count(starts, stops, weekmask="Fri Sat") - days * 2 / 7
    return np.asarray(np.log(days * 12 / 365.25) + weekend * extra)

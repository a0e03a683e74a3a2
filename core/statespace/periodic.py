"""Components whose variances depend on the season (Tripodis 2006, chapters 3 and 4)."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from trueup.core.arrays import Indices, Matrix
from trueup.core.statespace.components import Component


class Own(NamedTuple):
    """A season, counted from 1, that has its own value of a variance."""

    variance: str
    season: int

    @property
    def name(self) -> str:
        """The parameter's name. The plain variance's covers the other seasons."""
        return f"{self.variance} {self.season}"

    @classmethod
    def named(cls, name: str) -> "Own":
        """Undo `name`."""
        variance, season = name.split()
        return cls(variance, int(season))


def by_season(component: Component, owns: Sequence[Own], seasons: Indices) -> Component:
    """Give a shock its own variance in the periods of some seasons (3.2.4, 4.3.2)."""
    shocks, start = dict(component.shocks), dict(component.start)
    for variance, shape in component.shocks.items():
        names = {own.season: own.name for own in owns if own.variance == variance}
        if not names:
            continue
        owners = np.array([names.get(season, variance) for season in seasons.tolist()])
        del shocks[variance]
        for name in sorted(set(owners.tolist())):
            shocks[name] = (owners == name)[:, None, None] * shape
        if variance in start:
            start[str(owners[0])] = start.pop(variance)
    return replace(component, shocks=shocks, start=start)


def compensated(
    component: Component, owns: Sequence[Own], seasons: Indices, frequency: int, unit: float
) -> Component:
    """Let some seasons' effects wander faster or slower, while the others keep the sum at zero.

    At equal variances this is Harrison and Stevens's seasonal, with `unit` times that variance.
    Mapped into the component's own states (3.2.9), it keeps its likelihood comparable.
    """
    directions = season_directions(component, seasons, frequency)
    shocks = {
        name: unit * directions @ shape @ directions.swapaxes(-1, -2)
        for name, shape in exchanges(owns, frequency).items()
    }
    return replace(component, shocks={name: np.round(it, 15) for name, it in shocks.items()})


def exchanges(owns: Sequence[Own], frequency: int) -> Mapping[str, Matrix]:
    """Return the covariance of the shocks to the seasons' effects, per unit of each variance.

    Tripodis's diag(d) - dd' / sum(d) is a sum of independent exchanges between two seasons, each of
    variance d[i] d[j] / sum(d). With one unusual season there are two such variances, in the ratio
    of the two d. Taking those as the parameters gives the same models, makes the covariance linear,
    and turns an infinite d, which is common, into a variance of zero. Between two unusual seasons,
    the exchange has the mean of their variances.
    """
    plain = np.ones(frequency)
    plain[[own.season - 1 for own in owns]] = 0.0
    weights = {"seasonal": np.outer(plain, plain)} if plain.sum() > 1 else {}
    for own in owns:
        half = np.outer(np.eye(frequency)[own.season - 1], (1 + plain) / 2)
        weights[own.name] = half + half.T
    return {name: (np.diag(it.sum(axis=1)) - it) / frequency for name, it in weights.items()}


def season_directions(seasonal: Component, seasons: Indices, frequency: int) -> Matrix:
    """Return, in a column for each season, the shock that raises it and lowers the rest evenly.

    There is a leading axis of periods, unless the states are the seasons' effects themselves.
    """
    if seasonal.loading.ndim > 1:
        return np.roll(np.eye(frequency) - 1 / frequency, seasons[0] - 1, axis=1)
    ahead = [seasonal.loading]
    for _ in range(frequency - 1):
        ahead.append(ahead[-1] @ seasonal.transition)
    waits = (np.arange(frequency) + 1 - seasons[:, None]) % frequency
    return np.asarray(np.linalg.pinv(ahead)[:, waits].transpose(1, 0, 2))

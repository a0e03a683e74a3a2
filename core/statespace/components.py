"""The parts that add up to a state-space model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from propcache import cached_property
from scipy.linalg import block_diag, helmert, solve_discrete_lyapunov

from trueup.core.arma import Arma
from trueup.core.arrays import Indices, Matrix

Entries = tuple[str | None, Indices, Indices, Matrix]
KNOWN = "known"
"""The name under which a component lists shocks whose size is not a parameter."""


@dataclass(frozen=True)
class Component:
    """Some states, how they move, and what they contribute to an observation.

    `shocks` and `start` give, for each named variance, the covariance per unit of it: of each
    period's shock, and of the first state. The first state also has an unknown part in the span of
    `diffuse`'s columns. `transition`, `loading` and each shock may have a leading axis of periods.
    """

    transition: Matrix
    loading: Matrix
    shocks: Mapping[str, Matrix] = field(default_factory=dict)
    start: Mapping[str, Matrix] = field(default_factory=dict)
    diffuse: Matrix | None = None

    @property
    def size(self) -> int:
        """The number of states."""
        return int(self.transition.shape[-1])

    def shock_entries(self, length: int) -> list[Entries]:
        """List, for each variance, the entries of its covariance that are ever non-zero.

        Each has its value in every period. The unknown part of the first state goes under None.
        """
        if length not in self._entries:
            named: dict[str | None, tuple[Matrix | float, Matrix | float]] = {
                it: (self.start.get(it, 0.0), self.shocks.get(it, 0.0))
                for it in (*self.shocks, *self.start)
            }
            if self.diffuse is not None:
                named[None] = np.round(self.diffuse @ self.diffuse.T, 15), 0.0
            found = [(name, *self._entry(*it, length)) for name, it in named.items()]
            self._entries[length] = found
        return self._entries[length]

    def _entry(
        self, start: Matrix | float, shock: Matrix | float, length: int
    ) -> tuple[Indices, Indices, Matrix]:
        first, timed = np.zeros((self.size, self.size)) + start, np.ndim(shock) > 2
        later = np.asarray(shock)[1:] if timed else np.zeros((1, *first.shape)) + shock
        rows, columns = np.nonzero(later.any(axis=0) | (first != 0))
        values = np.empty((length, len(rows)))
        values[0], values[1:] = first[rows, columns], later[:, rows, columns]
        return rows, columns, values

    @cached_property
    def _entries(self) -> dict[int, list[Entries]]:
        return {}


def irregular(variance: str = "irregular") -> Component:
    """White noise."""
    unit = {variance: np.ones((1, 1))}
    return Component(np.zeros((1, 1)), np.ones(1), shocks=unit, start=unit)


def random_walk(variance: str = "level", *, diffuse: bool = True) -> Component:
    """A local level, which starts anywhere or at zero."""
    one = np.ones((1, 1))
    return Component(one, np.ones(1), {variance: one}, diffuse=one if diffuse else None)


def linear_trend(*moving: str) -> Component:
    """A level and a slope, of which those named in `moving` take shocks."""
    shocks = {"level": np.diag([1.0, 0.0]), "slope": np.diag([0.0, 1.0])}
    return Component(
        np.array([[1.0, 1.0], [0.0, 1.0]]),
        np.array([1.0, 0.0]),
        {name: shocks[name] for name in moving},
        diffuse=np.eye(2),
    )


def decay(rate: float) -> Component:
    """A state that takes no shocks: it serves to test for one that would die away at `rate`."""
    return Component(np.array([[rate]]), np.ones(1))


def dummy_seasonal(frequency: int) -> Component:
    """Seasonal effects whose sum over any year is white noise."""
    transition = np.eye(frequency - 1, k=-1)
    transition[0] = -1.0
    first = np.eye(frequency - 1)[0]
    return Component(transition, first, {"seasonal": np.diag(first)}, diffuse=np.eye(frequency - 1))


def trigonometric_seasonal(frequency: int, harmonics: Sequence[int] = ()) -> Component:
    """Stochastic cycles at the given multiples of one a year, by default all, with one variance."""
    blocks = []
    for harmonic in harmonics or range(1, frequency // 2 + 1):
        angle = 2 * np.pi * harmonic / frequency
        rotation = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
        rotation[np.abs(rotation) < 1e-15] = 0.0
        blocks.append(rotation[:1, :1] if 2 * harmonic == frequency else rotation)
    loading = np.concatenate([np.eye(len(block))[0] for block in blocks])
    identity = np.eye(len(loading))
    return Component(block_diag(*blocks), loading, {"seasonal": identity}, diffuse=identity)


def harrison_stevens_seasonal(frequency: int, length: int) -> Component:
    """A random walk for each season, their sum held at zero (Harrison and Stevens 1976)."""
    identity = np.eye(frequency)
    return Component(
        identity,
        identity[np.arange(length) % frequency],
        {"seasonal": identity - 1 / frequency},
        diffuse=np.array(helmert(frequency).T),
    )


def stationary(process: Arma, variance: str = KNOWN) -> Component:
    """An ARMA process with unit variance, or with the named one."""
    transition, response = process.state_form()
    shock = np.outer(response, response)
    start = np.asarray(solve_discrete_lyapunov(transition, shock), dtype=float)
    start = (start + start.T) / 2
    return Component(
        transition,
        np.eye(len(response))[0],
        shocks={variance: shock / start[0, 0]},
        start={variance: start / start[0, 0]},
    )


def integrated(differencing: Sequence[float], process: Arma, variance: str) -> Component:
    """A series that a lag polynomial turns into an ARMA process. Its past values are diffuse."""
    steps, lags = stationary(process, variance), len(differencing) - 1
    loading = np.append(np.negative(differencing[1:]), steps.loading)
    transition = np.asarray(block_diag(np.eye(lags, k=-1), steps.transition), dtype=float)
    transition[0] = loading
    shocks, start = (
        {variance: np.pad(given[variance], (lags, 0))} for given in (steps.shocks, steps.start)
    )
    return Component(transition, loading, shocks, start, np.eye(len(loading), lags))

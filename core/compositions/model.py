"""A composition's log-ratios as signal plus survey error, laid out for the engine.

Each component of the signal is the univariate one, repeated for every log-ratio with a full
covariance between them (Silva 1996, 6.28 to 6.40). Anything less would make the results depend on
the reference part. The engine's parameters are the entries of those covariances.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
from propcache import cached_property

from trueup.core.arrays import Matrix, Vector
from trueup.core.models.effects import Effect
from trueup.core.models.specification import PARTS, SEASONALS, TRENDS
from trueup.core.statespace import Component, Model, Observations, Target, components
from trueup.core.statespace.components import KNOWN
from trueup.core.statespace.kernels import System
from trueup.core.varma import Varma

Covariances = Mapping[str, Matrix]
SIGNAL = tuple(PARTS)
ADJUSTED = ("trend", "irregular")


@dataclass(frozen=True)
class Composition:
    """Log-ratios by period, NaN where unknown, and the model of their sampling `error`.

    `scale` multiplies that error in each period. `origin` is the first period's ordinal.
    """

    values: Matrix
    error: Varma | None
    scale: Vector
    frequency: int
    origin: int = 0

    @property
    def size(self) -> int:
        """The number of log-ratios."""
        return int(self.values.shape[1])


@dataclass(frozen=True)
class CompositionForm:
    """The signal's form. `moving` names the components that take shocks.

    `varma` holds the coefficients of the general multivariate model (6.22), which replaces the
    trend by a mean and a stationary process whose shocks are called `level`. The trend and the
    seasonal may take any univariate form whose loadings are the same in every period.
    """

    seasonal: bool
    moving: tuple[str, ...] = ("level",)
    effects: tuple[Effect, ...] = ()
    varma: tuple[tuple[Matrix, ...], tuple[Matrix, ...]] | None = None
    trend: str = "linear"
    seasonal_form: str = "dummy"


@dataclass(frozen=True)
class CompositionProblem:
    """A composition and a form."""

    data: Composition
    form: CompositionForm

    @cached_property
    def model(self) -> Model:
        """The state-space model."""
        size = self.data.size
        parts = {
            name: _repeated(scalar, size, self.form.moving)
            for name, scalar in self._scalars.items()
        }
        if self.form.varma:
            parts["process"] = _process(*self.form.varma, size)
        if self.data.error:
            parts["error"] = self.data.error.component()
        return Model(parts, len(self.data.values))

    @cached_property
    def system(self) -> System:
        """The model with its data."""
        values, size = self.data.values, self.data.size
        periods = np.flatnonzero(np.isfinite(values).all(axis=1))
        targets = [self.target(row, *SIGNAL, "error") for row in np.eye(size)]
        loadings, regressors = (
            np.stack([getattr(target, side)[periods] for target in targets], axis=1)
            for side in ("loadings", "regressors")
        )
        count = len(periods) * size
        return self.model.system(
            Observations(
                periods.repeat(size),
                values[periods].ravel(),
                loadings.reshape(count, -1),
                regressors.reshape(count, regressors.shape[2]),
                np.zeros(count),
            )
        )

    def target(self, weights: Vector, *names: str) -> Target:
        """Return a weighted sum over log-ratios of the named `PARTS`, and perhaps the `error`."""
        model, size = self.model, self.data.size
        loadings = np.zeros((model.length, model.size))
        for name in self._scalars.keys() & set(names):
            loadings[:, model.places[name]] = np.kron(self._scalars[name].loading, weights)
        vectors = (("process", "trend", 1.0), ("error", "error", self.data.scale[:, None]))
        for name, part, scale in vectors:
            if name in model.places and part in names:
                start = model.places[name].start
                loadings[:, start : start + size] = scale * weights
        kinds = [kind for name in names for kind in PARTS.get(name, ())]
        chosen = np.array([effect.kind in kinds for effect in self.form.effects])
        return Target(loadings, np.kron(self._regressors * chosen, weights))

    def variances(self, covariances: Covariances) -> dict[str, float]:
        """Name the covariances' entries as the engine's parameters."""
        return {
            name: float(covariances[block][row, column])
            for block in self.form.moving
            for name, row, column in entries(block, self.data.size)
        }

    @cached_property
    def _scalars(self) -> dict[str, Component]:
        trend = TRENDS[self.form.trend]()
        parts = {"trend": components.random_walk("mean") if self.form.varma else trend}
        if self.form.seasonal:
            build = SEASONALS[self.form.seasonal_form]
            parts["seasonal"] = build(self.data.frequency, len(self.data.values), ())
        if "irregular" in self.form.moving:
            parts["irregular"] = components.irregular()
        return parts

    @cached_property
    def _regressors(self) -> Matrix:
        data, length = self.data, len(self.data.values)
        # An event may have no date in the periods ahead.
        columns = [
            np.nan_to_num(effect.column(data.origin, length, data.frequency))
            for effect in self.form.effects
        ]
        return np.array(columns).reshape(-1, length).T


def entries(block: str, size: int) -> Iterator[tuple[str, int, int]]:
    """List the lower triangle of a covariance: each entry's name, row and column."""
    for row, column in zip(*np.tril_indices(size), strict=True):
        yield f"{block} {row} {column}", int(row), int(column)


def _units(block: str, size: int) -> dict[str, Matrix]:
    """The symmetric matrix that each entry of a covariance multiplies."""
    units = {}
    for name, row, column in entries(block, size):
        units[name] = np.zeros((size, size))
        units[name][row, column] = units[name][column, row] = 1.0
    return units


def _repeated(scalar: Component, size: int, moving: tuple[str, ...]) -> Component:
    def spread(given: Mapping[str, Matrix]) -> dict[str, Matrix]:
        return {
            name: _kron(given[block], unit)
            for block in given
            if block in moving
            for name, unit in _units(block, size).items()
        }

    identity = np.eye(size)
    return Component(
        _kron(scalar.transition, identity),
        np.kron(scalar.loading, identity[0]),
        spread(scalar.shocks),
        spread(scalar.start),
        None if scalar.diffuse is None else _kron(scalar.diffuse, identity),
    )


def _kron(left: Matrix, right: Matrix) -> Matrix:
    return np.asarray(np.kron(left, right), dtype=float)


def _process(ar: tuple[Matrix, ...], ma: tuple[Matrix, ...], size: int) -> Component:
    parts = {name: Varma(ar, ma, unit).component() for name, unit in _units("level", size).items()}
    shape = next(iter(parts.values()))
    return Component(
        shape.transition,
        shape.loading,
        {name: part.shocks[KNOWN] for name, part in parts.items()},
        {name: part.start[KNOWN] for name, part in parts.items()},
    )

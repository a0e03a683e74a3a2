"""Components summed into a model, and the data that it is given."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from propcache import cached_property
from scipy.linalg import block_diag

from trueup.core.arrays import Indices, Matrix, Vector
from trueup.core.statespace.components import KNOWN, Component
from trueup.core.statespace.kernels import SPREAD, Places, System


@dataclass(frozen=True)
class Observations:
    """Values, each `loadings @ state + regressors @ coefficients` plus noise of known variance.

    `periods` never decrease. A period may have any number of observations, or none.
    """

    periods: Indices
    values: Vector
    loadings: Matrix
    regressors: Matrix
    noise: Vector

    @classmethod
    def of(cls, series: Vector, loadings: Matrix, regressors: Matrix) -> "Observations":
        """Observe one series wherever it is not NaN. The matrices have a row for every period."""
        periods = np.flatnonzero(~np.isnan(series))
        noise = np.zeros(len(periods))
        return cls(periods, series[periods], loadings[periods], regressors[periods], noise)

    def joined(self, other: "Observations") -> "Observations":
        """Merge in further observations, which come last within their periods."""
        order = np.argsort(np.concatenate([self.periods, other.periods]), kind="stable")
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Observations(*(np.concatenate(pair)[order] for pair in pairs))


@dataclass(frozen=True)
class Model:
    """Named components over `length` periods.

    `links` adds to the transition: for a pair of components, the effect of the second's last state
    on the first's next, with a leading axis of periods. `square_root` asks for that filter, which
    otherwise serves only where the ordinary one fails.
    """

    components: Mapping[str, Component]
    length: int
    links: Mapping[tuple[str, str], Matrix] | None = None
    square_root: bool = False

    @cached_property
    def places(self) -> dict[str, slice]:
        """Where each component's states lie."""
        stops = np.cumsum([part.size for part in self.components.values()]).tolist()
        return dict(zip(self.components, map(slice, [0, *stops], stops), strict=False))

    @cached_property
    def size(self) -> int:
        """The number of states."""
        return sum(part.size for part in self.components.values())

    @cached_property
    def variances(self) -> tuple[str, ...]:
        """The names of the parameters."""
        names = (name for part in self.components.values() for name in (*part.shocks, *part.start))
        return tuple(name for name in dict.fromkeys(names) if name != KNOWN)

    @cached_property
    def diffuse(self) -> Matrix:
        """The first state's response to each of its unknowns."""
        blocks = [
            np.zeros((part.size, 0)) if part.diffuse is None else part.diffuse
            for part in self.components.values()
        ]
        return np.asarray(block_diag(*blocks), dtype=float)

    def with_components(self, changed: Mapping[str, Component]) -> "Model":
        """Replace some components. What follows from those that stay is not worked out again."""
        model = replace(self, components={**self.components, **changed})
        for part, found in (("transition", "_transition"), ("diffuse", "diffuse")):
            pairs = ((it, self.components[name]) for name, it in changed.items())
            if all(getattr(new, part) is getattr(old, part) for new, old in pairs):
                vars(model)[found] = getattr(self, found)
        return model

    def loadings(self, *names: str) -> Matrix:
        """Return, for each period, the loadings of the sum of those components that exist."""
        loadings = np.zeros((self.length, self.size))
        for name in names:
            if name in self.components:
                loadings[:, self.places[name]] = self.components[name].loading
        return loadings

    def system(self, observations: Observations) -> System:
        """Lay out the model and its data for the kernels."""
        count, states = len(observations.values), self.diffuse.shape[1]
        data = np.zeros((count, 1 + states + observations.regressors.shape[1]))
        data[:, 0], data[:, 1 + states :] = observations.values, observations.regressors
        start = np.zeros((self.size, data.shape[1]))
        start[:, 1 : 1 + states] = -self.diffuse
        if observations.loadings.shape != (count, self.size):
            raise ValueError("the loadings do not fit the model")
        rows, columns, transition = self._transition
        return System(
            rows,
            columns,
            transition,
            *self._shocks,
            np.searchsorted(observations.periods, np.arange(self.length + 1)).astype(np.uint32),
            np.ascontiguousarray(observations.loadings, dtype=float),
            np.ascontiguousarray(observations.noise, dtype=float),
            start,
            data,
            bool(self.square_root),
        )

    @cached_property
    def _transition(self) -> tuple[Indices, Indices, Matrix]:
        blocks = {(name, name): part.transition for name, part in self.components.items()}
        terms = [
            self._terms(block, *pair)
            for pair, block in (*blocks.items(), *(self.links or {}).items())
        ]
        into, out_of = (np.concatenate([it[side] for it in terms]) for side in (0, 1))
        idle = np.setdiff1d(np.arange(self.size), np.intersect1d(into, out_of))
        terms.append((idle, idle, np.zeros((self.length, len(idle)))))
        rows, columns, values = zip(*terms, strict=True)
        return np.concatenate(rows), np.concatenate(columns), _side_by_side(values)

    @cached_property
    def _shocks(self) -> tuple[Places, Places, Places, Matrix, int]:
        parameters = {KNOWN: 0} | {name: 2 + at for at, name in enumerate(self.variances)}
        terms = []
        for name, part in self.components.items():
            first = self.places[name].start
            for variance, rows, columns, values in part.shock_entries(self.length):
                owner = SPREAD if variance is None else parameters[variance]
                terms.append((np.array([rows + first, columns + first, 0 * rows + owner]), values))
        places, blocks = zip(*terms, strict=True)
        shocks = np.hstack(blocks)
        recurring = shocks[1:].any(axis=0)
        order = np.argsort(~recurring, kind="stable")
        into, out_of, owner = np.hstack(places).astype(np.uint32).take(order, axis=1)
        return into, out_of, owner, shocks.take(order, axis=1), int(recurring.sum())

    def _terms(self, block: Matrix, into: str, out_of: str) -> tuple[Indices, Indices, Matrix]:
        """List the entries of a block that are ever non-zero, with their values in each period."""
        by_period = np.broadcast_to(block, (self.length, *block.shape[-2:]))
        rows, columns = np.nonzero(by_period.any(axis=0))
        values = by_period[:, rows, columns]
        return rows + self.places[into].start, columns + self.places[out_of].start, values


def _side_by_side(blocks: tuple[Matrix, ...]) -> Matrix:
    return np.ascontiguousarray(np.hstack(blocks), dtype=float)

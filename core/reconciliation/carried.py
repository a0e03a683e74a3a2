"""Errors of figures that are treated as exact, which pass through the same linear map."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np
from scipy.sparse import csr_array

from trueup.core.arrays import Indices, Matrix
from trueup.core.classification.reduction import Combination
from trueup.core.constraints.blocks import Conditioning


@dataclass(frozen=True)
class Ties:
    """Combinations of errors that are known to be zero, because benchmarks were made to agree.

    Each row of `matrix` has unit length. Rows with the same number in `groups` are one constraint
    in different years, and columns with the same number in `owners` are one series' errors.
    """

    matrix: csr_array
    groups: Indices
    owners: Indices

    @classmethod
    def none(cls) -> "Ties":
        """Leave all errors independent."""
        nothing = np.zeros(0, dtype=np.int64)
        return cls(csr_array((0, 0)), nothing, nothing)


@dataclass(frozen=True)
class Carried:
    """Figures whose errors are `mixing` times errors of unit variance, independent but for `ties`.

    `series` has, for each series, the figures that it rests on and its response to each. `blocks`
    has the figures that are a block's targets.
    """

    mixing: csr_array
    series: Mapping[int, tuple[Indices, Matrix]]
    blocks: Mapping[int, Indices]
    ties: Ties = field(default_factory=Ties.none)

    def pruned(self) -> "Carried":
        """Leave out the errors that reach no series or block, even through a tie."""
        figures = [np.zeros(0, int), *(it for it, _ in self.series.values()), *self.blocks.values()]
        used, ties = np.zeros(self.mixing.shape[1], dtype=bool), self.ties
        used[self.mixing[np.concatenate(figures)].indices] = True
        tied, links = used[: len(ties.owners)], abs(ties.matrix)
        while not tied[(found := links[(rows := links @ tied > 0)].indices)].all():
            tied[found] = True
        kept = Ties(csr_array(ties.matrix[rows][:, tied]), ties.groups[rows], ties.owners[tied])
        return Carried(csr_array(self.mixing[:, used]), self.series, self.blocks, kept)


class Loadings:
    """The carried errors in small bundles, each of which reaches few series and constraints.

    `loads[bundle][key]` is the response to a bundle of a scaled block's gaps or, under a negative
    key, of a group of ties.
    """

    def __init__(self, carried: Carried, conditioning: Conditioning) -> None:
        self._bundles = _bundles(carried)
        self._widths = np.bincount(self._bundles)
        order = np.argsort(self._bundles, kind="stable")
        self._places = np.argsort(order) - (np.cumsum(self._widths) - self._widths)[self._bundles]
        self._gains = {series: gain for series, (_, gain) in carried.series.items()}
        self._parts = {
            series: dict(self._split(carried.mixing[figures]))
            for series, (figures, _) in carried.series.items()
        }
        self.loads: defaultdict[int, dict[int, Matrix]] = defaultdict(dict)
        for key, block in enumerate(conditioning.blocks):
            for bundle, response in self.of(block.combination).items():
                self.loads[bundle][key] = conditioning.spans[key] @ response
        for key, figures in carried.blocks.items():
            for bundle, part in self._split(carried.mixing[figures]):
                loads = self.loads[bundle]
                loads[key] = loads.get(key, 0.0) - conditioning.spans[key].scale * part
        for group in np.unique(carried.ties.groups).tolist():
            rows = np.flatnonzero(carried.ties.groups == group)
            for bundle, part in self._split(carried.ties.matrix[rows]):
                self.loads[bundle][-1 - group] = part

    def bundles(self, series: int) -> Collection[int]:
        """Return the bundles that reach a series."""
        return self._parts.get(series, {}).keys()

    def response(self, series: int, bundle: int) -> Matrix:
        """Return a series' response to one of them. All together would be too large to keep."""
        return self._gains[series] @ self._parts[series][bundle]

    def of(self, combination: Combination) -> dict[int, Matrix]:
        """Return a combination's response to each bundle that reaches it."""
        total: dict[int, Matrix] = {}
        for series, weights in combination.items():
            for bundle in self.bundles(series):
                response = weights[:, None] * self.response(series, bundle)
                total[bundle] = total.get(bundle, 0.0) + response
        return total

    def _split(self, matrix: csr_array) -> Iterator[tuple[int, Matrix]]:
        entries = matrix.tocoo()
        bundles = self._bundles[entries.col]
        order = np.argsort(bundles, kind="stable")
        present, starts = np.unique(bundles[order], return_index=True)
        for bundle, own in zip(present.tolist(), np.split(order, starts[1:]), strict=False):
            part = np.zeros((matrix.shape[0], self._widths[bundle]))
            part[entries.row[own], self._places[entries.col[own]]] = entries.data[own]
            yield bundle, part


def _bundles(carried: Carried) -> Indices:
    """Number each error by its owner or, if it has none, by the first series that it reaches."""
    owners = carried.ties.owners
    bundles = np.full(carried.mixing.shape[1], -1, dtype=np.int64)
    if len(owners) < len(bundles):
        for series, (figures, _) in reversed(list(carried.series.items())):
            bundles[carried.mixing[figures].indices] = -2 - series
    bundles[: len(owners)] = owners
    return np.asarray(np.unique(bundles, return_inverse=True)[1], dtype=np.int64)

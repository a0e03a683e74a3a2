"""What the constraints take off each series' real error covariance.

Give the carried errors a small size s, and condition on the ties and the blocks together. The
posterior covariance is then a power series in s. Its constant is the covariance with exact
benchmarks, and its term in s squared is what their errors add under the same linear map, since a
change in an optimal gain has no first-order effect. The real covariance is the sum of the two.
"""

from collections import defaultdict
from collections.abc import Iterator
from functools import partial, reduce

import numpy as np

from trueup.core.arrays import Matrix
from trueup.core.classification.reduction import Combination
from trueup.core.constraints.blocks import Conditioning
from trueup.core.constraints.expanded_cholesky import ExpandedCholesky, Inverse, Row
from trueup.core.constraints.expansions import add_product
from trueup.core.constraints.threads import each
from trueup.core.covariance import dense, lower_band, outer_band
from trueup.core.reconciliation.carried import Loadings

TRUSTED = 1e-7
"""The rounding error, beside a series' variance, beyond which the inverse is not used for it."""


class Explained:
    """The factored covariance of the blocks' gaps and the ties, which have negative keys.

    Its results are bands of some `width`.
    """

    def __init__(self, conditioning: Conditioning, loadings: Loadings, width: int) -> None:
        self._conditioning, self._loadings, self._width = conditioning, loadings, width
        self._reaching: defaultdict[int, list[int]] = defaultdict(list)
        sizes = {key: len(spans.scale) for key, spans in enumerate(conditioning.spans)}
        for bundle, loads in loadings.loads.items():
            for key, load in loads.items():
                self._reaching[key].append(bundle)
                sizes[key] = len(load)
        cliques = [*conditioning.uses.values(), *loadings.loads.values()]
        self._factors = ExpandedCholesky(cliques, sizes, self._assemble)
        self.doubtful: list[int] = []

    def of(self, combination: Combination) -> Matrix:
        """Return what is explained of a combination of series, by a solve of its own."""
        exact = self._conditioning.covariances_with(combination)
        right: Row = {key: {0: matrix} for key, matrix in exact.items()}
        for bundle, response in self._loadings.of(combination).items():
            for key, load in self._loadings.loads.get(bundle, {}).items():
                add_product(right.setdefault(key, {}), 1.0, _sized(key, load), {1: response.T})
        length = combination.weights.shape[1]
        whole = sum(self._factors.quadratic_form(right).values(), np.zeros((length, length)))
        return lower_band(whole, self._width)

    def pieces(self, wanted: set[int]) -> Iterator[tuple[int, Matrix]]:
        """Yield bands that sum to what is explained of each series, by selected inversion.

        Afterwards `doubtful` lists the series for which the sum is spoilt by rounding error.
        """
        uses, loads = self._conditioning.uses, self._loadings.loads
        series_at: defaultdict[int, list[int]] = defaultdict(list)
        bundles_at: defaultdict[int, defaultdict[int, list[int]]]
        bundles_at = defaultdict(lambda: defaultdict(list))
        shared = set()
        for series in sorted(wanted):
            if series in uses:
                series_at[self._factors.first(uses[series])].append(series)
            bundles = [b for b in self._loadings.bundles(series) if b in loads]
            for bundle in bundles:
                bundles_at[self._factors.first(loads[bundle])][bundle].append(series)
            if sum(min(loads[bundle]) < 0 for bundle in bundles) > 1:
                shared.add(series)
                yield series, self._by_ties(series)
        for key, inverse in self._factors.selected_inverse():
            yield from each(partial(self._by_blocks, inverse=inverse), series_at[key]).items()
            for bundle, members in bundles_at[key].items():
                yield from self._by_bundle(bundle, members, shared, inverse)

    def _assemble(self, key: int, wanted: set[int]) -> Row:
        row: Row = {}
        if key >= 0:
            row = {
                other: {0: block} for other, block in self._conditioning.row(key, wanted).items()
            }
        for bundle in self._reaching[key]:
            loads = self._loadings.loads[bundle]
            for other, load in loads.items():
                if other in wanted:
                    block = row.setdefault(other, {})
                    add_product(block, 1.0, _sized(key, loads[key]), _sized(other, load.T))
        return row

    def _by_ties(self, series: int) -> Matrix:
        """Return what the ties alone explain of a series that rests on several others' errors."""
        right: Row = {}
        for bundle in self._loadings.bundles(series):
            response = self._loadings.response(series, bundle)
            for key, load in self._loadings.loads.get(bundle, {}).items():
                if key < 0:
                    add_product(right.setdefault(key, {}), 1.0, {0: load}, {0: response.T})
        return lower_band(self._factors.quadratic_form(right, highest=0)[0], self._width)

    def _by_blocks(self, series: int, inverse: Inverse) -> Matrix:
        """Return the terms that hold the series' own covariance on both sides of the inverse."""
        covariance = dense(self._conditioning.priors[series].covariance)
        spans = self._conditioning.spans
        uses = self._conditioning.uses[series]
        half, doubts = np.zeros_like(covariance), np.zeros(len(covariance))
        for key, left in uses.items():
            sizes = np.abs([matrix.diagonal() for matrix in inverse(key, key).values()]).sum(axis=0)
            doubts += spans[key].spread_squares(sizes) * left**2
            for other, right in uses.items():
                if other <= key and (block := inverse(key, other)):
                    inner = spans[other].spread(reduce(np.add, block.values()).T)
                    inner = spans[key].spread(inner.T)
                    half += (left / (1 + (other == key)))[:, None] * inner * right
        if (np.finfo(float).eps * doubts @ covariance**2 > TRUSTED * covariance.diagonal()).any():
            self.doubtful.append(series)
        return outer_band(covariance @ (half + half.T), self._width, covariance)

    def _by_bundle(
        self, bundle: int, members: list[int], shared: set[int], inverse: Inverse
    ) -> Iterator[tuple[int, Matrix]]:
        """Yield the terms that hold a series' response to one bundle on either side."""
        loads, pulls = self._loadings.loads[bundle], {}
        for other, last in loads.items():
            pull = pulls[other] = np.zeros(last.shape[::-1])
            for key, load in loads.items():
                power = int(key < 0 <= other)
                if (other >= 0 or key < 0) and power in (block := inverse(key, other)):
                    pull += load.T @ block[power]
        tied = [pulls[key] @ load for key, load in loads.items() if key < 0]
        for series in members:
            response = self._loadings.response(series, bundle)
            pull = np.zeros(response.T.shape)
            if series in self._conditioning.uses:
                for key, weights in self._conditioning.uses[series].items():
                    pull += self._conditioning.spans[key].spread(pulls[key].T).T * weights
                pull = (self._conditioning.priors[series].covariance @ pull.T).T
            if tied and series not in shared:
                pull += np.sum(tied, axis=0) @ response.T / 2
            both = np.hstack([response, pull.T]), np.hstack([pull.T, response])
            yield series, outer_band(both[0], self._width, both[1])


def _sized(key: int, load: Matrix) -> dict[int, Matrix]:
    """A tie is on the errors themselves, and a block's gap has them at their small size."""
    return {int(key >= 0): load}

"""Condition independent series on constraints between them, a block at a time.

The constraints' covariance is the sum over series of (a a') ⊗ covariance, where a is the series'
column of the constraints. It has a block for each pair of constraints that share a series.
"""

from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from trueup.core.arrays import Mask, Matrix, Vector
from trueup.core.classification.reduction import Combination
from trueup.core.constraints.block_cholesky import BlockCholesky, Blocks
from trueup.core.constraints.threads import each
from trueup.core.covariance import dense
from trueup.core.posterior import Posterior

MET = 1e-10
"""A constraint is met when its gap is this small beside the sum of its terms' sizes."""

_REFINED = 1e-15
_REFINEMENTS = 6


@dataclass(frozen=True)
class Block:
    """Constraints on one combination of series: its sums over `spans` equal `targets`."""

    combination: Combination
    spans: csr_array
    targets: Vector

    @classmethod
    def vanishing(cls, combination: Combination) -> "Block":
        """Require a combination to be zero in each period where it has terms."""
        active = np.asarray(combination.weights.any(axis=0))
        count = int(active.sum())
        layout = (np.ones(count), np.flatnonzero(active), np.arange(count + 1))
        return cls(combination, csr_array(layout, shape=(count, len(active))), np.zeros(count))

    def gaps(self, values: Matrix) -> Vector:
        """Return the targets less what the values sum to."""
        return np.asarray(self.targets - self.spans @ self.combination.of(values))

    def sizes(self, values: Matrix) -> Vector:
        """Return the sums of the terms' absolute values."""
        terms = self.combination.weights * np.nan_to_num(values[self.combination.terms])
        return np.asarray(self.spans @ np.abs(terms).sum(axis=0))

    def unmet(self, values: Matrix, start: Matrix) -> Mask:
        """Say which constraints still fail once `start` has been adjusted to `values`."""
        return np.abs(self.gaps(values)) > MET * np.maximum(self.sizes(values), self.sizes(start))


class Sums:
    """A block's `spans`, each multiplied by its `scale`. Most are just the periods themselves."""

    def __init__(self, spans: csr_array, scale: Matrix) -> None:
        self.scale, rows, periods = scale, *spans.shape
        plain = rows == periods == spans.nnz and (spans.diagonal() == 1).all()
        self._spans = None if plain else spans

    def __matmul__(self, values: Matrix) -> Matrix:
        return np.asarray(self.scale * (values if self._spans is None else self._spans @ values))

    def spread(self, values: Matrix) -> Matrix:
        """Multiply by the transpose."""
        values = self.scale * values
        return values if self._spans is None else np.asarray(self._spans.T @ values)

    def spread_squares(self, values: Vector) -> Vector:
        """Multiply by the transpose with each entry squared."""
        values = self.scale[:, 0] ** 2 * values
        return values if self._spans is None else np.asarray(self._spans.power(2).T @ values)


class Conditioning:
    """The linear map from priors to the estimates that meet every block.

    `priors` has each series in the blocks, all over the same periods. Their means play no part.
    Constraints may be redundant; any that cannot be met are left unmet. `uses` has each series'
    weights in each block, and `spans` each block's scaled sums.
    """

    def __init__(self, priors: Mapping[int, Posterior], blocks: Sequence[Block]) -> None:
        self.priors, self.blocks = priors, blocks
        self.uses: dict[int, dict[int, Vector]] = {}
        for key, block in enumerate(blocks):
            for series, weights in block.combination.items():
                self.uses.setdefault(series, {})[key] = weights
        self.spans = [Sums(block.spans, self._scale(block)) for block in blocks]

    def meet(self, start: Matrix) -> Matrix:
        """Adjust a table to the constraints, refining until only rounding error is left."""
        values, factors = start.copy(), BlockCholesky(self._assemble())
        for _ in range(_REFINEMENTS):
            gaps = {}
            for key, block in enumerate(self.blocks):
                gap = block.gaps(values)
                if (np.abs(gap) > _REFINED * block.sizes(values)).any():
                    gaps[key] = gap[:, None]
            for series, move in self._moves(factors, gaps).items():
                values[series] += move[:, 0]
            if not gaps:
                break
        return values

    def covariances_with(
        self, combination: Combination, among: Container[int] | None = None
    ) -> dict[int, Matrix]:
        """Return the covariance of each scaled block, or of some, with a combination of series."""
        sums: dict[int, Matrix] = {}
        for series, right in combination.items():
            uses = self.uses.get(series, {})
            if keys := [key for key in uses if among is None or key in among]:
                weighted = dense(self.priors[series].covariance) * right
                for key in keys:
                    term = uses[key][:, None] * weighted
                    sums[key] = np.add(term, sums[key], out=term) if key in sums else term
        return {key: self.spans[key] @ total for key, total in sums.items()}

    def row(self, key: int, among: Container[int]) -> dict[int, Matrix]:
        """Return the covariance of one scaled block with those others that share a series."""
        halves = self.covariances_with(self.blocks[key].combination, among)
        return {other: self.spans[key] @ half.T for other, half in halves.items()}

    def _moves(self, factors: BlockCholesky, gaps: Mapping[int, Matrix]) -> dict[int, Matrix]:
        """Return the change in each series that closes each column of the blocks' gaps."""
        solution = factors.solve({key: self.spans[key].scale * gap for key, gap in gaps.items()})
        pulls: dict[int, Matrix] = {}
        for key, multipliers in solution.items():
            spread = self.spans[key].spread(multipliers)
            for series, weights in self.blocks[key].combination.items():
                pulls[series] = pulls.get(series, 0.0) + weights[:, None] * spread

        def move(series: int) -> Matrix:
            prior = self.priors[series]
            found = prior.covariance @ pulls[series]
            # A strong pull magnifies the rounding error in the covariance along the benchmarks.
            return np.asarray(found - prior.gain @ (prior.spans @ found))

        return each(move, pulls)

    def _scale(self, block: Block) -> Matrix:
        """Scale by the terms' variances, so that rank is judged alike in every unit."""
        variances = np.zeros(block.spans.shape[1])
        for series, weights in block.combination.items():
            variances += weights**2 * self.priors[series].covariance.diagonal()
        spread = np.sqrt(np.maximum(block.spans.power(2) @ variances, 0.0))
        return np.asarray(1 / np.where(spread > 0, spread, np.inf))[:, None]

    def _assemble(self) -> Blocks:
        matrix: Blocks = {key: {} for key in range(len(self.blocks))}
        for key, row in each(lambda key: self.row(key, range(key, len(matrix))), matrix).items():
            for other, block in row.items():
                matrix[other][key], matrix[key][other] = block.T, block
        return matrix

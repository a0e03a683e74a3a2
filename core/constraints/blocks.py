"""Condition independent series on constraints between them, a block at a time.

Series i has the mean m[i], the covariance Ω[i] and the weight a[r, i] in block r. With g the
blocks' targets less what the means sum to,

    S[r, s] = Σ a[r, i] a[s, i] Ω[i],  summed over the series
    S λ = g
    x[i] = m[i] + Ω[i] Σ a[r, i] λ[r],  summed over the blocks

S is zero except for the pairs of blocks that share a series.
"""

from collections.abc import Callable, Container, Mapping, Sequence
from dataclasses import dataclass
from functools import partial, reduce

import numpy as np
from propcache import cached_property
from scipy.sparse import csr_array

from trueup.core.arrays import Mask, Matrix, Vector
from trueup.core.classification.reduction import Combination
from trueup.core.constraints.block_cholesky import BlockCholesky, Blocks
from trueup.core.constraints.threads import each
from trueup.core.covariance import dense
from trueup.core.posterior import Posterior

MET = 1e-10
"""A constraint is met when its gap is this small beside the sum of its terms' sizes."""

Moves = Callable[[int], Matrix]
"""Gives a series' change, by period and replicate."""

_REFINED = 1e-15
_REFINEMENTS = 6
_SOLVED_TOGETHER = 2**23
"""The most gaps, over all blocks and replicates. Solving holds three copies of them."""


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
        self.scale = scale
        rows, periods = spans.shape
        plain = rows == periods == spans.nnz and (spans.diagonal() == 1).all()
        self._spans = None if plain else spans

    def __matmul__(self, values: Matrix) -> Matrix:
        return np.asarray(self.scale * (values if self._spans is None else self._spans @ values))

    def spread(self, values: Matrix) -> Matrix:
        """Multiply by the transpose."""
        values = self.scale * values
        return values if self._spans is None else np.asarray(self._spans.T @ values)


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
        values = start.copy()
        for _ in range(_REFINEMENTS):
            gaps = {}
            for key, block in enumerate(self.blocks):
                gap = block.gaps(values)
                if (np.abs(gap) > _REFINED * block.sizes(values)).any():
                    gaps[key] = gap[:, None]
            move = partial(self._move, self._multipliers(gaps))
            for series, change in each(move, self.uses if gaps else ()).items():
                values[series] += change[:, 0]
            if not gaps:
                break
        return values

    def carry(self, errors: Callable[[int], Matrix], targets: Mapping[int, Matrix]) -> Moves:
        """Return how replicates move, given each series' and those of some blocks' `targets`."""

        def gap(key: int) -> Matrix:
            block = self.blocks[key]
            terms = (weights[:, None] * errors(row) for row, weights in block.combination.items())
            return np.asarray(targets.get(key, 0.0) - block.spans @ reduce(np.add, terms))

        _ = self._factors  # Making them takes most memory, so it is done before any gap is held.
        gaps = each(gap, range(len(self.blocks)))
        count = max((block_gaps.shape[1] for block_gaps in gaps.values()), default=0)
        width = max(_SOLVED_TOGETHER // max(sum(map(len, gaps.values())), 1), 1)
        for first in range(0, count, width):
            some = {key: block_gaps[:, first : first + width] for key, block_gaps in gaps.items()}
            for key, solution in self._solved(some).items():
                some[key][:] = solution
        del self._factors
        return partial(self._move, {key: self.spans[key].spread(gaps.pop(key)) for key in [*gaps]})

    def _row(self, key: int, among: Container[int]) -> dict[int, Matrix]:
        """Return the covariance of one scaled block with those others that share a series."""
        sums: dict[int, Matrix] = {}
        for series, right in self.blocks[key].combination.items():
            weighted = dense(self.priors[series].covariance) * right
            for other, left in self.uses[series].items():
                if other in among:
                    term = left[:, None] * weighted
                    sums[other] = np.add(term, sums[other], out=term) if other in sums else term
        return {
            other: self.spans[key] @ (self.spans[other] @ total).T for other, total in sums.items()
        }

    def _multipliers(self, gaps: Mapping[int, Matrix]) -> dict[int, Matrix]:
        """Return each block's multipliers, by period, for each column of the blocks' gaps."""
        solution = self._solved(gaps) if gaps else {}
        return {key: self.spans[key].spread(solution.pop(key)) for key in [*solution]}

    def _solved(self, gaps: Mapping[int, Matrix]) -> dict[int, Matrix]:
        return self._factors.solve({key: self.spans[key].scale * gap for key, gap in gaps.items()})

    def _move(self, multipliers: Mapping[int, Matrix], series: int) -> Matrix:
        """Return the change in a series that closes those gaps."""
        prior, uses = self.priors[series], self.uses.get(series, {})
        terms = [uses[key][:, None] * multipliers[key] for key in uses if key in multipliers]
        if not terms:
            return np.zeros((len(prior.mean), 1))
        change = prior.covariance @ reduce(np.add, terms)
        # Large multipliers magnify the rounding error in the covariance along the benchmarks.
        return np.asarray(change - prior.gain @ (prior.spans @ change))

    def _scale(self, block: Block) -> Matrix:
        """Scale by the terms' variances, so that rank is judged alike in every unit."""
        variances = np.zeros(block.spans.shape[1])
        for series, weights in block.combination.items():
            variances += weights**2 * self.priors[series].covariance.diagonal()
        se = np.sqrt(np.maximum(block.spans.power(2) @ variances, 0.0))
        return np.asarray(1 / np.where(se > 0, se, np.inf))[:, None]

    @cached_property
    def _factors(self) -> BlockCholesky:
        return BlockCholesky(self._assemble())

    def _assemble(self) -> Blocks:
        matrix: Blocks = {key: {} for key in range(len(self.blocks))}
        for key, row in each(lambda key: self._row(key, range(key, len(matrix))), matrix).items():
            for other, block in row.items():
                matrix[other][key], matrix[key][other] = block.T, block
        return matrix

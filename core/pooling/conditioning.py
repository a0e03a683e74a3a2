"""The signals of a family given its data, at fixed variances.

With z a cell's centred logs, C the covariance of its sampling errors, and P and a as in
`precisions`,

    estimate of f = (F⁻¹ + Σ aa' ⊗ P)⁻¹ Σ a ⊗ P z
    cell's signal = z - C P (z - a' estimate of f)

The covariances here weigh the signals against benchmarks and totals. In a crossed table, what the
errors of the groups' components f add to them is found from stretches of their precision. That is
exact if the cells' precisions are proportional. Published errors come from `replicates`.
"""

from collections.abc import Mapping
from functools import partial, reduce

import numpy as np
from propcache import cached_property

from trueup.core.arrays import Mask, Matrix, Vector
from trueup.core.constraints.block_cholesky import BlockCholesky, Blocks
from trueup.core.constraints.threads import each
from trueup.core.covariance import (
    Covariance,
    Remade,
    Sum,
    join_band,
    lower_band,
    outer_band,
    scaled,
)
from trueup.core.pooling.bands import LAGS
from trueup.core.pooling.family import Family, Variances
from trueup.core.pooling.precisions import Precisions
from trueup.core.stretches import CROSSED, Cut, Stretch, crossing, stretches

SHORT = Cut(144, 24, 48, 24)


class Conditioned:
    """`shared[group]` is the estimate of a group's component. `evidence` needs it `whole`."""

    def __init__(self, family: Family, variances: Variances, *, whole: bool = False):
        self.family, self.precisions = family, Precisions(family, variances)
        self._bands_given_shared: dict[int, Matrix] = {}
        blocks, right = self.precisions.assembled()
        self._stretches = _stretches(family, whole)
        cut = self._stretches if self._stretches[1:] else []
        parts = each(lambda at: BlockCholesky(_during(blocks, cut[at].span)), range(len(cut)))
        self._factor = BlockCholesky(blocks)
        self._factors = [*parts.values()] or [self._factor]
        self.shared = {group: column[:, 0] for group, column in self._factor.solve(right).items()}

    def evidence(self, batch: range) -> tuple[Matrix, Matrix]:
        """Return each component's score over time, and that score's covariance: the information."""
        precisions, (group_covariances,) = self.precisions.of(batch), self._group_covariances
        if cells := self.precisions.cells(batch):
            paths = np.array([self._less_shared(cell) for cell in cells])
            covariances = np.array(
                [self._shared_covariance(cell, group_covariances) for cell in cells]
            )
        else:
            paths = np.array([self.shared[group] for group in batch])
            covariances = np.array([group_covariances[group][group] for group in batch])
        scores = (precisions @ paths[..., None])[..., 0]
        return scores, precisions - precisions @ covariances @ precisions

    def mean(self, cell: int) -> Vector:
        """Return a cell's signal."""
        data = self.family.cells[cell]
        score = self.precisions.of_cell(cell) @ self._less_shared(cell)
        signal = data.logs - data.sampling_covariance() @ score
        if (blank := np.isnan(signal)).any():
            own_covariance = self.precisions.own_covariance(cell)
            signal[blank] = (data.centre + self._shared_sum(cell) + own_covariance @ score)[blank]
        return signal

    def band(self, cell: int) -> Matrix:
        """Return the covariance of a signal's error with those of the `LAGS` periods before."""
        response = self.precisions.shared_response(cell)
        shared = np.zeros((len(response), LAGS + 1))
        for stretch, blocks in zip(self._stretches, self._group_covariances, strict=True):
            within = response[stretch.span, stretch.span]
            covariance = self._shared_covariance(cell, blocks)
            join_band(shared, stretch, outer_band(within @ covariance, LAGS + 1, within))
        return shared + self._band_given_shared(cell, response)

    def sum_covariance(self, weights: Mapping[int, Vector]) -> Covariance:
        """Return the error covariance of a sum of signals, each with a weight for each period."""
        terms: list[Covariance] = []
        loadings: dict[int, Matrix] = {}
        for cell, weight in weights.items():
            response = self.precisions.shared_response(cell)
            alone = Remade(
                partial(self._covariance_given_shared, cell),
                self._band_given_shared(cell, response),
            )
            terms.append(scaled(alone, weight))
            response *= weight[:, None]
            for group in self.family.cells[cell].groups:
                loadings[group] = loadings[group] + response if group in loadings else response
        lower = np.zeros((self.family.length,) * 2)
        for stretch, factor in zip(self._stretches, self._factors, strict=True):
            span, kept = stretch
            rows = slice(span.start, kept.stop)
            whitened = factor.whiten(
                {key: loading[rows, span].T for key, loading in loadings.items()}
            )
            shared = reduce(np.add, (white.T @ white for _, white in whitened))
            seam = stretch.seam(lower.diagonal(), shared.diagonal())
            lower[kept, rows] = shared[stretch.inner] * seam
        return Sum((np.tril(lower) + np.tril(lower, -1).T, *terms))

    def prepare_errors(self) -> "Conditioned":
        """Invert what `evidence` and `band` need, before they are shared among threads."""
        _ = self._group_covariances
        return self

    def forget_errors(self) -> None:
        """Free what `prepare_errors` made, which sums do not need."""
        vars(self).pop("_group_covariances", None)

    @cached_property
    def _group_covariances(self) -> list[Blocks]:
        """For each stretch, the error covariances of the groups that share a cell."""
        numbers = range(len(self._factors))
        return [*each(lambda at: self._factors[at].selected_inverse(), numbers).values()]

    def _shared_covariance(self, cell: int, group_covariances: Blocks) -> Matrix:
        """Return the error covariance of the sum of a cell's groups' components."""
        groups = self.family.cells[cell].groups
        half = group_covariances[groups[0]][groups[0]].copy()
        for one in groups[1:]:
            half += group_covariances[one][one]
        half *= 0.5
        for at, one in enumerate(groups):
            for other in groups[:at]:
                half += group_covariances[one][other]
        return half + half.T

    def _covariance_given_shared(self, cell: int) -> Matrix:
        """Return the covariance of a signal's error were f known."""
        response, sampling = (
            self.precisions.shared_response(cell),
            self.family.cells[cell].sampling_covariance(),
        )
        if np.isfinite(self.family.cells[cell].logs).all():
            return sampling - response @ sampling
        own_covariance = self.precisions.own_covariance(cell)
        weights = np.eye(len(response)) - response
        return np.asarray(response @ own_covariance @ response.T + weights @ sampling @ weights.T)

    def _band_given_shared(self, cell: int, response: Matrix) -> Matrix:
        if cell not in self._bands_given_shared:
            data, width = self.family.cells[cell], LAGS + 1
            if np.isfinite(data.logs).all():
                sampling = data.sampling_covariance()
                band = lower_band(sampling, width) - outer_band(response, width, sampling)
            else:
                band = lower_band(self._covariance_given_shared(cell), width)
            self._bands_given_shared[cell] = band
        return self._bands_given_shared[cell]

    def _shared_sum(self, cell: int) -> Vector:
        return np.asarray(sum(self.shared[group] for group in self.family.cells[cell].groups))

    def _less_shared(self, cell: int) -> Vector:
        return np.asarray(self.family.cells[cell].centred - self._shared_sum(cell))


def _stretches(family: Family, whole: bool) -> list[Stretch]:
    """Never cut where a group has no data, since its errors then persist."""
    if whole or crossing(cell.groups for cell in family.cells) <= CROSSED:
        return [Stretch(slice(0, family.length), slice(0, family.length))]
    observed: Mask = np.zeros((len(family.group_tiers), family.length), dtype=bool)
    for cell in family.cells:
        observed[list(cell.groups)] |= np.isfinite(cell.logs)
    return stretches(family.length, ~np.asarray(observed.all(axis=0)), SHORT)


def _during(blocks: Blocks, span: slice) -> Blocks:
    return {key: {k: block[span, span] for k, block in row.items()} for key, row in blocks.items()}

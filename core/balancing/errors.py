"""The errors of a table that was balanced by a classical method.

Such a method is the conditioning step under working covariances that are not the real ones. The
real errors are carried through the same linear map, and the working ones made too small to count.
Bounds are left out, and proportional fitting is taken as the raking that it linearises to.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy.sparse import eye_array

from trueup.core.arrays import Mask, Matrix
from trueup.core.balancing.table import BalancingTable
from trueup.core.classification.reduction import Cells, Reduction, reduce
from trueup.core.classification.sources import Figures
from trueup.core.classification.structure import connected
from trueup.core.constraints.blocks import Block, Conditioning
from trueup.core.covariance import dense, outer_band
from trueup.core.posterior import Posterior
from trueup.core.reconciliation.carried import Carried
from trueup.core.reconciliation.covariances import error_bands
from trueup.core.reconciliation.priors import floored_root, independent

FREE_START = 1e3
"""The variance of the start of Denton's random walk, over that of all its steps."""
FAINT = 1e-6


def balancing_bands(
    table: BalancingTable,
    balanced: Matrix,
    real: Mapping[int, Posterior],
    same_sample: Mask,
    lags: int,
    *,
    smooth: bool,
) -> tuple[Matrix, Reduction]:
    """Return bands of covariances, NaN where a series without standard errors has a part in them.

    A `same_sample` total has the errors of its parts, and so corrects none of them.
    """
    present = np.isfinite(table.values)
    present &= ~(same_sample & table.classification.complete(table.structure.known))
    figures = Figures(
        np.where(present, table.values, np.nan), table.values * np.nan, np.zeros(len(present))
    )
    every = np.ones(len(table.classification.rows), dtype=bool)
    evidence = np.ones((len(every), present.shape[1]), dtype=bool)
    cells = Cells(figures, present, present & False, 0.0 * present, evidence, ~every, every)
    reduction = reduce(table.classification, cells)
    blocks = [Block.vanishing(it.combination) for it in reduction.constraints]
    groups = connected([it.combination.terms for it in blocks], len(present))
    tied = {series for it in blocks for series in it.combination.terms.tolist()}
    own = np.flatnonzero(present.any(axis=1)).tolist()
    unknown = np.array(
        [
            row in own and not (row in real and real[row].has_standard_errors)
            for row in range(len(present))
        ]
    )
    priors, loads, count = {}, {}, 0
    working = {row: _working(table, row, smooth) for row in own if row in tied}
    errors = {row: dense(real[row].error_covariance()) for row in own if not unknown[row]}
    shares = [
        np.trace(errors[row]) / np.trace(it)
        for row, it in working.items()
        if row in errors and it.any() and errors[row].any()
    ]
    for row in own:
        blank = independent(table.values[row], np.zeros(present.shape[1]))
        covariance = errors[row] if row in errors else dense(blank.covariance)
        if row in tied:
            variances, shapes = np.linalg.eigh(covariance)
            loads[row] = count + np.arange(len(variances)), shapes * np.sqrt(variances.clip(0))
            count, covariance = (
                count + len(variances),
                FAINT * min(shares, default=0.0) * working[row],
            )
        priors[row] = replace(blank, covariance=covariance)
    carried = Carried(eye_array(count, format="csr"), loads, {})
    found = error_bands(priors, reduction, Conditioning(priors, blocks), carried, lags)
    bands = np.zeros((*present.shape, lags + 1))
    for row, band in found.items():
        bands[row] = band
    if smooth:
        drifts = np.nan_to_num(reduction.complete(_drifts(table, balanced)))
        bands += np.array([outer_band(it, bands.shape[2]) for it in drifts])
    tainted = np.broadcast_to(np.isin(groups, groups[unknown])[:, None], present.shape)
    bands[reduction.depends_on(tainted) | ~reduction.known] = np.nan
    return bands, reduction


def _drifts(table: BalancingTable, balanced: Matrix) -> Matrix:
    """Return the shifts of the levels that no annual sum holds, which count as errors.

    Such a shift is fitted to the series' own noise, so no fixed linear map accounts for it.
    """
    sizes = np.nan_to_num(np.abs(table.values))
    shifts = np.nansum(balanced - table.values, axis=1)
    shifts[table.sums.series] = 0
    return np.asarray(sizes * (shifts / np.where(sizes.any(axis=1), sizes.sum(axis=1), 1))[:, None])


def _working(table: BalancingTable, row: int, smooth: bool) -> Matrix:
    sizes = np.nan_to_num(np.abs(table.values[row]))
    scales = np.sqrt(table.alterability[row] * (sizes**2 if smooth else sizes))
    sums, periods = table.sums, np.arange(len(sizes))
    walk = np.minimum.outer(periods, periods) / len(sizes) + FREE_START
    covariance = (walk if smooth else np.eye(len(sizes))) * np.outer(scales, scales)
    kept = (sums.series == row) & (sums.alterability == 0)
    spans = ((sums.first[kept, None] <= periods) & (periods <= sums.last[kept, None])).astype(float)
    pulls = spans @ covariance
    root = floored_root(
        covariance - pulls.T @ np.linalg.pinv(pulls @ spans.T, hermitian=True) @ pulls, spans
    )
    return np.asarray(root @ root.T)

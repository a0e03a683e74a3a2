"""The errors of parts that are fitted to several held totals of the same sample.

Those totals' errors are carried as independent, but come from the same parts. A small part that
they pin down by subtraction would seem to take them all on, when in truth they cancel. A large one
would seem to have been measured several times.
"""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from trueup.core.arrays import Mask, Matrix, Vector
from trueup.core.covariance import Covariance, outer_band
from trueup.core.posterior import Posterior

Leaves = Mapping[int, Mapping[int, float]]


def within_reason(
    bands: Matrix,
    values: Matrix,
    priors: Mapping[int, Posterior],
    leaves: Leaves,
    held: Mask,
    evidence: Mask,
) -> Matrix:
    """Bound the errors of such parts, and of their sums, in place. `leaves` are the lowest parts.

    A part's is at most its own, plus its totals' relative error, plus how far it moved unlike the
    others. Without a total that is `evidence`, it is at least what its totals' benchmarks leave.
    """
    above = defaultdict(list)
    for total in np.flatnonzero(held).tolist():
        for part in leaves[total].keys() & priors.keys():
            above[part].append(total)
    parts = sorted(part for part, totals in above.items() if len(totals) > 1)
    if not parts:
        return bands
    informed = {part for total in np.flatnonzero(evidence).tolist() for part in leaves[total]}
    before = np.array([priors[part].mean for part in parts])
    sizes, moves = np.nan_to_num(np.abs(before)), np.nan_to_num(values[parts] - before)
    unusual = moves - sizes * moves.sum(axis=0) / sizes.sum(axis=0).clip(1e-300)
    least = {}
    for part, size, moved in zip(parts, sizes, unusual, strict=True):
        totals, own = np.nan_to_num(values[above[part]]) ** 2, priors[part].error_covariance()
        relative = bands[above[part], :, 0] / np.where(totals > 0, totals, np.inf)
        added = np.nan_to_num(relative).max(axis=0) + moved @ moved / max(size @ size, 1e-300)
        if part not in informed:
            least[part] = _given_sums(own, np.vstack([priors[it].spans for it in above[part]]))
        _clip(bands[part], least.get(part, 0.0), own.diagonal() + added * size**2)
    for total, weights in leaves.items():
        if not held[total] and weights.keys() <= least.keys() and min(weights.values()) > 0:
            _clip(bands[total], sum(w**2 * least[it] for it, w in weights.items()), np.inf)
    return bands


def _given_sums(covariance: Covariance, spans: Matrix) -> Vector:
    """Return the variances that are left once the sums over some spans are known."""
    spans = np.unique(spans, axis=0)
    pulls = covariance @ spans.T
    known = pulls @ np.linalg.pinv(spans @ pulls, 1e-10, hermitian=True) * pulls
    return np.asarray(covariance.diagonal() - known.sum(axis=1)).clip(0)


def _clip(band: Matrix, least: Vector | float, most: Vector | float) -> None:
    found = band[:, 0]
    scale = np.sqrt(np.divide(found.clip(least, most), found, np.ones(len(found)), where=found > 0))
    band *= outer_band(scale, band.shape[1])

"""The error covariances of reconciled series, between periods up to a few years apart.

They are kept as bands: `band[t, lag]` is the covariance of periods `t` and `t - lag`, or zero where
that is before the first period.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from trueup.core.arrays import Indices, Matrix, Vector
from trueup.core.posterior import Posterior
from trueup.core.reconciliation.classification import connected
from trueup.core.reconciliation.conditioning import Block, Conditioning
from trueup.core.reconciliation.reduction import Reduction

_WORKING_NUMBERS = 20_000_000
"""How many numbers the responses to one batch of carried errors may hold."""


@dataclass(frozen=True)
class Carried:
    """Errors of figures that are treated as exact, which pass through the same linear map.

    The figures' errors are `mixing` times independent errors of unit variance. `series` has, for
    each series, the figures that it rests on and its response to each. `blocks` has the figures
    that are a block's targets.
    """

    mixing: csr_array
    series: Mapping[int, tuple[Indices, Matrix]]
    blocks: Mapping[int, Indices]


def error_bands(
    priors: Mapping[int, Posterior],
    reduction: Reduction,
    blocks: Sequence[Block],
    conditioning: Conditioning,
    carried: Carried,
    lags: int,
) -> Matrix:
    """Return a band for each series, of its errors after conditioning on `blocks`."""
    size, length = reduction.known.shape
    periods = np.arange(length)[:, None]
    earlier = np.maximum(periods - np.arange(lags + 1), 0)
    bands = np.zeros((size, *earlier.shape))
    own = {series: prior.covariance[periods, earlier] for series, prior in priors.items()}
    for series in own.keys() - reduction.formulas.keys():
        bands[series] = own[series]
        if conditioning.touches(series):
            bands[series] -= conditioning.explained(series)[periods, earlier]
    for series, formula in reduction.formulas.items():
        for term, weights in formula.items():
            bands[series] += weights[:, None] * weights[earlier] * own[term]
        if any(map(conditioning.touches, formula.terms.tolist())):
            bands[series] -= conditioning.explained_in(formula)[periods, earlier]

    users: defaultdict[int, list[tuple[int, Vector]]] = defaultdict(list)
    for series in priors.keys() - reduction.formulas.keys():
        users[series].append((series, np.ones(length)))
    for series, formula in reduction.formulas.items():
        for term, weights in formula.items():
            users[term].append((series, weights))
    for responses in _responses(blocks, conditioning, carried, size, length):
        for series, errors in _combined(responses, users).items():
            bands[series] += (errors @ errors.T)[periods, earlier]
    bands *= periods >= np.arange(lags + 1)
    return bands


def _responses(
    blocks: Sequence[Block], conditioning: Conditioning, carried: Carried, size: int, length: int
) -> Iterator[dict[int, Matrix]]:
    """Yield the series' responses to batches of independent errors, by connected component."""
    loads = {series: carried.mixing[figures] for series, (figures, _) in carried.series.items()}
    aims = {key: carried.mixing[figures] for key, figures in carried.blocks.items()}
    links = [np.append(size + load.indices, series) for series, load in loads.items()]
    links += [block.combination.terms for block in blocks]
    links += [np.append(size + aims[key].indices, blocks[key].combination.terms) for key in aims]
    labels = connected(links, size + carried.mixing.shape[1])
    block_labels = labels[[block.combination.terms[0] for block in blocks]]
    used = np.zeros(carried.mixing.shape[1], dtype=bool)
    for load in (*loads.values(), *aims.values()):
        used[load.indices] = True
    for label in np.intersect1d(labels[:size], labels[size:][used]):
        members = np.flatnonzero(labels[:size] == label).tolist()
        sources = np.flatnonzero(labels[size:] == label)
        width = max(_WORKING_NUMBERS // (len(members) * length), 1)
        for batch in np.split(sources, range(width, len(sources), width)):
            responses = {
                series: carried.series[series][1] @ loads[series][:, batch].toarray()
                for series in members
                if series in loads
            }
            gaps = {}
            for key in np.flatnonzero(block_labels == label).tolist():
                total = np.zeros((length, len(batch)))
                for series, weights in blocks[key].combination.items():
                    if series in responses:
                        total += weights[:, None] * responses[series]
                aim = aims[key][:, batch].toarray() if key in aims else 0.0
                gaps[key] = aim - blocks[key].spans @ total
            for series, move in (conditioning.moves(gaps) if gaps else {}).items():
                responses[series] = responses.get(series, 0.0) + move
            yield responses


def _combined(
    responses: Mapping[int, Matrix], users: Mapping[int, list[tuple[int, Vector]]]
) -> dict[int, Matrix]:
    errors: dict[int, Matrix] = {}
    for term, response in responses.items():
        for series, weights in users[term]:
            errors[series] = errors.get(series, 0.0) + weights[:, None] * response
    return errors


def change_variances(bands: Matrix, lag: int) -> Matrix:
    """Return the variance of each series' change over `lag` periods, NaN where there is none."""
    levels = bands[:, :, 0]
    variances = np.full(levels.shape, np.nan)
    variances[:, lag:] = levels[:, lag:] + levels[:, :-lag] - 2 * bands[:, lag:, lag]
    return np.asarray(np.maximum(variances, 0.0))


def mean_correlations(bands: Matrix) -> Matrix:
    """Return each series' mean error autocorrelation at each lag, over periods that have errors."""
    size, length, lags = bands.shape
    variances = np.nan_to_num(bands[:, :, 0])
    varies = variances > 1e-12 * variances.max(axis=1, keepdims=True).clip(0.0)
    scales = np.where(varies, variances, np.inf) ** -0.5
    correlations = np.zeros((size, lags))
    for lag in range(1, min(lags, length)):
        pairs = scales[:, lag:] * scales[:, :-lag]
        total = (np.nan_to_num(bands[:, lag:, lag]) * pairs).sum(axis=1)
        correlations[:, lag] = total / np.maximum((pairs > 0).sum(axis=1), 1)
    correlations[:, 0] = 1.0
    return correlations.clip(-1.0, 1.0)

"""Follow each sample through its interviews and on to its replacement, however it is labelled.

A lineage is a sample, the one that replaces it, the one that replaces that, and so on. A monthly
survey with five interviews three months apart has fifteen, of which five are seen in each month.
Arrays have a row for each period and a column for each label. An absent cell is NaN.
"""

from collections import defaultdict

import numpy as np

from trueup.core.arrays import Indices, Mask, Matrix

LAGS = (1, 2, 3, 4, 6, 12)
"""The periods that may lie between a sample's interviews."""
_NEARLY_AS_MANY = 0.8
_CLEAR = 3.0


def interviews(waves: Indices, seen: Mask) -> Indices:
    """Count the waves from 0 in steps of 1. Some offices number them by month: 1, 4, 7."""
    numbers = np.unique(waves[seen])
    if not len(numbers):
        return np.zeros_like(waves)
    step = max(int(np.gcd.reduce(numbers - numbers[0])), 1)
    return np.asarray((waves - numbers[0]) // step)


def interview_lag(waves: Indices, seen: Mask) -> int:
    """Return the number of periods after which a label is on its next wave.

    Labels that are used again also move on by one wave after a whole cycle and that lag, so the
    shortest lag is taken of those that fit about equally often.
    """
    counted = interviews(waves, seen)
    advances = np.array(
        [(seen[lag:] & seen[:-lag] & (counted[lag:] == counted[:-lag] + 1)).sum() for lag in LAGS]
    )
    return LAGS[int(np.argmax(advances >= _NEARLY_AS_MANY * advances.max()))]


def by_lineage(values: Matrix, waves: Indices) -> tuple[Matrix, Indices]:
    """Lay out `values[T, labels, series]` and `waves[T, labels]` with a column for each lineage."""
    seen = np.asarray(np.isfinite(values).any(axis=2))
    if not seen.any():
        return values, waves
    periods, labels = np.nonzero(seen)
    counted, gaps = interviews(waves, seen), _standard_gaps(values, waves, seen)
    interview = counted[seen]
    pairs = len(np.unique(labels * (interview.max() + 1) + interview))
    if pairs == len(np.unique(labels)) == len(np.unique(interview)):  # The labels are the waves.
        lag = _likeliest_lag(periods, interview, gaps[seen])
        labels = _cohorts(periods, interview, lag)
    else:
        lag = interview_lag(waves, seen)
        if lag > 1 and not _one_sample(gaps, counted, seen):
            labels = labels * lag + periods % lag
    columns = _with_replacements(periods, np.unique(labels, return_inverse=True)[1], interview, lag)
    laid_out = np.full((len(values), columns.max() + 1, values.shape[2]), np.nan)
    their_waves = np.zeros(laid_out.shape[:2], dtype=np.int64)
    laid_out[periods, columns], their_waves[periods, columns] = values[seen], waves[seen]
    return laid_out, their_waves


def _standard_gaps(values: Matrix, waves: Indices, seen: Mask) -> Matrix:
    """Return the cells' gaps from their period's mean and their wave's, at unit variance."""
    known = np.isfinite(values)
    counts = known.sum(axis=1, keepdims=True).clip(1)
    means = np.nansum(values, axis=1, keepdims=True) / counts
    gaps = np.where(known, values - means, 0.0)
    if not (values < 0).any():
        gaps /= np.where(means > 0, means, np.inf)
    for wave in np.unique(waves[seen]):
        in_wave = seen & (waves == wave)
        gaps[in_wave] -= gaps[in_wave].mean(axis=0)
    spread = np.sqrt((gaps[seen] ** 2).mean(axis=0))
    return np.asarray(gaps / np.where(spread > 0, spread, np.inf))


def _likeliest_lag(periods: Indices, interview: Indices, gaps: Matrix) -> int:
    """Return the lag at which a wave's errors best follow those of the wave before.

    A lag longer than one period must lead by a standard error.
    """
    grid = np.full((periods.max() + 1, interview.max() + 1, gaps.shape[1]), np.nan)
    grid[periods, interview] = gaps
    scores = []
    for lag in LAGS:
        products = (grid[lag:, 1:] * grid[:-lag, :-1]).mean(axis=2)
        pairs = max(int(np.isfinite(products).sum()), 1)
        scores.append(np.nansum(products) / pairs - (lag > 1) / np.sqrt(pairs))
    return LAGS[int(np.argmax(scores))]


def _cohorts(periods: Indices, interview: Indices, lag: int) -> Indices:
    """Label each cell by the period of its first interview.

    Where samples rest and return, fewer waves than exist are seen at once, and take turns in as
    many places as there are groups.
    """
    entries = periods - lag * interview
    cycle = lag * int(np.bincount(periods).max())
    places = entries % cycle
    return places if len(np.unique(periods * cycle + places)) == len(periods) else entries


def _one_sample(gaps: Matrix, counted: Indices, seen: Mask) -> bool:
    """Say whether a label that stays on a wave for some periods has the same units in them all.

    Only steps to the next wave count, since a bias that drifts also carries over within a wave.
    """
    stepping = seen[1:] & seen[:-1] & (counted[1:] == counted[:-1] + 1)
    products = (gaps[1:] * gaps[:-1]).mean(axis=2)[stepping]
    return bool(products.sum() > _CLEAR * np.sqrt(len(products)))


def _with_replacements(periods: Indices, labels: Indices, interview: Indices, lag: int) -> Indices:
    """Join each label that retires to the one that enters in its place, if there is only one."""
    firsts = np.unique(labels, return_index=True)[1]
    lasts = len(labels) - 1 - np.unique(labels[::-1], return_index=True)[1]
    entries = periods - lag * interview
    entering, leaving = defaultdict(list), defaultdict(list)
    for label, (first, last) in enumerate(zip(firsts, lasts, strict=True)):
        entering[entries[first]].append(label)
        leaving[entries[last] + lag * (interview.max() + 1)].append(label)
    lineages = np.arange(len(firsts))
    for period in sorted(entering.keys() & leaving.keys()):
        if len(entering[period]) == len(leaving[period]) == 1:
            (new,), (old,) = entering[period], leaving[period]
            if periods[lasts[old]] < periods[firsts[new]]:
                lineages[lineages == lineages[new]] = lineages[old]
    return np.asarray(np.unique(lineages, return_inverse=True)[1][labels])

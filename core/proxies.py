"""What covariates say of a part's departures from its whole.

On the whole's relative scale, a covariate that is related to the part gives

    covariate - whole = constant + departures + error

The error has the same components as the departures: a level, an irregular and a seasonal. Its size
is judged by how closely the covariate follows the part's benchmarks. The result is averaged over
the covariates, over two ways to bring each to the part's unit, and over none being related at all.
"""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space
from scipy.special import expit, logsumexp, softmax

from trueup.core.arrays import Vector
from trueup.core.benchmarking.indicators import Covariate
from trueup.core.constraints.benchmarks import Benchmarks
from trueup.core.disaggregation import SENSITIVITY, Departures, Part

PROPORTIONAL, LINEAR, UNRELATED = 0.6, 0.15, 0.25
"""The prior probabilities of a covariate's relation to its part."""
APART, ALIKE = 0.1, 0.25
"""The chances that a part's covariate does not move with the whole, and that another does."""
USUAL_ERROR = 0.02
"""The change in a year of a covariate's ratio to its part, which counts as one observed change."""
SPLIT_SDS = {"irregular": 0.5, "seasonal": 1.0}
"""The prior standard deviations, in powers of 10, of the departures' and the error's variances."""
_COVERED, _FEWEST_CHANGES, _FLOOR = 0.75, 4, 0.05
_FRACTIONS = expit(np.linspace(-12, 12, 97))


class _Proxy(NamedTuple):
    """A covariate in the part's unit, and the `prior` probability that it is so related.

    The log Bayes factors are for its annual changes following the part's, and the whole's, against
    following neither.
    """

    readings: Benchmarks
    values: Vector
    prior: float
    follows_part: float
    follows_whole: float


def informed(
    part: Part, covariates: Mapping[str, Covariate], fixed: Collection[str]
) -> tuple[Part, dict[str, float]]:
    """Return the part given its covariates, and the weight of each. `fixed` variances stay."""
    length, names = len(part.whole.values), []
    accounts, log_odds = [Departures(np.zeros(length), part.covariance())], [0.0]
    for name, covariate in covariates.items():
        if len(covariate.readings) < 2 or not np.ptp(covariate.readings.values):
            continue
        benchmarks = part.benchmarks.where(part.benchmarks.independent())
        covered = benchmarks.measure(covariate.seen) >= _COVERED * benchmarks.counts
        for proxy in _proxies(part, covariate, benchmarks.where(covered)):
            names.append(name)
            accounts.append(_departures(part, proxy, benchmarks.where(covered), fixed))
            log_odds.append(_log_odds(part, proxy))
    weights = softmax(log_odds)
    mean = weights @ np.array([account.mean for account in accounts])
    covariance = np.zeros((length, length))
    for weight, account in zip(weights, accounts, strict=True):
        apart = account.mean - mean
        covariance += weight * (account.covariance + np.outer(apart, apart))
    shares = {name: float(weights[1:] @ (np.array(names) == name)) for name in covariates if names}
    return replace(part, departures=Departures(mean, covariance)), shares


def _relative(part: Part, figures: Vector) -> Vector:
    return np.log(figures) if part.whole.log else figures / part.scale[0]


def _changes(part: Part, sums: Vector, benchmarks: Benchmarks) -> Vector:
    """Return the changes from span to span about their mean, since unrelated series trend too."""
    changes = np.diff(_relative(part, sums / benchmarks.counts))
    return changes - changes.mean() if len(changes) else changes


def _proxies(part: Part, covariate: Covariate, benchmarks: Benchmarks) -> Iterator[_Proxy]:
    """Bring a covariate to the part's unit by a ratio and by a line."""
    readings, values = covariate.readings, covariate.filled(part.whole.values).values
    freedom, every = max(len(benchmarks) - 2, 0), part.benchmarks
    sums = np.array(
        [benchmarks.measure(values), benchmarks.values, benchmarks.measure(part.centre)]
    )
    if readings.values.min() > 0 and values.min() > 0 and every.values.min() > 0:
        ratio = every.values.sum() / every.measure(values).sum()
        own, *others = (_changes(part, row, benchmarks) for row in sums * [[ratio], [1], [1]])
        squares = np.square([own, *(own - other for other in others)]).sum(axis=1)
        squares += 1e-8 * _unit(part) ** 2
        factors = freedom / 2 * np.log(squares[0] / squares[1:])
        scaled = replace(readings, values=ratio * readings.values)
        yield _Proxy(scaled, ratio * values, PROPORTIONAL, *factors)
    if freedom + 1 < _FEWEST_CHANGES:
        return
    means = sums / benchmarks.counts
    moments = np.cov(np.diff(means))
    if moments[0, 0] <= (1e-6 * values.std()) ** 2:
        return
    slope = moments[0, 1] / moments[0, 0]
    unexplained = 1 - moments[0, 1:] ** 2 / (moments[0, 0] * moments.diagonal()[1:]).clip(1e-300)
    # Zellner's g-prior, with g the degrees of freedom.
    factors = ((freedom - 1) * np.log1p(freedom) - freedom * np.log1p(freedom * unexplained)) / 2

    def line(figures: Vector) -> Vector:
        fitted = means[1].mean() + slope * (figures - means[0].mean())
        return np.asarray(fitted.clip(_FLOOR * means[1].min()) if part.whole.log else fitted)

    yield _Proxy(replace(readings, values=line(readings.values)), line(values), LINEAR, *factors)


def _unit(part: Part) -> float:
    """Return the part's own size on the relative scale."""
    return 1.0 if part.whole.log else part.share


def _movements(figures: Vector, readings: Benchmarks, year: int) -> tuple[Vector, Vector] | None:
    """Return the seasonal pattern of some readings, and their changes without it, NaN at gaps."""
    width = int(readings.last[0] - readings.first[0] + 1)
    count, seasons = year // width, (readings.first[1:] % year) // width
    changes = np.where(np.diff(readings.first) == width, np.diff(figures), np.nan)
    known = np.isfinite(changes)
    sizes = np.bincount(seasons[known], minlength=count)
    if count == 1 or sizes.min() < 2:
        return None
    means = np.bincount(seasons[known], changes[known]) / sizes
    left = (changes - means[seasons]) * np.sqrt(sizes / (sizes - 1))[seasons]
    return np.cumsum(means - means.mean()), left


def _log_odds(part: Part, proxy: _Proxy) -> float:
    """Return the log odds that a proxy is related to the part, against its being unrelated."""
    together = _comovement(part, proxy)
    related = proxy.follows_part + logsumexp([0.0, together], b=[APART, 1 - APART])
    unrelated = logsumexp([0.0, proxy.follows_whole + together], b=[1 - ALIKE, ALIKE])
    return float(np.log(proxy.prior / UNRELATED) + related - unrelated)


def _comovement(part: Part, proxy: _Proxy) -> float:
    """Return the log Bayes factor for a proxy responding to the whole's changes as a part does."""
    readings, year = proxy.readings, part.whole.frequency
    own, whole = (
        _movements(_relative(part, figures), readings, year)
        for figures in (readings.values, readings.measure(part.centre))
    )
    if own is None or whole is None:
        return 0.0
    changes = np.array([own[1], whole[1]])[:, np.isfinite(own[1])]
    if changes.std(axis=1).min() < 1e-9:
        return 0.0
    squares = changes[1] @ changes[1]
    response = changes[0] @ changes[1] / squares
    residuals = changes[0] - response * changes[1]
    se = np.sqrt(residuals @ residuals / (len(residuals) - 1) / squares) + 1e-6
    spread = np.hypot(se, SENSITIVITY)
    return float(np.log(se / spread) + ((response / se) ** 2 - ((response - 1) / spread) ** 2) / 2)


def _departures(
    part: Part, proxy: _Proxy, benchmarks: Benchmarks, fixed: Collection[str]
) -> Departures:
    """Condition the departures on the proxy's readings."""
    readings, shapes = proxy.readings, part.shapes()
    gaps = _relative(part, readings.values) - _relative(part, readings.measure(part.centre))
    own, error = dict(part.variances), _error_variances(part, proxy, benchmarks)
    for name, total in _variances_of(gaps, readings, part.whole.frequency).items():
        if name not in fixed:
            own[name] = total * _fraction(total, own[name], error[name], SPLIT_SDS[name])
        error[name] = max(total - own[name], 1e-6 * total)
    departures = replace(part, variances=own).covariance()
    noise = np.sum([error[name] * shape for name, shape in shapes.items()], axis=0)
    contrasts = null_space(np.ones((1, len(gaps)))).T
    observing = contrasts @ readings.spans
    seen = observing @ departures
    gain = np.linalg.solve((seen + observing @ noise) @ observing.T, seen).T
    mean, covariance = gain @ (contrasts @ gaps), departures - gain @ seen
    return Departures(mean - mean.mean(), (covariance + covariance.T) / 2)


def _error_variances(part: Part, proxy: _Proxy, benchmarks: Benchmarks) -> dict[str, float]:
    """Size a proxy's error by its misses of the benchmarks' changes.

    A level and an irregular cannot be told apart in so few, so each is given half. The seasonal is
    taken to be out by as much as a year's change is.
    """
    year = part.whole.frequency
    misses = _changes(part, benchmarks.measure(proxy.values), benchmarks)
    misses = misses - _changes(part, benchmarks.values, benchmarks)
    # The variance of a change between two years' means, for a unit of each component's.
    annual = {"level": (2 * year**2 + 1) / (3 * year), "irregular": 2 / year}
    differences = np.diff(benchmarks.spans / benchmarks.counts[:, None], axis=0)
    variances = {}
    for name, shape in part.shapes().items():
        if name in annual:
            usual = (USUAL_ERROR * _unit(part)) ** 2 / annual[name]
            units = ((differences @ shape) * differences).sum(axis=1)
            variances[name] = (usual + (misses**2 / units).sum()) / max(len(misses), 1) / 2
    return variances | {"seasonal": 2 * variances["level"] * annual["level"]}


def _variances_of(gaps: Vector, readings: Benchmarks, year: int) -> dict[str, float]:
    """Estimate by moments the irregular's and the seasonal's variances, for single periods."""
    if (movements := _movements(gaps, readings, year)) is None:
        return {}
    (pattern, changes), width = movements, year // len(movements[0])
    variance, pairs = np.nanmean(changes**2), changes[1:] * changes[:-1]
    lagged = np.nanmean(pairs) if np.isfinite(pairs).any() else 0.0
    irregular = np.clip(-lagged, _FLOOR * variance, variance / 2)
    totals = {"irregular": irregular, "seasonal": pattern.var(ddof=1)}
    return {name: width * float(total) for name, total in totals.items() if total > 1e-18}


def _fraction(total: float, own: float, error: float, sd: float) -> float:
    """Return the expected share of a variance that is the departures', from log-normal priors."""
    log_prior = -(
        np.log10(total * _FRACTIONS / max(own, 1e-18)) ** 2
        + np.log10(total * (1 - _FRACTIONS) / error) ** 2
    ) / (2 * sd**2)
    return float(softmax(log_prior) @ _FRACTIONS)

"""Awkward series with known truths, and how a release of them compares with its rival."""

from typing import NamedTuple

import numpy as np
import pandas as pd

import trueup


def autoregression(rng, length, coefficient=0.6):
    found = rng.normal(size=length)
    for t in range(1, length):
        found[t] = coefficient * found[t - 1] + np.sqrt(1 - coefficient**2) * found[t]
    return found


def turnover(rng, length=96, irregular=0.02):
    angles = 2 * np.pi * np.arange(length) / 12 + rng.uniform(0, 2 * np.pi)
    season = rng.uniform(0, 0.25) * np.sin(angles) + rng.uniform(0, 0.05) * np.cos(3 * angles)
    trend = rng.normal(rng.normal(0.002, 0.002), rng.uniform(0.004, 0.02), length).cumsum()
    return 10 ** rng.uniform(1, 5) * np.exp(trend + season + rng.normal(0, irregular, length))


def surveyed(rng, truth, cv):
    """Return the truth, and unbiased log-normal estimates with standard errors of their own."""
    spread = np.sqrt(np.log1p(cv**2))
    values = truth * np.exp(spread * autoregression(rng, len(truth)) - spread**2 / 2)
    return truth, values, cv * values


def counts(rng):
    """Between 2 and 12 sampled units, two thirds of whom stay from one month to the next."""
    truth = turnover(rng)
    weight, found = truth.mean() / rng.uniform(2, 12), np.zeros(len(truth))
    expected = truth / weight
    found[0] = rng.poisson(expected[0])
    for t in range(1, len(truth)):
        stay = min(2 / 3, expected[t] / expected[t - 1])
        found[t] = rng.binomial(found[t - 1], stay)
        found[t] += rng.poisson(max(expected[t] - stay * expected[t - 1], 0))
    return truth, weight * found, weight * np.sqrt(found)


def lumpy(rng):
    """Large orders come now and then."""
    truth = turnover(rng, irregular=0.1)
    truth *= 1 + (rng.random(len(truth)) < 0.08) * rng.gamma(2, 1, len(truth))
    return surveyed(rng, truth, rng.uniform(0.08, 0.25))


def intermittent(rng):
    truth = turnover(rng, irregular=0.3)
    truth *= rng.random(len(truth)) < rng.uniform(0.5, 0.85)
    return surveyed(rng, truth, rng.uniform(0.1, 0.3))


def closed_season(rng):
    truth = turnover(rng)
    truth *= (np.arange(len(truth)) + rng.integers(12)) % 12 >= rng.integers(1, 7)
    return surveyed(rng, truth, rng.uniform(0.04, 0.2))


def closures(rng):
    """A late opening, a few months' shutdown or a closure for good."""
    truth, at = turnover(rng), rng.integers(20, 80)
    truth[[slice(at // 2), slice(at, at + 3), slice(at + 10, None)][rng.integers(3)]] = 0
    return surveyed(rng, truth, rng.uniform(0.04, 0.2))


def balances(rng):
    exports = turnover(rng)
    truth = exports - exports.mean() * np.exp(rng.normal(0, 0.01, len(exports)).cumsum())
    se = np.full(len(truth), exports.mean() * rng.uniform(0.03, 0.12))
    return truth, truth + se * autoregression(rng, len(truth)), se


def short(rng):
    return surveyed(rng, turnover(rng, rng.integers(25, 49)), rng.uniform(0.04, 0.2))


def changing_cv(rng):
    """The sample decays, and is redesigned once."""
    truth = turnover(rng)
    t = np.arange(len(truth))
    step = np.where(t < rng.integers(20, 90), 1, 2.5 ** rng.choice([-1, 1]))
    return surveyed(rng, truth, rng.uniform(0.04, 0.1) * step * (1 + t / 200))


def skewed(rng):
    """Units of very unequal size, each in the sample for a few months, and errors from them."""
    truth, count = turnover(rng), rng.integers(20, 80)
    units = rng.lognormal(-0.5, 1, (len(truth), count))
    for t in range(1, len(truth)):
        units[t] = np.where(rng.random(count) < 0.6, units[t - 1], units[t])
    return truth, truth * units.mean(axis=1), truth * units.std(axis=1, ddof=1) / np.sqrt(count)


def gappy(rng):
    """A noisy series written to two digits, with one figure in eight suppressed."""
    truth, values, se = surveyed(rng, turnover(rng), rng.uniform(0.15, 0.4))
    step = 10 ** np.floor(np.log10(values.mean()) - 1)
    hidden = np.append(False, rng.random(len(truth) - 2) < 1 / 8)
    values = np.round(values / step) * step
    values[:-1][hidden] = se[:-1][hidden] = np.nan
    return truth, values, se


FAMILIES = {
    "Counts": counts,
    "Lumpy": lumpy,
    "Intermittent": intermittent,
    "Closed seasons": closed_season,
    "Openings and closures": closures,
    "Balances": balances,
    "Short histories": short,
    "Changing CVs": changing_cv,
    "Skewed errors": skewed,
    "Rounded, with gaps": gappy,
}


class Scores(NamedTuple):
    """Each series' error over its rival's, the intervals' coverage, and the impossible figures."""

    ratios: np.ndarray
    coverage: float
    impossible: int

    @property
    def ratio(self):
        return float(np.sqrt(np.mean(self.ratios**2)))


def simulate(family, count, seed, *, benchmarked):
    """Return estimates with their `truth`, and benchmarks for all years but the last.

    A benchmarked survey is biased by up to a tenth, unless it is of a balance.
    """
    rng = np.random.default_rng([seed, list(FAMILIES).index(family), benchmarked])
    estimates, benchmarks = [], []
    for number in range(count):
        truth, values, se = FAMILIES[family](rng)
        bias = rng.uniform(0.9, 1) if benchmarked and truth.min() >= 0 else 1.0
        periods = pd.period_range("2010-01", periods=len(truth), freq="M").astype(str)
        columns = {"period": periods, "value": bias * values, "se": bias * se, "truth": truth}
        estimates.append(pd.DataFrame({"series": f"s{number:03}", **columns}))
        sums = truth[: (len(truth) - 1) // 12 * 12].reshape(-1, 12).sum(axis=1)
        years = [str(2010 + year) for year in range(len(sums))]
        benchmarks.append(pd.DataFrame({"series": f"s{number:03}", "period": years, "value": sums}))
    return pd.concat(estimates, ignore_index=True), pd.concat(benchmarks) if benchmarked else None


def denton(estimates, benchmarks, **settings):
    """Benchmark in proportion, or additively where a series has zeros or changes sign."""
    lowest = estimates.groupby("series")["value"].min()
    additive = {name: {"power": 0} for name in lowest.index[lowest <= 0]}
    made = trueup.benchmark(estimates, benchmarks, method="denton", series=additive, **settings)
    return made.table["value"].to_numpy()


def score(published, given, rival):
    """Compare in each period that the survey measured, given a `truth` beside its estimates."""
    both = given.assign(rival=rival).merge(published, on=["series", "period"], suffixes=("_", ""))
    both = both.dropna(subset="value")
    errors = both[["estimate", "rival"]].sub(both["truth"], axis=0)
    squares = (errors**2).groupby(both["series"]).mean()
    covered = (errors["estimate"].abs() < 1.96 * both["se"])[both["truth"] != 0]
    figures = both[["estimate", "seasonally_adjusted", "trend"]]
    never_negative = both.groupby("series")["value"].transform("min") >= 0
    wrong = (figures < 0).any(axis=1) & never_negative
    wrong |= ~np.isfinite(both[[*figures, "se", "seasonally_adjusted_se"]]).all(axis=1)
    ratios = np.sqrt(squares["estimate"] / squares["rival"]).to_numpy()
    return Scores(ratios, float(covered.mean()), int(wrong.sum()))


def trial(family, count, seed, *, benchmarked):
    """Release a family with default settings."""
    given, benchmarks = simulate(family, count, seed, benchmarked=benchmarked)
    estimates = given.drop(columns="truth")
    rival = denton(estimates, benchmarks) if benchmarked else estimates["value"].to_numpy()
    return score(trueup.release(estimates, benchmarks).published, given, rival)

"""200 basic structural models of 240 months are fitted and smoothed on one thread, by `trueup.fit`
and by statsmodels' `UnobservedComponents`.

**These are not trueup's default settings.** So that both fit the same model, the scale and the
seasonal are fixed, and there are no calendar effects, no search for outliers and no test for a
volatile season. One row switches that test back on, and nothing else. For default settings, see
[a two-way table](#a-two-way-table).
"""

import argparse
import sys
import warnings

import numpy as np
from measuring import Figure, in_turns, long_table, months, timed, verdict
from scipy.signal import lfilter
from statsmodels.tsa.statespace.structural import UnobservedComponents
from threadpoolctl import threadpool_limits

import trueup

MODEL = {"transform": "none", "seasonal": "dummy", "calendar": False, "outliers": False}
DIFFUSE_STATES = 13


def simulate(count, length, seed=0):
    """Draw series whose variances differ widely, some being nearly zero."""
    rng = np.random.default_rng(seed)

    def shocks(low, high):
        return 10 ** rng.uniform(low, high, (count, 1)) * rng.normal(size=(count, length))

    trend = np.cumsum(shocks(-1, 0.3) + np.cumsum(shocks(-3, -1), axis=1), axis=1)
    pattern = np.tile(rng.normal(0, 8, (count, 12)), length // 12)
    return 200 + trend + pattern + lfilter([1], np.ones(12), shocks(-1.5, 0)) + shocks(-0.5, 0.5)


def ours(table, threads, periodic="none"):
    fitted = trueup.fit(table, threads=threads, periodic=periodic, **MODEL)
    return fitted.models["loglikelihood"].to_numpy(), fitted.components


def peer(values, **options):
    return UnobservedComponents(values, "local linear trend", seasonal=12, **options)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--series", type=int, default=200)
    series = simulate(parser.parse_args().series, 240)
    table = long_table(series, months(240))
    ours(table[:240], 1)
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        theirs, found = timed(lambda: [peer(values).fit(disp=False).params for values in series])
        # Their estimates are judged by the exact-diffuse likelihood, in KFAS's convention.
        heights = np.array(
            [peer(y, use_exact_diffuse=True).loglike(p) for y, p in zip(series, found, strict=True)]
        ) + DIFFUSE_STATES / 2 * np.log(2 * np.pi)
    (one, (reached, _)), (two, _), (testing, _) = in_turns(
        lambda: ours(table, 1), lambda: ours(table, 2), lambda: ours(table, 1, "auto"), repeats=3
    )
    tables = [long_table(simulate(40, length), months(length)) for length in (240, 2400)]
    short, long = (timed(lambda table=table: ours(table, 1), 2)[0] for table in tables)
    return verdict(
        [
            Figure("Milliseconds a series", 1000 * one / len(series)),
            Figure("Times faster than statsmodels", theirs / one, 50),
            Figure("The same, also testing for a volatile season", theirs / testing),
            Figure("Share with a likelihood no lower", np.mean(reached > heights - 1e-4), 0.99),
            Figure("Gain from a second thread", one / two, 1.4),
            Figure("Time for ten times the length", long / short, most=12),
        ]
    )


if __name__ == "__main__":
    sys.exit(main())

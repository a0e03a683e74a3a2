"""Proportional Denton through `trueup.benchmark`, against statsmodels' `dentonm`, on one thread.
Growth is from 360 months to 3,600, the longest allowed, for 50 series without standard errors.
"""

import sys
import tracemalloc

import numpy as np
from measuring import Figure, in_turns, long_table, months, timed, verdict
from statsmodels.tsa.interp.denton import dentonm
from threadpoolctl import threadpool_limits

import trueup

CLASSICAL = ("denton", "cholette-dagum", "pro-rata", "growth-rate", "chow-lin", "litterman")


def simulate(count, length):
    rng = np.random.default_rng(0)
    series = 100 * np.exp(rng.normal(0, 0.01, (count, length)).cumsum(axis=1))
    totals = series.reshape(count, -1, 12).sum(axis=2) * rng.normal(
        1.05, 0.01, (count, length // 12)
    )
    years = [period[:4] for period in months(length)[::12]]
    return series, totals, (long_table(series, months(length)), long_table(totals, years))


def against_statsmodels(count, length):
    series, totals, tables = simulate(count, length)
    pairs = list(zip(series, totals, strict=True))
    (ours, result), (theirs, peer) = in_turns(
        lambda: trueup.benchmark(*tables, method="denton").table,
        lambda: [dentonm(y, sums, freq="other", k=12) for y, sums in pairs],
        repeats=7,
    )
    np.testing.assert_allclose(result["value"], np.ravel(peer), rtol=1e-7)
    print(f"{count} x {length}: statsmodels {theirs:.3f} s, trueup {ours:.3f} s")
    return theirs / ours


def cost(method, length):
    tables = simulate(50, length)[2]
    seconds = timed(lambda: trueup.benchmark(*tables, method=method), 2)[0]
    tracemalloc.start()
    trueup.benchmark(*tables, method=method)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return np.array([seconds, peak])


def main():
    with threadpool_limits(1):
        figures = [
            Figure("Times faster, 200 series of 240 months", against_statsmodels(200, 240), 5),
            Figure("Times faster, one of 2,400", against_statsmodels(1, 2400), 50),
        ]
    time, memory = np.max([cost(it, 3600) / cost(it, 360) for it in CLASSICAL], axis=0)
    figures.append(Figure("Time for ten times the length, worst of six methods", time, most=15))
    figures.append(Figure("Memory for the same", memory, most=15))
    return verdict(figures)


if __name__ == "__main__":
    sys.exit(main())

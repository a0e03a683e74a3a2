"""Simulated surveys with covariates and a known truth, which `covariates.py` describes."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter

LENGTH, CELLS, CV, AUTOCORRELATION = 96, 6, 0.05, 0.5
AHEAD = 2
PERIODS = pd.period_range("2015-01", periods=LENGTH + AHEAD, freq="M")


def long(table, **more):
    rows = table.rename_axis(index="period", columns="series").stack().dropna().rename("value")
    return rows.reset_index().astype({"period": str}).assign(**more)


def draw(design, seed, cells=CELLS):
    """Return the arguments of a release, its covariates, and the truth with its total."""
    rng, shape = np.random.default_rng(seed), (len(PERIODS), cells)

    def walk(size, columns=cells):
        return rng.normal(0, size, (len(PERIODS), columns)).cumsum(axis=0)

    def seasonal(size):
        return rng.normal(0, size, (12, cells))[np.arange(len(PERIODS)) % 12]

    def covariate(logs, noise=0.007):
        drift = (walk(0.003) + walk(0.003, 1)) / np.sqrt(2)
        return np.exp(logs + drift + seasonal(0.05) + rng.normal(0, noise, shape))

    logs = walk(0.012, 1) + walk(0.0005, 1).cumsum(axis=0) + walk(0.01) + seasonal(0.05)
    logs += rng.uniform(4, 6, cells) + rng.normal(0, 0.012, shape)
    logs = pd.DataFrame(logs, PERIODS, [f"cell{number}" for number in range(cells)])
    if design == "real":
        logs.iloc[LENGTH - 1 :, 0] += np.log(0.85)
    truth, shocks = np.exp(logs), rng.normal(0, np.sqrt(1 - AUTOCORRELATION**2), shape)
    survey = (truth * (1 + CV * lfilter([1], [1, -AUTOCORRELATION], shocks, axis=0)))[:LENGTH]
    estimates = long(survey)
    arguments = {"estimates": estimates.assign(se=CV * estimates["value"])}
    if design != "apart":
        arguments["aggregates"] = pd.DataFrame({"total": "all", "part": list(truth)})
    if design == "benchmarked":
        arguments["benchmarks"] = long(1.05 * truth.groupby(PERIODS.year).sum()[:6])
    tax = covariate(0 * logs + walk(0.02) if design == "unrelated" else logs)
    given = {"tax": tax[: LENGTH + (design == "ahead")]}
    if design == "half":
        given = {"tax": tax.iloc[:LENGTH, ::2]}
    elif design == "total":
        given = {"tax": tax[:LENGTH].sum(axis=1).to_frame("all")}
    elif design == "quarterly":
        given = {"tax": tax[:LENGTH].groupby(PERIODS[:LENGTH].asfreq("Q")).sum()}
    elif design == "leading":
        given = {"orders": tax.shift(-AHEAD)[:LENGTH]}
    elif design == "two":
        given = {name: covariate(logs, 0.02)[:LENGTH] for name in ("tax", "cards")}
    elif design == "balance":
        given = {"opinions": -300 * (np.log(tax) - np.log(tax).mean())[:LENGTH]}
    elif design == "broken":
        given["tax"].iloc[-1] *= 1.15
    covariates = pd.concat(long(table, covariate=name) for name, table in given.items())
    truth = truth.assign(all=truth.sum(axis=1)) * (1.05 if design == "benchmarked" else 1)
    return arguments, covariates, truth.set_axis(PERIODS.astype(str))

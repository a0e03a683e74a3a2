"""Surveys of random design with known truths, and how a default release of one fares."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import trueup

SOURCES = ("none", "cells", "subtotals", "total", "mixed", "census", "second survey")
RELATIONS = ("independent", "independent", "together", "cancelling")
ODDITIES = ("none", "none", "none", "cycle", "irregular", "seasonal")
YEARS_LATE = 2


class Design(NamedTuple):
    source: str
    relation: str
    oddity: str
    autocorrelation: float
    cv: float
    years: int

    @classmethod
    def drawn(cls, seed):
        rng = np.random.default_rng([seed, 0])
        return cls(
            SOURCES[seed % len(SOURCES)],
            str(rng.choice(RELATIONS)),
            str(rng.choice(ODDITIES)),
            float(rng.uniform(0, 0.98)),
            float(np.exp(rng.uniform(np.log(0.007), np.log(0.2)))),
            int(rng.integers(6, 13)),
        )

    def families(self):
        """Name the families of designs that this one is in."""
        memory = ("0 to 0.3", "0.3 to 0.8", "0.8 to 0.98")
        sizes = ("0.5% to 3%", "1.5% to 10%", "5% to 30%")
        return [
            f"Source: {self.source}",
            f"Errors: {self.relation}",
            f"Odd cell: {self.oddity}",
            f"Autocorrelation {memory[np.searchsorted([0.3, 0.8], self.autocorrelation)]}",
            f"CVs of {sizes[np.searchsorted([0.02, 0.07], self.cv)]}",
        ]


def autoregression(rng, shape, coefficient):
    draws = rng.normal(size=shape)
    draws[:, 1:] *= np.sqrt(1 - coefficient**2)
    return lfilter([1], [1, -coefficient], draws)


def movements(rng, count, length, scale):
    """Return logs with a trend, a seasonal and an irregular, of about the sizes of turnover's."""
    level, slope, irregular = scale * np.exp(rng.normal(np.log([0.006, 0.0002, 0.008]), 0.4))
    steps = rng.normal(0, level, (count, length))
    steps += rng.normal(0, slope, (count, length)).cumsum(axis=1)
    seasonal = np.tile(rng.normal(0, 0.05 * scale, (count, 12)), length // 12)
    return steps.cumsum(axis=1) + seasonal + rng.normal(0, irregular, (count, length))


def truth_of(rng, design, groups):
    count, length = len(groups), 12 * design.years
    logs = movements(rng, 1, length, 1.0) + movements(rng, count, length, 0.8)
    logs += movements(rng, groups.max() + 1, length, 0.5)[groups]
    if design.oddity == "cycle":
        logs[0] += lfilter([1], [1, -0.97], 0.02 * autoregression(rng, (1, length), 0.9)[0])
    elif design.oddity == "irregular":
        logs[0] += rng.normal(0, 0.08, length)
    elif design.oddity == "seasonal":
        logs[0] += rng.normal(0, 0.04, (design.years, 12)).cumsum(axis=0).ravel()
    return 1000 * rng.lognormal(0, 0.6, (count, 1)) * np.exp(logs)


def bias_of(rng, design, groups, length):
    """Return each cell's bias in logs. Only another source could show one."""
    if design.source == "none" or (design.source == "second survey" and rng.random() < 0.5):
        return np.zeros((len(groups), length))

    def wander(count, spread, yearly):
        steps = rng.normal(0, yearly / np.sqrt(12), (count, length))
        return rng.normal(0, spread, (count, 1)) + steps.cumsum(axis=1)

    spread, own = rng.uniform(0, 0.03), rng.uniform(0, 0.008)
    shared = wander(1, 0.05, rng.uniform(0, 0.015)) - 0.05
    return (
        shared
        + wander(groups.max() + 1, spread / 2, own / 2)[groups]
        + wander(len(groups), spread, own)
    )


def correlations_of(rng, design, se):
    """Return those of the cells' sampling errors. Calibration takes most of their sum's away."""
    count = len(se)
    if design.relation == "together":
        shared = rng.uniform(0.2, 0.6)
        return shared + (1 - shared) * np.eye(count)
    if design.relation == "cancelling":
        covariance = np.eye(count) - rng.uniform(0.7, 0.95) * np.outer(se, se) / (se @ se)
        return covariance / np.sqrt(np.outer(covariance.diagonal(), covariance.diagonal()))
    return np.eye(count)


def long(names, periods, **columns):
    keys = {"series": np.repeat(names, len(periods)), "period": np.tile(periods, len(names))}
    return pd.DataFrame(keys | {name: np.ravel(values) for name, values in columns.items()})


def simulate(seed):
    """Return a design's inputs, each series' truth, and what a simple rival makes of it."""
    design, rng = Design.drawn(seed), np.random.default_rng([seed, 1])
    groups = np.repeat(np.arange(rng.integers(2, 4)), rng.integers(2, 5))
    cells = [f"cell {number}" for number in range(len(groups))]
    subtotals = [f"group {number}" for number in range(groups.max() + 1)]
    names, length = [*cells, *subtotals, "total"], 12 * design.years
    members = np.vstack([np.eye(len(cells)), np.eye(len(subtotals))[groups].T, 1 + 0 * groups])
    totals = [*np.take(subtotals, groups), *["total"] * len(subtotals)]
    aggregates = pd.DataFrame({"total": totals, "part": [*cells, *subtotals]})
    periods = pd.period_range("2010-01", periods=length, freq="M").astype(str)

    true = truth_of(rng, design, groups)
    cv = design.cv * rng.uniform(0.7, 1.5, (len(cells), 1))
    between = correlations_of(rng, design, cv[:, 0] * true.mean(axis=1))
    errors = np.linalg.cholesky(between) @ autoregression(rng, true.shape, design.autocorrelation)
    survey = true * np.exp(bias_of(rng, design, groups, length) + cv * errors - cv**2 / 2)
    true, sums = members @ true, members @ survey
    se = np.sqrt(
        np.einsum("si,it,ij,jt,sj->st", members, cv * survey, between, cv * survey, members)
    )
    supplied = len(cells) if design.relation == "independent" else len(names)
    figures = long(names[:supplied], periods, value=sums[:supplied], se=se[:supplied])

    if design.source in ("census", "second survey"):
        own = (design.source != "census") * rng.uniform(0.3, 1) * se[-1] / sums[-1]
        total = true[-1] * (1 + own * autoregression(rng, (1, length), design.autocorrelation)[0])
        if design.source != "census" and rng.random() < 0.5:
            total *= 1 + rng.normal(0, 0.01) + rng.normal(0, 0.001, length).cumsum()
        other = long(["total"], periods, value=total, se=own * total)
        figures = pd.concat([figures[figures["series"] != "total"], other], ignore_index=True)
        return (figures, None, aggregates), names, true, members @ (survey * total / sums[-1])
    if design.source == "none":
        return (figures, None, aggregates), names, true, sums
    rows = {
        "cells": range(len(cells)),
        "subtotals": range(len(cells), len(names) - 1),
        "total": [len(names) - 1],
        "mixed": [0, len(names) - 2, len(names) - 1],
    }[design.source]
    years = design.years - YEARS_LATE
    annual = true[rows, : 12 * years].reshape(len(rows), years, 12).sum(axis=2)
    benchmarks = long(
        np.take(names, rows), [str(2010 + year) for year in range(years)], value=annual
    )
    raw = long(np.take(names, rows), periods, value=sums[rows])
    denton = trueup.benchmark(raw, benchmarks, method="denton").table.set_index("series")["value"]
    rival, done = survey.copy(), np.zeros(len(cells), dtype=bool)
    for row in rows:  # Each cell is scaled to what the lowest benchmarked total above it leaves.
        inside = members[row] > 0
        left = denton[names[row]].to_numpy() - rival[inside & done].sum(axis=0)
        rival[inside & ~done] *= left / rival[inside & ~done].sum(axis=0)
        done |= inside
    return (figures, benchmarks, aggregates), names, true, members @ rival


def scores(seed):
    """Return our relative errors over the rival's, and our coverage."""
    inputs, names, true, rival = simulate(seed)
    made = trueup.release(*inputs, threads=1)

    def wide(table, column):
        return table.pivot(index="series", columns="period", values=column).loc[names].to_numpy()

    ours, row = wide(made.published, "estimate") - true, {}
    for kind, errors, theirs, se in (
        ("level", ours, rival - true, wide(made.published, "se")),
        ("change", np.diff(ours), np.diff(rival - true), wide(made.movements, "change_se")[:, 1:]),
    ):
        sizes = true[:, -errors.shape[1] :]
        uncertain = se > 1e-9 * sizes
        row[f"{kind} error"] = np.linalg.norm(errors / sizes) / np.linalg.norm(theirs / sizes)
        row[f"{kind} coverage"] = np.mean((np.abs(errors) <= 1.96 * se)[uncertain])
    return row

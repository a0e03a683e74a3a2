"""The latest month's change, as first published. Australian retail turnover (Australian Bureau of
Statistics) is the truth, for 45 cells in a two-way table. For each of 36 months, three surveys of
the eight years before are simulated, with CVs of 2% to 8%, and released with default settings.
Twelve months are calm; twelve are the same with a step of 3% to 6% in every cell; twelve are from
the pandemic. Errors are root mean squares over the raw survey's.

The data and the scoring tool are not part of the project, and must be in `../shared`.
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from importlib import import_module
from itertools import product

import numpy as np
import pandas as pd
from measuring import Figure, shared, verdict, wide

import trueup

TIMES = {"calm": "Calm", "step": "Step", "crisis": "Pandemic"}


def tools():
    sys.path.insert(0, str(shared("tools")))
    return import_module("headline_trial"), import_module("survey_trial")


def first_print(*tables):
    release = trueup.release(*tables, threads=1)
    before, last = (row for _, row in wide(release.published, "estimate").tail(2).iterrows())
    return last / before - 1, wide(release.movements, "change_se").iloc[-1] / before


def scored(case):
    (headline, surveys), (time, seed) = tools(), case
    truth = surveys.retail_truth(headline.STATES, "2005-01", "2022-12")
    trial = partial(headline.trial, *truth, headline.TIMES[time], surveys.SCENARIOS["typical"])
    found = []
    for level, rows in trial(seed, first_print).groupby("level"):
        ours, raw = (np.log((1 + rows[it]) / (1 + rows["true"])) for it in ("change", "raw"))
        covered = (rows["change"] - rows["true"]).abs() <= 1.96 * rows["se"]
        found.append((time, level, np.sqrt((ours**2).sum() / (raw**2).sum()), covered.mean()))
    return found


def main():
    with ProcessPoolExecutor() as pool:
        rows = [row for found in pool.map(scored, product(TIMES, (1, 2, 3))) for row in found]
    means = pd.DataFrame(rows).groupby([0, 1]).mean()
    figures = []
    for (time, title), level in product(TIMES.items(), ("total", "subtotals", "cells")):
        error, coverage = means.loc[time, level]
        most, least = (0.9, 0.88) if level == "total" else (0.98, 0.9)
        figures.append(Figure(f"{title}, {level}: error", error, most=most))
        figures.append(Figure(f"{title}, {level}: 95% intervals that cover", coverage, least))
    return verdict(figures)


if __name__ == "__main__":
    sys.exit(main())

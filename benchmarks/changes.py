"""Breaks are of 3 to 15% in six simulated parts of eight years with a CV of 2%, whose real
movements are partly shared; half the surveys have benchmarks. Coverage is of the 95% interval for
the movement across the break. US furniture and electronics stores (Census Bureau) are merged before
2018, and back-cast from a year's overlap; so is every other pair of neighbouring retail industries.
The least drift that a share is allowed was set from these and other trade series.
"""

import sys
from itertools import pairwise

import numpy as np
import pandas as pd
from measuring import Figure, shared, verdict, wide

import trueup

MONTHS = pd.period_range("2015-01", periods=96, freq="M").astype(str)
PARTS, AT = list("abcdef"), 66


def redesigned(seed, parallel):
    """Return each series' error in the movement across a break, over its standard error."""
    rng = np.random.default_rng(seed)
    logs = (rng.normal(0.002, 0.008, (6, 96)) + rng.normal(0, 0.006, 96)).cumsum(axis=1)
    logs += 0.1 * np.sin(np.arange(96) * np.pi / 6 + rng.uniform(0, 6, (6, 1)))
    true = 1000 * np.exp(logs + rng.normal(0, 0.005, (6, 96)))
    errors = rng.normal(size=(6, 96))
    for t in range(1, 96):
        errors[:, t] = 0.6 * errors[:, t - 1] + 0.8 * errors[:, t]
    ratios = 1 + rng.uniform(0.03, 0.15, 6) * rng.choice([-1, 1], 6)
    biased = true * np.where(np.arange(96) < AT, 1, ratios[:, None])
    keys = {"series": np.repeat(PARTS, 96), "period": np.tile(MONTHS, 6)}
    estimates = pd.DataFrame(
        {**keys, "value": (biased * (1 + 0.02 * errors)).ravel(), "se": 0.02 * biased.ravel()}
    )
    years = {"series": np.repeat(PARTS, 7), "period": np.tile(np.arange(2015, 2022).astype(str), 6)}
    benchmarks = pd.DataFrame({**years, "value": true[:, :84].reshape(-1, 12).sum(axis=1)})
    runs = [
        {"ratio": it * rng.normal(1, 0.01), "se": 0.01 * it} if parallel else {} for it in ratios
    ]
    declared = [[{"kind": "survey-break", "period": MONTHS[AT], **it}] for it in runs]
    model = {
        "series": {it: {"interventions": own} for it, own in zip(PARTS, declared, strict=True)}
    }
    parts = pd.DataFrame({"total": "total", "part": PARTS})
    found = trueup.release(estimates, benchmarks if seed % 2 else None, parts, model=model)
    level = true if seed % 2 else true * ratios[:, None]
    moved = level[:, AT] - level[:, AT - 1]
    rows = found.movements.query("period == @MONTHS[@AT]")
    return ((rows["change"] - np.append(moved, moved.sum())) / rows["change_se"]).to_numpy()


def backcast(estimates, pair):
    """Return the back-cast's error over the constant share's, and its coverage."""
    own = estimates[estimates["series"].isin(pair) & (estimates["period"] < "2020")]
    true = wide(own)
    old = true.sum(axis=1)[:"2018-12"].rename("value").reset_index()
    given = pd.concat(
        [own[own["period"] > "2018"], old.assign(series="old", se=0.02 * old["value"])]
    )
    asked = {"series": {it: {"source": "old"} for it in pair}}
    found = trueup.release(given, backcast=asked).published.query(
        "series != 'old' and period < '2018'"
    )
    ours, se = (
        found.pivot(index="period", columns="series", values=it) for it in ("estimate", "se")
    )
    overlap, past = true["2018-01":"2018-12"].sum(), true[:"2017-12"]
    plain = np.outer(past.sum(axis=1), overlap / overlap.sum())
    first, second = (np.sqrt(np.mean(np.log(it / past) ** 2)) for it in (ours, plain))
    return first / second, 100 * np.mean((ours - past).abs() <= 1.96 * se)


def main():
    figures = []
    for parallel, title in ((False, "no parallel run"), (True, "a parallel run")):
        inside = 100 * (np.abs([redesigned(seed, parallel) for seed in range(60)]) <= 1.96)
        figures.append(
            Figure(f"Breaks, {title}: coverage in parts", inside[:, :6].mean(), least=92, most=98)
        )
        figures.append(
            Figure(f"Breaks, {title}: in the total", inside[:, 6].mean(), least=92, most=98)
        )
    estimates = trueup.read(shared("data/real/us_retail/estimates.csv"))
    error, coverage = backcast(estimates, ["442", "443"])
    figures.append(
        Figure("Furniture and electronics: error over a constant share's", error, most=1)
    )
    figures.append(Figure("Furniture and electronics: coverage", coverage, least=88))
    codes = sorted(it for it in estimates["series"].unique() if len(it) == 3 and it.isdigit())
    others = np.array([backcast(estimates, list(it)) for it in pairwise(codes) if it[0] != "442"])
    figures.append(Figure("Other pairs: median of that ratio", np.median(others[:, 0])))
    return verdict([*figures, Figure("Other pairs: mean coverage", others[:, 1].mean())])


if __name__ == "__main__":
    sys.exit(main())

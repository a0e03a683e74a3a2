"""Coverage of 95% intervals, in percent, over 20 simulated surveys of four parts and eight years,
with a CV of 3% and errors that have a correlation of 0.6 in time. Half have benchmarks. The
classical methods meet a census total. A derived figure's line takes its unadjusted and adjusted
forms together.
"""

import sys
from collections import defaultdict

import numpy as np
import pandas as pd
from measuring import Figure, verdict

import trueup

MONTHS = pd.period_range("2015-01", periods=96, freq="M").astype(str)
PARTS = list("abcd")
AGGREGATES = pd.DataFrame({"total": "t", "part": PARTS})
DERIVE = {
    "spans": ["quarter", "year", "three-months"],
    "ratios": {"a/t": {"of": "a", "to": "t"}, "a/b": {"of": "a", "to": "b"}},
    "reference": "2018",
    "contributions": True,
}
COLUMNS = {
    "spans": ("Spans", ""),
    "spans growth": ("Their growth", "growth"),
    "ratios": ("Ratios", ""),
    "ratios change": ("Their changes", "change"),
    "indices": ("Indices", ""),
    "volumes": ("Volumes", ""),
    "contributions": ("Contributions", ""),
    "share_changes": ("Changes in shares", "change"),
}


def long(values, names=PARTS, **columns):
    keys = {"series": np.repeat(names, 96), "period": np.tile(MONTHS, len(names))}
    return pd.DataFrame(
        keys | {name: np.ravel(it) for name, it in {"value": values, **columns}.items()}
    )


def simulate(seed):
    """Return the estimates, the truth with its adjusted figures, any benchmarks, and deflators."""
    rng = np.random.default_rng(seed)
    logs = (rng.normal(0.002, 0.008, (4, 96)) + rng.normal(0, 0.005, 96)).cumsum(axis=1)
    adjusted = rng.uniform(500, 2000, (4, 1)) * np.exp(logs + rng.normal(0, 0.01, (4, 96)))
    true = adjusted * (1 + 0.1 * np.sin(np.arange(96) * np.pi / 6 + rng.uniform(0, 6, (4, 1))))
    errors = rng.normal(size=(4, 96))
    for t in range(1, 96):
        errors[:, t] = 0.6 * errors[:, t - 1] + 0.8 * errors[:, t]
    years = {"series": np.repeat(PARTS, 7), "period": np.tile(np.arange(2015, 2022).astype(str), 4)}
    benchmarks = pd.DataFrame({**years, "value": true[:, :84].reshape(-1, 12).sum(axis=1)})
    prices = long(np.exp(rng.normal(0.002, 0.004, (4, 96)).cumsum(axis=1)))
    estimates = long(true * (1 + 0.03 * errors), se=0.03 * true)
    return (
        estimates,
        long(true, se=0 * true, seasonally_adjusted=adjusted),
        benchmarks if seed % 2 else None,
        prices,
    )


def inside(found, true, column):
    """Mark the errors that are within their intervals. An exact figure has none."""
    se = found[f"{column}_se".replace("estimate_", "")]
    counted = se > 1e-6 * se.max()
    return ((found[column] - true[column]).abs() <= 1.96 * se)[counted].tolist()


def trial(seed):
    estimates, truth, benchmarks, prices = simulate(seed)
    model, found = {"error_ar": [0.6]}, {}
    shared = {
        "deflators": prices,
        "derive": DERIVE,
        "compositions": pd.DataFrame({"composition": "all", "part": PARTS}),
    }
    supplied = {"method": "supplied"}
    true = trueup.release(truth, None, AGGREGATES, adjust=supplied, **shared).tables
    ours = trueup.release(
        estimates, benchmarks, AGGREGATES, model=model, **shared | {"compositions": None}
    ).tables
    ours["share_changes"] = trueup.release(
        estimates, benchmarks, AGGREGATES, model=model, **shared
    ).tables["share_changes"]
    for key, (title, measure) in COLUMNS.items():
        name, sides = (
            key.split()[0],
            [measure or "estimate", f"seasonally_adjusted_{measure}".rstrip("_")],
        )
        found[title] = [it for side in sides for it in inside(ours[name], true[name], side)]
    census = true["published"].query("series == 't'").rename(columns={"estimate": "value"})
    with_total = pd.concat([estimates, census[["series", "period", "value", "se"]]])
    for method in ("raking", "ipf", "denton"):
        reconcile = {"method": method, "keep_annual_totals": False}
        made = trueup.release(with_total, benchmarks, AGGREGATES, model=model, reconcile=reconcile)
        found[f"Reconciled by {method}"] = inside(made.published, true["published"], "estimate")
    given = estimates.assign(
        seasonally_adjusted=estimates["value"] * truth.eval("seasonally_adjusted / value")
    )
    for title, method in (("X-13", "x13"), ("supplied factors", "supplied")):
        made = trueup.release(given, benchmarks, AGGREGATES, model=model, adjust={"method": method})
        found[f"Adjusted by {title}"] = inside(
            made.published, true["published"], "seasonally_adjusted"
        )
    return found


def main(count=20):
    hits = defaultdict(list)
    for seed in range(count):
        for title, own in trial(seed).items():
            hits[title] += own
    return verdict(
        [Figure(title, 100 * np.mean(it), least=92, most=98) for title, it in hits.items()]
    )


if __name__ == "__main__":
    sys.exit(main())

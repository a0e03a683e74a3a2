"""One slip at a time is planted in the latest month of three real surveys, cut to 30 series and
eight years: a wrong digit, a wrong sign, two parts swapped, the month before repeated, or a wrong
unit. Half are in a part whose totals were then summed from it, and half in any one row. A slip
counts if it is over twice the top total's usual adjusted change. The ordinary months are 2019's,
each released after the one before.
"""

import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
from measuring import Figure, shared, verdict, wide

import trueup
from trueup.stages.data.hierarchy import Hierarchy

SETS = ("us_retail", "us_wholesale", "abs_retail")
KINDS = ("digit", "sign", "swap", "repeat", "unit")
MONTHS = pd.period_range("2018-03", "2019-12", freq="M").astype(str)[::2]
MOST_SERIES, YEARS = 30, 8


def survey(name):
    """Return a set's largest total, and as many levels under it as make a small table."""
    folder = shared(f"data/real/{name}")
    estimates, aggregates = (
        trueup.read(folder / f"{it}.csv") for it in ("estimates", "aggregates")
    )
    annual = folder / "benchmarks.csv"
    benchmarks = trueup.read(annual) if annual.exists() else estimates.head(0)
    if "by" in aggregates:  # Each total keeps its first breakdown.
        first = aggregates.groupby("total")["by"].transform("first")
        aggregates = aggregates[aggregates["by"] == first]
    sizes = estimates.groupby("series")["value"].mean()
    top = sizes[sizes.index.isin(aggregates["total"])].idxmax()
    kept = aggregates[aggregates["total"] == top]
    for total in sizes.sort_values(ascending=False).index:
        wider = pd.concat([kept, aggregates[aggregates["total"] == total]]).drop_duplicates()
        if total in set(kept["part"]) and wider["part"].nunique() <= MOST_SERIES:
            kept = wider
    names = {top, *kept["part"]}
    return top, *(it[it["series"].isin(names)] for it in (estimates, benchmarks)), kept


def release(estimates, benchmarks, aggregates, month, **others):
    first, last = (str(int(month[:4]) - it) for it in (YEARS, 2))
    own = estimates[estimates["period"].between(first, month)]
    annual = benchmarks[benchmarks["period"].str[:4].between(str(int(first) + 1), last)]
    return trueup.release(own, annual if len(annual) else None, aggregates, threads=1, **others)


def slipped(rng, kind, values, name, siblings):
    """Return the latest figures with a slip, and the series that it is in."""
    latest, names = values.iloc[-1].copy(), [name]
    if kind == "digit":
        place = 10.0 ** (np.floor(np.log10(latest[name])) - rng.integers(2))
        digit = latest[name] // place % 10
        latest[name] += place * (rng.choice([it for it in range(1, 10) if it != digit]) - digit)
    elif kind == "swap":
        names.append(rng.choice([it for it in siblings if it != name]))
        latest[names] = latest[names[::-1]].to_numpy()
    elif kind == "repeat":
        latest[name] = values[name].iloc[-2]
    else:
        latest[name] *= -1 if kind == "sign" else rng.choice([0.001, 0.1, 10, 100, 1000])
    return latest, names


def planted(case):
    """Return, for each slip that counts, its kind and whether it ranks first."""
    name, seed = case
    (top, estimates, *rest), rng, found = survey(name), np.random.default_rng(seed), []
    hierarchy = Hierarchy.of(rest[1].assign(file="", row=0, by="", weight=rest[1].get("weight", 1)))
    parts = [
        it for it in hierarchy.names - hierarchy.totals.keys() if it in set(estimates["series"])
    ]
    for kind, summed in ((kind, summed) for kind in KINDS for summed in (True, False)):
        month = rng.choice(MONTHS)
        values = wide(estimates[estimates["period"] <= month])
        # Differences on the year stand in for adjustment, and double the variance.
        usual = 2 * (np.log(values[top]).diff().diff(12).tail(36).abs().median() / np.sqrt(2))
        names = sorted(parts if summed else values.columns)
        names = [it for it in names if values[it].tail(2).gt(0).all()]
        for _ in range(200):
            latest, wrong = slipped(rng, kind, values, rng.choice(names), names)
            gaps = (latest - values.iloc[-1])[wrong]
            if gaps.abs().max() > usual * values[top].iloc[-1]:
                break
        else:
            continue
        for total in hierarchy.upwards if summed else ():
            if total in latest:
                terms = pd.Series(next(iter(hierarchy.totals[total].values())))
                latest[total] += ((latest - values.iloc[-1]).reindex(terms.index) * terms).sum()
        now = estimates["period"] == month
        given = estimates.assign(
            value=estimates["value"].mask(now, estimates["series"].map(latest))
        )
        first = release(given, *rest, month).surprises.head(1)
        found.append((kind, bool((first["series"].isin(wrong) & (first["period"] == month)).any())))
    return found


def ordinary(name):
    """Return whether each sound month would be held, and the length of April 2020's list."""
    given, made, held = survey(name)[1:], None, []
    for month in pd.period_range("2018-12", "2019-12", freq="M").astype(str):
        made = release(*given, month, previous=made)
        held.append(made.surprises["grave"].any())
    return held[1:], len(release(*given, "2020-04", previous=release(*given, "2020-03")).surprises)


def main():
    with ProcessPoolExecutor() as pool:
        plain = pool.map(ordinary, SETS)
        cases = pool.map(planted, [(name, seed) for name in SETS for seed in (1, 2)])
        slips = pd.DataFrame([row for rows in cases for row in rows], columns=["kind", "first"])
        held, lengths = zip(*plain, strict=True)
    return verdict(
        [
            Figure("Slips that count", len(slips)),
            Figure("Share of them that rank first", slips["first"].mean(), least=0.95),
            Figure("The same, for the worst kind", slips.groupby("kind")["first"].mean().min()),
            Figure("Share of 36 ordinary months that are held", np.mean(held), most=0.1),
            Figure("Surprises in April 2020, at most", max(lengths), most=15),
        ]
    )


if __name__ == "__main__":
    sys.exit(main())

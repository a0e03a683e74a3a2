"""Each survey is released with its classification and without its standard errors, so that nothing
is smoothed. A growth gap is the mean absolute difference from the agency's adjusted monthly growth,
in percentage points, as a median over series. "Own" is each series' adjustment before post-
adjustment. A large series has at least 2% of the total. A level gap is the same for the levels, in
percent. The agencies use X-13's kind of filter. The tempering and the weighting were designed on
these sets and others. For imputation, the first half of that survey's standard errors are removed,
and the root mean squared miss is taken in logs. The rule that chooses a variance function was
revised after seeing that figure, so it is not a blind result.

The data are the US Census Bureau's and the Australian Bureau of Statistics', in `../shared`.
"""

import sys

import numpy as np
from measuring import Figure, shared, verdict, wide

import trueup

SURVEYS = {
    "us_wholesale": "US wholesale",
    "us_retail": "US retail",
    "abs_retail": "Australian retail",
}


def comparisons(survey, title):
    raw, theirs, aggregates = (
        trueup.read(shared(f"data/real/{survey}/{name}.csv"))
        for name in ("estimates", "agency_sa", "aggregates")
    )
    raw, theirs = raw[["series", "period", "value"]], wide(theirs)
    made = trueup.release(raw, None, aggregates)
    published = wide(made.published.assign(value=made.published["seasonally_adjusted"]))
    by_x13 = trueup.adjust(raw[raw["series"].isin(theirs.columns)], method="x13")
    rivals = {
        "published": published,
        "own": wide(made.tables["adjusted"]),
        "X-13": wide(by_x13.table),
    }
    rivals = {name: it.where(published.notna()) / theirs for name, it in rivals.items()}
    large = published.mean() >= 0.02 * published.mean().max()
    for era, periods in {"before 2020": slice("2019-12"), "since": slice("2020-01", None)}.items():
        gaps = {
            name: 100 * np.log(ratios).diff().loc[periods].abs().mean()
            for name, ratios in rivals.items()
        }
        own, name = round(gaps["own"].median(), 3), f"{title}, {era}"
        yield Figure(f"{name}: growth gap, published", gaps["published"].median(), most=own)
        yield Figure(f"{name}: growth gap, own", own)
        yield Figure(f"{name}: growth gap, automatic X-13", gaps["X-13"].median())
        worst = (gaps["published"] / gaps["own"])[large].max()
        yield Figure(f"{name}: published over own, worst large series", worst, most=1.25)
    for name in ("published", "X-13"):
        yield Figure(f"{title}: level gap, {name}", 100 * (rivals[name] - 1).abs().mean().median())


def imputation():
    estimates = trueup.read(shared("data/real/us_wholesale/estimates.csv"))
    given = np.sort(estimates.loc[estimates["se"] > 0, "period"].unique())
    hidden = estimates["period"] < given[len(given) // 2]
    kept = estimates.assign(se=estimates["se"].mask(hidden))
    cv = (kept["se"] / kept["value"]).groupby(kept["series"]).transform("mean")
    guesses = trueup.impute_standard_errors(kept).table["se"], cv * kept["value"]
    scored = hidden & (estimates["se"] > 0)
    ours, plain = (np.mean(np.log(it / estimates["se"])[scored] ** 2) for it in guesses)
    return np.sqrt(ours / plain)


def main():
    figures = [it for survey, title in SURVEYS.items() for it in comparisons(survey, title)]
    name = "Imputed standard errors: miss over that of each series' mean CV"
    return verdict([*figures, Figure(name, imputation(), most=1.05)])


if __name__ == "__main__":
    sys.exit(main())

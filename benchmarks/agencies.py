"""The gap is the mean absolute difference between our seasonally adjusted series and the agency's,
in percent, as a median over series. **Automatic X-13 is nearer on US wholesale trade**, whose
agency uses its kind of filter. The tempering was designed on these sets and others. For imputation,
the first half of that survey's standard errors are removed, and the root mean squared miss is taken
in logs. The rule that chooses a variance function was revised after seeing that figure, so it is
not a blind result.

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


def gap(survey, method):
    raw, theirs = (
        trueup.read(shared(f"data/real/{survey}/{name}.csv")) for name in ("estimates", "agency_sa")
    )
    raw = raw.loc[raw["series"].isin(theirs["series"]), ["series", "period", "value"]]
    ours = wide(trueup.adjust(raw, method=method).table)
    return 100 * (ours / wide(theirs) - 1).abs().mean().median()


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
    figures = []
    for survey, title in SURVEYS.items():
        ours, theirs = (gap(survey, method) for method in ("model", "x13"))
        figures.append(Figure(f"{title}: gap", ours))
        figures.append(Figure(f"{title}: gap of automatic X-13", theirs))
    name = "Imputed standard errors: miss over that of each series' mean CV"
    return verdict([*figures, Figure(name, imputation(), most=1.05)])


if __name__ == "__main__":
    sys.exit(main())

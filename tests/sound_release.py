"""Every table of a small release, made by hand so that it keeps every promise.

There are three years of quarters. `all` is `north + south` and is not supplied; `net` is
`north - south`. North has flow benchmarks, and one of its cells is suppressed. North and south are
the parts of a composition.
"""

from functools import cache

import numpy as np
import pandas as pd

from trueup import inputs
from trueup.stages.data.remarks import remarks_table

PERIODS = [f"{year}-Q{quarter}" for year in (2019, 2020, 2021) for quarter in (1, 2, 3, 4)]
SUPPRESSED = ("north", "2021-Q2")
SUPPRESSED_VALUE = 118.654321
STAGES = (
    *("estimates", "benchmarks", "aggregates", "standard_errors", "linked", "models"),
    *("joint_models", "informed"),
    *("benchmarked", "reconciled", "protected", "adjusted", "post_adjusted", "surprises"),
    *("published", "shares", "derived"),
)


def cell(table, series, period):
    """Select one row."""
    return (table["series" if "series" in table else "part"] == series) & (
        table["period"] == period
    )


def _long(north, south, totals):
    columns = {"north": north, "south": south}
    if totals:
        columns |= {"all": north + south, "net": north - south}
    table = pd.DataFrame(columns).assign(period=PERIODS).melt("period", var_name="series")
    table = table[["series", "period", "value"]].astype({"series": "str"})
    table = table.sort_values(["series", "period"], ignore_index=True)
    return table.assign(se=1.0, change_se=0.5, annual_change_se=0.7)


def _shares(published):
    parts = published[published["series"].isin(["north", "south"])]
    figures = ["estimate", "seasonally_adjusted"]
    whole = published[published["series"] == "all"].set_index("period")[figures]
    share, adjusted = (parts[figures].to_numpy() / whole.loc[parts["period"]].to_numpy()).T
    return pd.DataFrame(
        {"composition": "all", "part": parts["series"], "period": parts["period"], "share": share}
    ).assign(se=0.01 * share, lower=0.98 * share, upper=1.02 * share, seasonally_adjusted=adjusted)


def _derived(published):
    north = published[published["series"] == "north"][["series", "period", "estimate"]]
    years = north.groupby(["series", north["period"].str[:4]])["estimate"].sum(min_count=4)
    return {
        "spans": years.reset_index(),
        "indices": north.assign(estimate=100 * north["estimate"] / north["estimate"][:4].mean()),
        "volumes": north.assign(growth=100 * north["estimate"].pct_change()),
        "deflators": north.drop(columns="estimate").assign(value=100.0),
        **{name: north.head(0) for name in ("ratios", "contributions")},
        "marks": north.tail(1).drop(columns="estimate").assign(marks="p"),
    }


def sound_tables():
    """Return a copy that a test may damage."""
    return {name: table.copy() for name, table in _tables().items()}


@cache
def _tables():
    trends = np.linspace(100, 122, 12), np.linspace(50, 61, 12)
    north, south = (trend * np.tile([0.9, 1.0, 1.0, 1.1], 3) for trend in trends)
    north[PERIODS.index(SUPPRESSED[1])] = SUPPRESSED_VALUE
    parts = _long(north, south, totals=False)
    survey = parts[["series", "period", "value", "se"]].copy()
    survey.loc[cell(survey, *SUPPRESSED), ["value", "se"]] = np.nan
    annual = pd.DataFrame(
        {"series": "north", "period": ["2019", "2020"], "value": [sum(north[:4]), sum(north[4:8])]}
    )
    spans = annual.rename(columns={"value": "benchmark"}).assign(kind="flow")
    aggregates = pd.DataFrame(
        {"total": ["all", "all", "net", "net"], "part": ["north", "south"] * 2}
    ).assign(weight=[1, 1, 1, -1])
    reconciled, adjusted = _long(north, south, totals=True), _long(*trends, totals=True)
    error_parts = {
        f"{figure}{part}_se": share * adjusted[f"{figure}se"]
        for figure in ("", "change_")
        for part, share in (("survey", 0.6), ("seasonal", 0.8))
    }
    blank = (reconciled["period"] == SUPPRESSED[1]) & (reconciled["series"] != "south")
    published = reconciled[["series", "period"]].assign(
        estimate=reconciled["value"].mask(blank),
        se=reconciled["se"].mask(blank),
        seasonally_adjusted=adjusted["value"].mask(blank),
        seasonally_adjusted_se=adjusted["se"].mask(blank),
        trend=adjusted["value"].mask(blank),
        flags="",
    )
    shares = _shares(published)
    by_series = published.groupby("series")
    return {
        "estimates": inputs.clean("estimates", survey, "estimates.csv"),
        "benchmarks": inputs.clean("benchmarks", annual, "benchmarks.csv"),
        "aggregates": inputs.clean("aggregates", aggregates, "aggregates.csv"),
        "standard_errors": survey.assign(imputed=False),
        "linked": survey[survey["series"] == "north"].assign(
            input="estimates", factor=1.0, shift=0.0
        ),
        "signal": parts.copy(),
        "diagnostics": pd.DataFrame(
            {"series": ["north", "south"], "test": "ljung_box", "p_value": [0.4, 0.6]}
        ),
        "compositions": pd.DataFrame({"composition": "all", "part": ["north", "south"]}),
        "joint_models": parts.assign(model="composition all"),
        "informed": parts.copy(),
        "shares": shares,
        "rates": shares.head(0).rename(columns={"part": "rate", "share": "value"}),
        "benchmarked": parts.copy(),
        "benchmark_fit": spans.assign(binding=True, z=[0.4, -1.2]),
        "binding_costs": parts.assign(excess_bias=0.1, unbenchmarked_se=1.2 * parts["se"]),
        "reconciled": reconciled.assign(blank=blank),
        "agreed_benchmarks": spans.assign(agreed=spans["benchmark"]),
        "suppressions": reconciled.loc[blank, ["series", "period", "value"]].assign(
            reason=lambda it: np.where(it["series"] == "north", "blank", "partner"),
            surveyed=False,
            lower=0.0,
            upper=np.nan,
            guess=np.nan,
        ),
        "calendar_adjusted": reconciled.assign(blank=blank),
        "adjusted": adjusted.assign(blank=blank, **error_parts),
        "post_adjusted": adjusted.assign(**error_parts, blank=blank, trend=adjusted["value"]),
        "surprises": pd.DataFrame(
            {"series": ["north"], "period": "2020-Q2", "kind": "old_figure", "effect": 0.1}
        ).assign(grave=True, accepted=True, message="north is far out."),
        "published": published,
        **_derived(published),
        "movements": published[["series", "period"]].assign(
            change=by_series["estimate"].diff(),
            annual_change=by_series["estimate"].diff(4),
            seasonally_adjusted_change=by_series["seasonally_adjusted"].diff(),
        ),
        **{f"{stage}_remarks": remarks_table([]) for stage in STAGES},
    }

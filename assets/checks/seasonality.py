"""A test for the seasonality that adjustment left, or that post-adjustment brought in."""

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from trueup.assets.checks.cells import KEYS, frequency_of, ordinals, typical
from trueup.assets.checks.check import Check
from trueup.assets.checks.rules import FALSE_ALARM_RATE, within
from trueup.settings import Settings
from trueup.stages.data.tables import Tables

_FEWEST_YEARS = 3
_RECENT_YEARS = 6


def none_left(name: str) -> Check:
    """Expect changes on the period to be alike in every season (Kruskal and Wallis 1952).

    Ranks keep a shock from deciding the test. The latest years are also tested alone, since a
    pattern that has moved can cancel over the whole series.
    """

    def measure(tables: Tables, _: Settings) -> pd.DataFrame:
        table = tables[name].sort_values(KEYS, ignore_index=True)
        year, time = frequency_of(table), ordinals(table["period"])
        series = table["series"].astype("category")
        shown = table["value"].mask(table["blank"]) if "blank" in table else table["value"]
        # Rounded, so that the arithmetic's own error is not ranked.
        change = (shown.groupby(series, observed=True).diff() / typical(table, "value")).round(10)
        rows = pd.DataFrame({"series": series, "season": time % year, "change": change})
        age = time.groupby(series, observed=True).transform("max") - time
        longer = age.groupby(series, observed=True).transform("max") > _RECENT_YEARS * year
        spans = {
            "over its whole length": rows,
            f"in its last {_RECENT_YEARS} years": rows[longer & (age < _RECENT_YEARS * year)],
        }
        tests = pd.concat(
            _kruskal_wallis(part.dropna(), year).assign(span=span) for span, part in spans.items()
        ).sort_values("p_value", kind="stable")
        return tests.assign(corrected=tests["p_value"] * len(tests))

    rule = within("corrected", FALSE_ALARM_RATE, np.inf, "is seasonal {span} (p = {p_value:.1g})")
    description = (
        f"No adjusted series is still seasonal, at {FALSE_ALARM_RATE:.0%} for all the tests "
        "together."
    )
    return Check("residual_seasonality", description, measure, [rule], blocking=False)


def _kruskal_wallis(rows: pd.DataFrame, year: int) -> pd.DataFrame:
    rows = rows.assign(rank=rows.groupby("series", observed=True)["change"].rank())
    ranks = rows.groupby("series", observed=True)["rank"]
    rows["between"] = (
        rows.groupby(["series", "season"], observed=True)["rank"].transform("mean")
        - ranks.transform("mean")
    ) ** 2
    statistic = rows.groupby("series", observed=True)["between"].sum() / ranks.var()
    statistic = statistic[(ranks.size() >= _FEWEST_YEARS * year) & (ranks.var() > 0)]
    p_values = chdtrc(year - 1, statistic.to_numpy(float))
    return pd.DataFrame({"series": statistic.index.astype("str"), "p_value": p_values})

"""What a methodologist should look at. These warn, and never stop a release."""

import numpy as np
import pandas as pd
from scipy.special import ndtr

from trueup.assets.checks.cells import (
    KEYS,
    TOLERANCE,
    beside,
    frequency_of,
    relative,
    true_figures,
    typical,
)
from trueup.assets.checks.check import Check
from trueup.assets.checks.rules import FALSE_ALARM_RATE, never, within
from trueup.core.models.diagnostics import FAULTS
from trueup.settings import Settings
from trueup.stages.data.links import with_links
from trueup.stages.data.tables import Tables

# A change of this many standard errors is no surprise, however large it is.
_ERRORS = 4.0


def remarks(name: str) -> Check:
    """Expect a stage to have needed no fallback and to have seen nothing odd."""
    return Check(
        "remarks",
        "The stage reported no fallback or oddity.",
        lambda tables, _: tables[f"{name}_remarks"],
        [never("warns", "{message}")],
        blocking=False,
    )


def none_grave() -> Check:
    """Expect no surprise that could hold the release."""

    def measure(tables: Tables, _: Settings) -> pd.DataFrame:
        rows = tables["surprises"]
        return rows.assign(open=rows["grave"] & ~rows["accepted"])

    description = "No surprise is grave, unless it has been accepted with a reason."
    return Check("none_grave", description, measure, [never("open", "{message}")], blocking=False)


def up_to_date() -> Check:
    """Expect every series to reach the period that is being released."""

    def measure(tables: Tables, _: Settings) -> pd.DataFrame:
        rows = (
            tables["estimates"][KEYS].sort_values("period").drop_duplicates("series", keep="last")
        )
        latest = rows["period"].max()
        return rows.assign(latest=latest, short=rows["period"] != latest).sort_values("series")

    rule = never("short", "is the series' last period, though others reach {latest}")
    description = "Every series reaches the period being released."
    return Check("up_to_date", description, measure, [rule], blocking=False)


def names_are_not_formulas() -> Check:
    """Expect no name that a spreadsheet would run, since the published CSV keeps names exactly."""

    def measure(tables: Tables, _: Settings) -> pd.DataFrame:
        names = pd.Series(tables["published"]["series"].unique(), dtype="str")
        return pd.DataFrame({"series": names, "formula": names.str.match(r"\s*[=+\-@]")})

    rule = never("formula", "a spreadsheet would take this for a formula: import the CSV as text")
    description = "No series' name would be run as a formula by a spreadsheet."
    return Check("names", description, measure, [rule], blocking=False)


def imputed_errors_plausible() -> Check:
    """Expect an imputed standard error to be smaller than the figures of its series."""

    def measure(tables: Tables, _: Settings) -> pd.DataFrame:
        table = tables["standard_errors"]
        share = relative(table["se"], _size(table, "value"))
        return table[KEYS].assign(share=share)[table["imputed"]]

    rule = within("share", 0, 1, "has an imputed standard error of {share:.0%} of its size")
    description = "No imputed standard error exceeds the size of its series."
    return Check("plausible_size", description, measure, [rule], blocking=False)


def plausible_size(name: str, before: str, limit: float, *, rescaled: bool = False) -> Check:
    """Expect a stage to move each figure by less than `limit`, or else by few standard errors.

    A `rescaled` stage may change a whole series' level or units, so that much is discounted.
    """

    def measure(tables: Tables, _: Settings) -> pd.DataFrame:
        earlier = with_links(tables)[before]
        rows = beside(_figures(tables, name), earlier, before="value", se="se").dropna(
            subset="before"
        )
        if rescaled:
            factor = (typical(rows, "value") / typical(rows, "before")).fillna(1.0)
            rows = rows.assign(before=rows["before"] * factor, se=rows["se"] * factor)
        change = rows["value"] - rows["before"]
        share = relative(change, _size(rows, "before"))
        return rows[KEYS].assign(share=share.mask(change.abs() <= _ERRORS * rows["se"], 0.0))

    rule = within("share", 0, limit, "was moved by {share:.0%}")
    description = (
        f"No figure is moved by both {limit:.0%} and {_ERRORS:.0f} standard errors"
        f"{', beyond the change in the level of its whole series' if rescaled else ''}."
    )
    return Check("plausible_size", description, measure, [rule], blocking=False)


def years_kept(name: str, before: str, limit: float) -> Check:
    """Expect seasonal adjustment to move figures within a year, and not the year's sum."""

    def measure(tables: Tables, _: Settings) -> pd.DataFrame:
        rows = beside(_figures(tables, name), tables[before], before="value").dropna()
        rows = rows.assign(period=rows["period"].str[:4], size=_size(rows, "before"), count=1)
        years = rows.groupby(KEYS, as_index=False).sum()
        years["share"] = relative(years["value"] - years["before"], years["size"])
        return years[years["count"] == frequency_of(tables[name])]

    rule = within("share", 0, limit, "the year's sum was moved by {share:.0%}")
    description = f"Seasonal adjustment moves no year's sum by more than {limit:.0%}."
    return Check("plausible_size", description, measure, [rule], blocking=False)


def diagnostics() -> Check:
    """Expect no model to fail a test, with Bonferroni's allowance for the number of tests."""

    def measure(tables: Tables, _: Settings) -> pd.DataFrame:
        tests = tables["diagnostics"].dropna(subset="p_value").sort_values("p_value", kind="stable")
        return tests.assign(
            corrected=tests["p_value"] * len(tests), fault=tests["test"].replace(FAULTS)
        )

    problem = "its model's errors show {fault}, with p = {p_value:.1g}"
    rule = within("corrected", FALSE_ALARM_RATE, np.inf, problem)
    description = (
        f"The models' residuals pass their tests, at {FALSE_ALARM_RATE:.0%} for all the tests "
        "together."
    )
    return Check("diagnostics", description, measure, [rule], blocking=False)


def benchmarks_near_survey() -> Check:
    """Expect each benchmark within the errors' reach of the survey, allowing for their number."""

    def measure(tables: Tables, _: Settings) -> pd.DataFrame:
        rows = tables["benchmark_fit"][[*KEYS, "z"]].dropna()
        return rows.assign(corrected=2 * ndtr(-rows["z"].abs()) * len(rows))

    problem = "its benchmark is {z:+.1f} standard errors from what the survey implies"
    description = (
        "No benchmark is further from the survey than their errors and the bias allow, at "
        f"{FALSE_ALARM_RATE:.0%} for all the benchmarks together."
    )
    rule = within("corrected", FALSE_ALARM_RATE, np.inf, problem)
    return Check("benchmarks_near_survey", description, measure, [rule], blocking=False)


def binding_helps() -> Check:
    """Expect binding to leave a series more precise than it was (Trujillo 2007, 3.6).

    A bias is left out on both sides, since it harms the unbenchmarked series by an unknown amount.
    """

    def measure(tables: Tables, _: Settings) -> pd.DataFrame:
        costs = tables["binding_costs"]
        variances = costs[["series"]].assign(
            bound=costs["se"] ** 2 - costs["excess_bias"], before=costs["unbenchmarked_se"] ** 2
        )
        sums = variances.groupby("series", as_index=False).sum()
        sums = sums[sums["before"] > 0]
        return sums.assign(rise=np.sqrt(sums["bound"].clip(lower=0) / sums["before"]) - 1)

    problem = "binding raised its standard errors by {rise:.0%}: consider benchmark.binding = false"
    description = "Binding leaves no series less precise than not benchmarking would."
    rule = within("rise", -1, TOLERANCE, problem)
    return Check("binding_helps", description, measure, [rule], blocking=False)


def benchmarks_as_given() -> Check:
    """Expect every benchmark to have been used, and none to have been changed to fit the others."""

    def measure(tables: Tables, _: Settings) -> pd.DataFrame:
        rows = beside(tables["benchmarks"], tables["agreed_benchmarks"], agreed="agreed")
        rows = beside(rows, tables["benchmark_fit"], fitted="benchmark")
        return rows[KEYS].assign(
            unused=rows["agreed"].isna() & rows["fitted"].isna(),
            share=relative(rows["agreed"] - rows["value"], _size(rows, "value")),
        )

    rules = [
        within("share", 0, TOLERANCE, "its benchmark was moved by {share:.1e} of its size"),
        never("unused", "its benchmark was not used"),
    ]
    description = "Every benchmark is used, and they agree across the classification as given."
    return Check("benchmarks_as_given", description, measure, rules, blocking=False)


def _figures(tables: Tables, name: str) -> pd.DataFrame:
    return tables[name][KEYS].assign(value=true_figures(tables, name)).dropna()


def _size(table: pd.DataFrame, column: str) -> "pd.Series[float]":
    """A figure's size, or its series' if that is larger, as it is for a balance near zero."""
    return table[column].abs().clip(lower=typical(table, column))
